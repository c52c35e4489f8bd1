"""Running a user's function on traced values."""

import ast
import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import GeneratorType
from typing import Any

import numpy as np

from dstar_core.arrays import library, masks
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.errors import DstarError, UnsupportedError
from dstar_core.frontend.functionals import mapping_rule
from dstar_core.frontend.opaque import rules_in, solved
from dstar_core.frontend.stand_ins import SparseFactor, is_sparse, stand_in
from dstar_core.ir.program import Instruction, Stage, ancestors, is_tolerance
from dstar_core.marks import Mark, residual_of
from dstar_core.source.constants import Constants
from dstar_core.source.memo import SharingHooks
from dstar_core.source.rewriter import Site
from dstar_core.source.text import describe, raised_at

ACTIVE: ContextVar["Tracer | None"] = ContextVar("tracer", default=None)
_COUNTING = ("average", "size", "shape", "zeros_like", "ones_like")
_TAKE_A_FUNCTION = (map, functools.reduce)


class Tracer(SharingHooks):
    """The hooks that turn a run into a program."""

    def __init__(self, follow_branches: bool) -> None:
        super().__init__()
        self.recorder = Recorder(follow_branches, library.call)
        self.program = self.recorder.program
        self.attributes_read: set[tuple[int, str]] = set()
        self.constants: Constants | None = None  # each is an input of the program
        self.constants_read: dict[str, Any] = {}
        self._by_name: dict[str, Traced] = {}
        self.order = 4  # the highest derivative that may be taken of the program
        self.variables: list[Instruction] = []  # by which
        self._rules: dict[int, dict[int, list[tuple[Any, Mark]]]] = {}
        self.undo: list[Callable[[], object]] = []
        self._lists: set[int] = set()  # those whose methods were called, such as a history

    def run(self, function: Any, *arguments: Any, **keywords: Any) -> Any:
        """Call a function, which may be a library's, on traced arguments."""
        result = self.callable_for(function)(*arguments, **keywords)
        if self.recorder.refused:
            raise self.recorder.refused
        return result

    def read_by_name(self, constants: Constants) -> None:
        self.constants = constants
        self._by_name = {n: self.recorder.input(n, each) for n, each in constants.values.items()}

    def require_constants_unchanged(self) -> None:
        """Generated code makes no stores into the module's arrays, so it cannot read them."""
        for name, value in self.constants_read.items():
            is_stored_into = self.recorder.current(value) is not value
            if is_stored_into or self._by_name[name].instruction is not self.program.inputs[name]:
                raise UnsupportedError(f"the function changes the module's array `{name}`")

    def before(self, site: Site) -> None:
        self.recorder.site = site

    def value(self, site: Site, value: Any) -> Any:
        self.recorder.site = site
        if self.constants and (name := self.constants.read_at(site, value)):
            self.constants_read[name] = value
            return self._by_name[name]
        if type(value) is Traced:
            return value
        return self.recorder.current(stand_in(self.recorder, site, value))

    def bound(self, site: Site, value: Any) -> None:
        value = self.recorder.current(value)
        if type(value) is Traced and value.instruction.is_real:
            self.program.stages.append(Stage(site.name, site, value.instruction))

    def compare(self, site: Site, left: Any, right: Any) -> Any:
        self.recorder.site = site
        return self.branch(site, super().compare(site, left, right))

    def branch(self, site: Site, test: Any) -> Any:
        self.recorder.site = site
        if (
            site.ends_loop
            and type(test) is Traced
            and (type(site.statement) is ast.While or is_tolerance(test.instruction))
        ):
            self.program.tolerance_loop = self.program.tolerance_loop or site.span
        return test

    def attribute(self, site: Site, owner: Any, name: str) -> Any:
        self.attributes_read.add((id(owner), name))
        if type(owner) is Traced and name in ("shape", "size"):
            self._require_length(owner)
            shape = tuple(map(self.recorder.size, owner.shape))
            return shape if name == "shape" else math.prod(shape)
        return super().attribute(site, owner, name)

    def target(self, site: Site, container: Any) -> Any:
        return container if type(container) is Traced else _Target(self, container)

    def callee(self, site: Site, function: Any) -> Any:
        return self.callable_for(function, site)

    def callable_for(self, function: Any, site: Site | None = None) -> Any:
        if residual := residual_of(function):
            return functools.partial(solved, self, function, residual)
        if library.is_known(function) or type(getattr(function, "__self__", None)) is np.ndarray:
            return functools.partial(self._call_library, site, function)
        if (
            type(owner := getattr(function, "__self__", None)) is list
            and id(owner) not in self._lists
        ):
            self._lists.add(id(owner))
            self.undo.append(functools.partial(owner.__setitem__, slice(None), list(owner)))
        if rule := mapping_rule(self.recorder, self.callable_for, function):
            return rule
        if is_sparse(owner) and function.__name__ == "dot":
            return SparseFactor(self.recorder, owner).__matmul__
        if any(function is each for each in _TAKE_A_FUNCTION):
            return lambda first, *rest: function(self.callable_for(first, site), *rest)
        if isinstance(function, functools._lru_cache_wrapper):
            return functools.partial(self._call_cached, function)
        return self.hooked(function)

    def _call_library(self, site: Site | None, function: Any, /, *args: Any, **options: Any) -> Any:
        if args and isinstance(args[0], GeneratorType | map) and function in library.CONSUMERS:
            args = (list(args[0]), *args[1:])
        recorder = self.recorder
        if function is len and type(args[0]) is not Traced:  # a list is not searched for it
            return len(*args)
        if not recorder.holds_traced((args, tuple(options.values()))):
            return function(*args, **options)
        recorder.site = site or recorder.site
        if function is len or getattr(function, "__name__", "") in _COUNTING:
            self._require_length(recorder.lift(args[0]))
        owner = getattr(function, "__self__", None)
        if type(owner) is np.ndarray:
            twin = recorder.writable(owner) if function.__name__ == "fill" else recorder.lift(owner)
            return getattr(twin, function.__name__)(*args, **options)
        return recorder.call(function, args, options)

    def _call_cached(self, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """Traced values go round a `functools.cache`, which would keep them."""
        traced = self.recorder.holds_traced((arguments, tuple(keywords.values())))
        return (self.hooked(function.__wrapped__) if traced else function)(*arguments, **keywords)

    def _require_length(self, array: Traced) -> None:
        if array.instruction in self.recorder.masks.of:
            raise self.recorder.refusal(masks.REFUSAL)

    def storing(self, container: Any, key: Any, value: Any) -> Any:
        """The object into which to store, in place of a plain container."""
        if isinstance(container, np.ndarray) and self.recorder.holds_traced((container, value)):
            return self.recorder.writable(container)
        if isinstance(container, dict):
            self.undo.append(_restorer(container, key))
        return container

    def varies(self, value: Traced) -> bool:
        return not set(self.variables).isdisjoint(ancestors([value.instruction]))

    def rules_for(self, function: Any, site: Site) -> list[tuple[Any, Mark]]:
        """Its marked derivatives, in the caller's module and in its own."""
        found = []
        for owner in (self.entered.get(site.definition), function):
            namespace = getattr(owner, "__globals__", None) or {}
            if namespace and id(namespace) not in self._rules:
                self._rules[id(namespace)] = rules_in(namespace)
            found += self._rules.get(id(namespace), {}).get(id(function), [])
        return found

    def key(self, argument: Any) -> Any:
        if type(argument) is Traced:
            return None if argument.ndim else argument.instruction
        return super().key(argument)


class _Target:
    """Stands for a plain container during one store."""

    def __init__(self, tracer: Tracer, container: Any) -> None:
        object.__setattr__(self, "_Target__state", (tracer, container))

    def __getitem__(self, index: Any) -> Any:
        tracer, container = self.__state
        return tracer.recorder.current(tracer.recorder.current(container)[index])

    def __getattr__(self, name: str) -> Any:
        tracer, container = self.__state
        return tracer.recorder.current(getattr(container, name))

    def __setitem__(self, index: Any, value: Any) -> None:
        tracer, container = self.__state
        tracer.storing(container, index, value)[index] = value

    def __setattr__(self, name: str, value: Any) -> None:
        tracer, container = self.__state
        if isinstance(getattr(container, "__dict__", None), dict):
            tracer.storing(vars(container), name, value)
        setattr(container, name, value)


def _restorer(mapping: dict[Any, Any], key: Any) -> Callable[[], object]:
    if key in mapping:
        return functools.partial(mapping.__setitem__, key, mapping[key])
    return functools.partial(mapping.pop, key, None)


@contextmanager
def tracing(follow_branches: bool, tracer: Tracer | None = None) -> Iterator[Tracer]:
    """A new tracer. Afterwards the user's objects are as before, and any failure is a refusal."""
    tracer = tracer or Tracer(follow_branches)
    token = ACTIVE.set(tracer)
    try:
        with np.errstate(all="ignore"):
            yield tracer
    except DstarError:
        raise
    except Exception as error:
        failure = UnsupportedError(f"tracing stopped at {describe(error)}", raised_at(error))
        raise tracer.recorder.refused or failure from error
    finally:
        ACTIVE.reset(token)
        tracer.recorder.finished = True
        for restore in reversed(tracer.undo):
            restore()
