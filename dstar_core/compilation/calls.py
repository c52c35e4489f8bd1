"""What `compiled` is asked for, and the arguments of one call taken apart."""

import inspect
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from inspect import Parameter
from typing import Any

import numpy as np

from dstar_core import kinds as input_kinds
from dstar_core.errors import MarkError, did_you_mean
from dstar_core.inputs.declarations import parameters_of
from dstar_core.inputs.paths import Arguments, Path, copied, is_numeric, members, parse_path
from dstar_core.ir.primitive import Array
from dstar_core.marks import Returns, Wrt, declaration_of, returned_kinds
from dstar_core.source.definitions import name_of

_STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
SMALLEST_KEPT = 4096  # entries, from which a table in column order is read as it is, not copied
_TYPES = {"f": np.float64, "i": np.int64, "u": np.int64, "b": np.bool_, "c": np.complex128}


@dataclass(frozen=True)
class Call:
    given: Arguments
    arrays: dict[
        Path, Array
    ]  # contiguous in either order, and of 64 bits; a float is one without axes
    wholes: dict[Path, int]
    variables: tuple[Path, ...]
    objects: tuple[object, ...]  # all else that is not plain data
    form: Hashable  # all that the code depends on, but for sizes and objects
    directions: tuple[Array, ...]  # of a product

    def arguments(self, arrays: Mapping[Path, object] | None = None) -> Arguments:
        """For the function itself, which may change them."""
        found = {name: _rebuilt(Path(name), value, self) for name, value in self.given.items()}
        for path, value in {**self.arrays, **(arrays or {})}.items():
            path.set(found, np.array(value)[()] if isinstance(value, np.ndarray) else value)
        return found

    def at(self, values: Mapping[Path, Array]) -> "Call":
        return replace(self, arrays={**self.arrays, **values})


def _rebuilt(path: Path, value: object, call: Call) -> object:
    is_leaf = path in call.arrays or any(value is each for each in call.objects)
    return value if is_leaf else copied(value)


@dataclass(frozen=True)
class Task:
    function: Callable[..., object]
    wrt: tuple[Path, ...]
    kinds: tuple[str, ...]
    bare: bool  # one result, not in a tuple
    sparse: bool
    projected: bool

    @staticmethod
    def of(
        function: Callable[..., object], wrt: Wrt, returns: Returns, sparse: bool, projected: bool
    ) -> "Task":
        parameters, mark = parameters_of(function), declaration_of(function)
        kinds = returned_kinds(returns)
        if None in kinds:
            raise MarkError("`returns` cannot have None here; leave that place out")
        if projected and "hessian" not in kinds:
            raise MarkError('`projected` is for Hessians; add `returns="hessian"`')
        declared = mark.inputs.values() if isinstance(mark.inputs, Mapping) else mark.inputs or ()
        if mark.minus or mark.into or any(isinstance(k, input_kinds.Perturbed) for k in declared):
            raise MarkError(
                "`compiled` cannot follow `minus`, `into` or `perturbed`; use `generate`"
            )
        wrt = mark.wrt if wrt is None else wrt
        if wrt is None:
            wrt = tuple(name for name in parameters if name not in ("self", "cls"))[:1]
        paths = tuple(map(parse_path, [wrt] if isinstance(wrt, str) else wrt))
        if not paths or len(set(paths)) < len(paths):
            raise MarkError("`wrt` must name at least one parameter, and none of them twice")
        for path in (path for path in paths if path.parameter not in parameters):
            raise MarkError(
                f"`wrt` names `{path.parameter}`, which is not a parameter of "
                f"`{name_of(function)}`{did_you_mean(path.parameter, parameters)}"
            )
        bare = isinstance(returns, str)
        return Task(function, paths, tuple(map(str, kinds)), bare, bool(sparse), bool(projected))

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """With any `*args` and `**keywords`, where there are named parameters too."""
        named = parameters_of(self.function)
        try:
            own = inspect.signature(self.function).parameters
        except (TypeError, ValueError):
            return named
        if not named.keys() <= own.keys():
            return named
        return {name: each for name, each in own.items() if name in named or each.kind in _STARRED}

    @cached_property
    def direction_names(self) -> list[str]:
        """As in generated code: the tangents for a JVP or an HVP, and the weights for a VJP."""
        names: list[str] = []
        has_tangents = not {"jvp", "hvp"}.isdisjoint(self.kinds)
        for is_vjp in dict.fromkeys(kind == "vjp" for kind in self.kinds if kind.endswith("p")):
            several = [f"d{path.parameter}" for path in self.wrt] if self.wrt[1:] else []
            wishes = ["weights"] * has_tangents if is_vjp else several
            for wish in wishes or ["direction"]:
                while wish in (*self.parameters, *names):
                    wish += "_"
                names.append(wish)
        return names

    @cached_property
    def signature(self) -> inspect.Signature:
        """The directions come after the parameters that have no default."""
        own, kind = list(self.parameters.values()), Parameter.POSITIONAL_OR_KEYWORD
        at = sum(each.default is each.empty and each.kind <= kind for each in own)
        directions = [Parameter(name, kind) for name in self.direction_names]
        return inspect.Signature([*own[:at], *directions, *own[at:]])

    @cached_property
    def _own_signature(self) -> inspect.Signature:
        return inspect.Signature(list(self.parameters.values()))

    @cached_property
    def _starred(self) -> set[str]:
        return {name for name, each in self.parameters.items() if each.kind in _STARRED}

    def run(self, arguments: Arguments, through: Callable[..., object] | None = None) -> object:
        bound = inspect.BoundArguments(self._own_signature, arguments)  # type: ignore[arg-type]
        return (through or self.function)(*bound.args, **bound.kwargs)

    def call(self, positional: tuple[object, ...], keywords: Mapping[str, object]) -> Call:
        bound = self.signature.bind(*positional, **keywords)
        bound.apply_defaults()
        given = dict(bound.arguments)
        directions = tuple(np.asarray(given.pop(name), float) for name in self.direction_names)
        arrays, wholes = dict[Path, Array](), dict[Path, int]()
        objects, form = list[object](), list[Hashable]()
        variables: dict[Path, list[Path]] = {path: [] for path in self.wrt}
        starred = self._starred
        leaves = (
            leaf for n, v in given.items() for leaf in _leaves(Path(n), v, form, n in starred)
        )
        for path, value in leaves:
            owner = next((each for each in self.wrt if _is_within(path, each)), None)
            array = _numbers(value, is_variable=owner == path)
            if owner and array is not None:
                array = np.require(array, requirements="C")
            if array is not None:
                arrays[path] = array
                form.append((path, array.dtype.kind, array.ndim, array.flags.c_contiguous))
                if owner and array.dtype.kind == "c":
                    raise MarkError(f"`{path}` is complex; `compiled` takes real variables only")
                if owner and array.dtype.kind == "f":
                    variables[owner].append(path)
            elif isinstance(value, int | np.integer) and not isinstance(value, bool):
                wholes[path] = int(value)
                form.append(path)
            elif isinstance(value, bool | np.bool_ | str | None) or is_numeric(value):
                form.append((path, repr(value)))
            else:
                objects.append(value)
                form.append((path, "object"))
        for path in (path for path, found in variables.items() if not found):
            raise MarkError(
                f"`{path}` holds no real numbers to differentiate by: {path.get(given)!r:.60}"
            )
        listed = tuple(path for found in variables.values() for path in found)
        return Call(given, arrays, wholes, listed, tuple(objects), tuple(form), directions)


def _is_within(path: Path, owner: Path) -> bool:
    return path.parameter == owner.parameter and path.steps[: len(owner.steps)] == owner.steps


def _leaves(
    path: Path,
    value: object,
    form: list[Hashable],
    is_starred: bool = False,
    above: tuple[int, ...] = (),
) -> Iterator[tuple[Path, object]]:
    """The parts of containers and plain objects. The class of an object is a part too."""
    is_library = type(value).__module__.partition(".")[0] in ("numpy", "scipy")
    is_whole = is_library or (is_numeric(value) and not is_starred) or id(value) in above
    inside = None if is_whole else members(value)
    if inside is None:
        yield path, value
        return
    form.append((path, len(inside)))
    yield path / type, type(value)
    for step, member in inside:
        yield from _leaves(path / step, member, form, above=(*above, id(value)))


def _numbers(value: Any, is_variable: bool) -> Array | None:
    """None for what is no array. Whole numbers that stand alone or in a tuple may be sizes."""
    if type(value) is not np.ndarray:
        is_series = type(value).__module__.startswith("pandas") and value.ndim == 1
        if isinstance(value, np.ndarray) and not isinstance(value, np.memmap):
            raise MarkError(f"arrays of the type `{type(value).__name__}` are not supported")
        if not (is_series or is_numeric(value)):
            return None
        items = value if type(value) is tuple else (value,)
        if not is_variable and all(isinstance(e, int | np.integer | np.bool_) for e in items):
            return None
        value = np.asarray(value)
    if (kind := value.dtype.kind) not in _TYPES:
        return None
    is_by_columns = value.ndim == 2 and value.flags.f_contiguous and value.size >= SMALLEST_KEPT
    widest = np.float64 if is_variable and kind != "c" else _TYPES[kind]
    return np.require(value, widest, ("F", "A") if is_by_columns and kind != "c" else ("C", "A"))
