"""Running a user's function on traced values."""

import ast
import functools
import traceback
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import GeneratorType
from typing import Any

import numpy as np

from dstar_core.arrays import library, masks
from dstar_core.arrays.complexes import lifted, real_part
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.errors import DstarError, Span, UnsupportedError
from dstar_core.frontend import places
from dstar_core.frontend.functionals import mapping_rule
from dstar_core.frontend.solvers import solved
from dstar_core.frontend.stand_ins import stand_in, stand_in_rule
from dstar_core.frontend.tolerances import is_tolerance
from dstar_core.ir.program import Instruction, Stage
from dstar_core.ir.sizes import SizeError
from dstar_core.marks import residual_of
from dstar_core.source.adapters import Adapter
from dstar_core.source.constants import Constants
from dstar_core.source.definitions import definition_of
from dstar_core.source.memo import SharingHooks, with_shared_calls
from dstar_core.source.rewriter import Site
from dstar_core.source.text import describe, raised_at

ACTIVE: ContextVar["Tracer | None"] = ContextVar("tracer", default=None)
_COUNTING = ("average", "size", "shape", "zeros_like", "ones_like")
_TAKE_A_FUNCTION = (map, functools.reduce)
_CHANGING = frozenset(
    """append appendleft extend extendleft insert pop popleft remove clear reverse rotate sort add
    discard update""".split()  # noqa: SIM905
)
MANY_CALLS = 200  # saved by sharing, from which a plain run shares them too
HIGHEST_ORDER = 4  # to which a solver is right where callables are nested


class Tracer(SharingHooks):
    """The hooks that turn a run into a program."""

    def __init__(self, recorder: Recorder | None = None, order: int = HIGHEST_ORDER) -> None:
        """By default it follows the branches that are taken. `order` bounds the derivatives."""
        super().__init__()
        self.recorder, self.order = recorder or Recorder(library.call, True), order
        self.tolerance_loop: Span | None = None  # the test of a loop whose end depends on an input
        self.attributes_read: set[tuple[int, str]] = set()
        self.constants: Constants | None = None  # each is an input of the program
        self.constants_read: dict[str, Any] = {}
        self._by_name: dict[str, Traced] = {}
        self.captured: dict[int, Callable[[], Traced]] = {}  # arrays, by id, that become inputs
        self.variables: list[Instruction] = []  # by which it is differentiated
        self.originals: dict[Hashable, tuple[places.Place, object]] = {}  # put back afterwards

    def run(self, function: Any, *arguments: Any, **keywords: Any) -> Any:
        """Call a function, which may be a library's, on traced arguments."""
        result = self.callable_for(function)(*arguments, **keywords)
        if self.recorder.refused:
            raise self.recorder.refused
        return result

    def quickest(self, function: Callable[..., object]) -> Callable[..., object]:
        """The function that was traced, or the same with shared calls where that is much faster."""
        return with_shared_calls(function) if self.calls_saved > MANY_CALLS else function

    def read_by_name(self, constants: Constants) -> None:
        self.constants = constants
        self._by_name = {n: self.recorder.input(n, each) for n, each in constants.values.items()}

    def require_constants_unchanged(self) -> None:
        """Generated code makes no stores into the module's arrays, so it cannot read them."""
        for name, value in self.constants_read.items():
            is_stored_into = self.recorder.current(value) is not value
            if is_stored_into or self._by_name[name].instruction is not self.recorder.inputs[name]:
                raise UnsupportedError(f"the function changes the module's array `{name}`")

    def before(self, site: Site) -> None:
        self.recorder.site = site

    def value(self, site: Site, value: object) -> object:
        self.recorder.site = site
        if self.constants and (name := self.constants.read_at(site, value)):
            self.constants_read[name] = value
            return self._by_name[name]
        if type(value) is Traced:
            return value
        if id(value) in self.captured:
            return self.captured[id(value)]()
        return self.recorder.current(stand_in(self.recorder, site, value))

    def bound(self, site: Site, value: object) -> None:
        value = self.recorder.current(value)
        if type(value) is Traced and value.instruction.is_real:
            self.recorder.stages.append(Stage(site.name, site, value.instruction))

    def compare(self, site: Site, left: object, right: object) -> object:
        self.recorder.site = site
        return self.branch(site, super().compare(site, left, right))

    def branch(self, site: Site, test: object) -> object:
        self.recorder.site = site
        if (
            site.ends_loop
            and type(test) is Traced
            and (type(site.statement) is ast.While or is_tolerance(test.instruction))
        ):
            self.tolerance_loop = self.tolerance_loop or site.span
        return test

    def attribute(self, site: Site, owner: object, name: str) -> object:
        self.attributes_read.add((id(owner), name))
        if name in ("shape", "size") and type(array := real_part(owner)) is Traced:
            self._require_length(array)
            size = self.recorder.size
            return tuple(map(size, array.shape)) if name == "shape" else size(array.size)
        return super().attribute(site, owner, name)

    def target(self, site: Site, container: object) -> object:
        if type(container) is np.flatiter:
            return self.recorder.writable(container.base).flat
        return container if type(container) is Traced else _Target(self, container)

    def callee(self, site: Site, function: object) -> object:
        return self.callable_for(function, site)

    def callable_for(self, function: Any, site: Site | None = None) -> Any:
        if hasattr(type(function), "__dstar_source__"):  # compiled by dstar
            function = function.__dstar_source__()
        if isinstance(function, Adapter):
            function.require_traceable()
        if residual := residual_of(function):
            return functools.partial(
                solved, self.recorder, self.run, self.order, function, residual
            )
        if library.is_known(function) or type(getattr(function, "__self__", None)) is np.ndarray:
            return functools.partial(self._call_library, site, function)
        owner = getattr(function, "__self__", None)
        if isinstance(owner, places.COLLECTIONS) and function.__name__ in _CHANGING:
            self.changing(places.of_collection(owner))
        if rule := mapping_rule(self.recorder, self.callable_for, function):
            return rule
        if rule := stand_in_rule(self.recorder, function):
            return rule
        if any(function is each for each in _TAKE_A_FUNCTION):
            return lambda first, *rest: function(self.callable_for(first, site), *rest)
        if isinstance(function, functools._lru_cache_wrapper):
            return functools.partial(self._call_cached, function)
        return self.hooked(function)

    def _call_library(self, site: Site | None, function: Any, /, *args: Any, **options: Any) -> Any:
        if args and isinstance(args[0], GeneratorType | map) and function in library.CONSUMERS:
            args = (list(args[0]), *args[1:])
        recorder = self.recorder
        if function is len and type(real_part(args[0])) is not Traced:  # a list is not searched
            return len(*args)
        if not recorder.holds_traced((args, tuple(options.values()))):
            return function(*args, **options)
        recorder.site = site or recorder.site
        if function is len or getattr(function, "__name__", "") in _COUNTING:
            self._require_length(lifted(recorder, args[0]).real)
        owner = getattr(function, "__self__", None)
        if type(owner) is np.ndarray:
            is_store = function.__name__ == "fill"
            twin = recorder.writable(owner) if is_store else lifted(recorder, owner)
            return getattr(twin, function.__name__)(*args, **options)
        return recorder.call(function, args, options)

    def _call_cached(self, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """Traced values go round a `functools.cache`, which would keep them."""
        traced = self.recorder.holds_traced((arguments, tuple(keywords.values())))
        return (self.hooked(function.__wrapped__) if traced else function)(*arguments, **keywords)

    def _require_length(self, array: Traced) -> None:
        if self.recorder.is_selection(array):
            raise self.recorder.refusal(masks.REFUSAL)

    def storing(self, container: object, key: object, value: object) -> object:
        """The object into which to store, in place of a plain container."""
        if isinstance(container, np.ndarray) and self.recorder.holds_traced((container, value)):
            return self.recorder.writable(container)
        if isinstance(container, dict):
            self.changing(places.of_item(container, key))
        elif isinstance(container, places.COLLECTIONS):
            self.changing(places.of_collection(container))
        return container

    def entry(self, container: Any, index: object) -> object:
        """The item that `+=` or its like is about to change."""
        return self.recorder.current(container)[index]

    def updated(self, value: object) -> object:
        """The target of `+=` or its like, which may be changed in place."""
        return value

    def changing(self, place: places.Place) -> None:
        if place.key not in self.originals or self.is_journalling:
            self.changed(place, place.get())

    def changed(self, place: places.Place, old: object) -> None:
        self.originals.setdefault(place.key, (place, old))

    def restore(self) -> None:
        """Put back what the run has changed in the user's objects."""
        for place, original in reversed(self.originals.values()):
            place.set(original)

    @property
    def is_journalling(self) -> bool:
        """Whether every change matters, and not only the first to each place."""
        return False

    def key(self, argument: object) -> object:
        if type(argument) is Traced:
            return None if argument.ndim else argument.instruction
        return super().key(argument)


class _Target:
    """Stands for a plain container during one store."""

    def __init__(self, tracer: Tracer, container: object) -> None:
        object.__setattr__(self, "_Target__state", (tracer, container))

    def __getitem__(self, index: object) -> object:
        tracer, container = self.__state
        return tracer.updated(tracer.recorder.current(tracer.entry(container, index)))

    def __getattr__(self, name: str) -> Any:
        tracer, container = self.__state
        return tracer.updated(tracer.recorder.current(getattr(container, name)))

    def __setitem__(self, index: object, value: object) -> None:
        tracer, container = self.__state
        target = tracer.storing(container, index, value)
        if definition_of(store := getattr(type(target), "__setitem__", None)):
            tracer.hooked(store)(target, index, value)
        else:
            target[index] = value

    def __delitem__(self, index: object) -> None:
        tracer, container = self.__state
        del tracer.storing(container, index, None)[index]

    def __setattr__(self, name: str, value: object) -> None:
        tracer, container = self.__state
        member = getattr(type(container), name, None)
        if type(member) is property and member.fset:
            return tracer.hooked(member.fset)(container, value)  # type: ignore[no-any-return]
        if places.has_attribute_place(container, name):
            tracer.changing(places.of_attribute(container, name))
        return tracer.hooked(type(container).__setattr__)(container, name, value)  # type: ignore[no-any-return]

    def __delattr__(self, name: str) -> None:
        tracer, container = self.__state
        if places.has_attribute_place(container, name):
            tracer.changing(places.of_attribute(container, name))
        delattr(container, name)


def _is_asked_by_library(error: SizeError) -> bool:
    """Whether installed code, which runs unseen, wanted a plain number for an open size."""
    files = [Path(frame.filename) for frame in traceback.extract_tb(error.__traceback__)]
    outside = [each for each in files if {"dstar_core", "numpy"}.isdisjoint(each.parts)]
    return bool(outside) and "site-packages" in outside[-1].parts


def _stopped(error: Exception) -> str:
    """A slip in dstar's own code is not passed off as the user's."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    is_slip = isinstance(error, AssertionError | NameError | KeyError | AttributeError)
    file = Path(frame.filename)
    if is_slip and "dstar_core" in file.parts and not frame.name.startswith(("__", "attribute")):
        place = f"{file.name}:{frame.lineno}"
        return f"dstar failed while tracing, at {place} ({describe(error)}); please report this"
    return f"tracing stopped at {describe(error)}"


@contextmanager
def tracing(tracer: Tracer | None = None) -> Iterator[Tracer]:
    """Afterwards the user's objects are as before, and any failure of their code is a refusal."""
    tracer = tracer or Tracer()
    token = ACTIVE.set(tracer)
    try:
        with np.errstate(all="ignore"):
            yield tracer
    except SizeError as error:
        if _is_asked_by_library(error):
            raise tracer.recorder.untraceable() from None
        error.span = error.span or (site.span if (site := tracer.recorder.site) else None)
        raise
    except DstarError:
        raise
    except Exception as error:
        failure = UnsupportedError(_stopped(error), raised_at(error))
        raise tracer.recorder.refused or failure from error
    finally:
        ACTIVE.reset(token)
        tracer.recorder.finished = True
        tracer.restore()
