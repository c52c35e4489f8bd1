"""The inputs for which code could be generated: from marks, from calls, or else guessed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dstar_check.drafts.shapes import Axis, Elementwise, OpenAxes, Runner, is_indices, resized
from dstar_check.drafts.spellings import MOST_INDICES, SIZE_NAMES, kind_around, spelt
from dstar_core import kinds
from dstar_core.errors import DstarError
from dstar_core.inputs.declarations import Declaration
from dstar_core.inputs.draws import draw_arguments, size_names
from dstar_core.inputs.inference import is_annotated
from dstar_core.inputs.paths import Arguments, is_numeric
from dstar_core.source.constants import Constants

EXAMPLE_SIZES = (3, 6, 12, 5, 40)  # for open sizes: the first at which the function runs
DRAWS = 4
FEW = 5  # rows of an index array that a mark shows


@dataclass(frozen=True)
class Call:
    """Arguments that the user's own code passes."""

    arguments: Arguments
    solved_for: tuple[str, ...] = ()  # the parameters for which a solver needs a whole matrix
    names: dict[str, str] = field(default_factory=dict)  # those of arguments that are globals


@dataclass(frozen=True)
class Form:
    """One way to generate."""

    inputs: dict[str, object]
    written: dict[str, str]  # what the mark must say beyond the inputs that it inherits, as source
    guessed: tuple[str, ...] = ()
    is_elementwise: bool = False
    closed: tuple[str, ...] = ()  # parameters whose sizes are fixed here but not in the function


def as_declared(declaration: Declaration, inputs: dict[str, object]) -> Form:
    """The marks, and for the rest what the text of the function shows."""
    written = {name: spelt(declaration.inputs[name]) for name in declaration.guessed}
    return Form(inputs, written, tuple(_unknown(declaration)))


def _unknown(declaration: Declaration) -> list[str]:
    """The parameters whose shapes nothing declares. The annotation `float` does."""
    own = {name: declaration.parameters[name] for name in declaration.guessed}
    return [
        name
        for name, parameter in own.items()
        if not is_annotated(declaration.function, parameter)
        and isinstance(declaration.inputs[name], kinds.Real)
        and parameter.annotation not in (float, "float", complex, "complex")
        and not hasattr(parameter.annotation, "dim_str")
    ]


def _is_plain(kind: Any) -> bool:
    """Whether it still means the same with another shape."""
    if isinstance(kind, kinds.Real | kinds.Integer):
        is_uniform = not (np.ndim(kind.low) or np.ndim(kind.high))
        return is_uniform and getattr(kind, "dtype", float) is float
    value = kind.value if isinstance(kind, kinds.Near) else kind
    return is_indices(value) or (is_numeric(value) and np.asarray(value).dtype.kind == "f")


class Study:
    """One example of a function's arguments, and the forms that follow from it.

    The `loose` inputs are declared, but may take other shapes. `has_arrays` is false for
    code whose every entry is written out, such as C.
    """

    def __init__(
        self,
        declaration: Declaration,
        inputs: dict[str, object],
        written: dict[str, str],
        loose: tuple[str, ...],
        call: Call | None,
        calls: list[Call],
        has_arrays: bool,
    ) -> None:
        self.declaration, self.inputs, self.call, self.calls = declaration, inputs, call, calls
        self.written, self.has_arrays = written, has_arrays
        self.runner = Runner(declaration)
        self.variables = {path.parameter for path in declaration.wrt}
        self.unknown = _unknown(declaration)
        self.loose = [name for name in loose if _is_plain(declaration.inputs.get(name))]
        undeclared = [*declaration.guessed, *declaration.assumed]
        self.seen = [
            name
            for name in (call.arguments if call else ())
            if name != "self" and name in (*self.unknown, *declaration.assumed, *self.loose)
            if name in undeclared or is_numeric(call.arguments[name])  # type: ignore[union-attr]
        ]
        self.example = self._example()
        free = {*self.seen, *self.unknown, *self.loose}
        self.free = [n for n, v in self.example.items() if n in free and _is_array(v)]

    def _example(self) -> Arguments:
        """Guessed numbers are small and positive, where most functions have a value."""
        declared, rng = self.declaration.inputs, np.random.default_rng(0)
        seen = {name: self.call.arguments[name] for name in self.seen} if self.call else {}
        tries = []
        for size in EXAMPLE_SIZES:
            drawn = draw_arguments(declared, rng, dict.fromkeys(size_names(declared), size))
            drawn |= {name: rng.uniform(0.2, 0.8, np.shape(drawn[name])) for name in self.unknown}
            own = [*self.unknown, *self.loose]
            tries.append(drawn | {n: _as_array(v) for n, v in (drawn | seen).items() if n in own})
            tries[-1] |= {name: _as_array(value) for name, value in seen.items()}
            if self.runner.runs(tries[-1]):
                break
        else:
            tries.append(tries[0])
        guessed = [name for name in self.unknown if name not in seen]
        tables = Constants(self.declaration.function).values.values()
        lengths = [n for each in tables for n in np.shape(each)]
        return self._with_floats(self.runner.fitted(tries[-1], guessed, lengths))

    def _with_floats(self, example: Arguments) -> Arguments:
        """`f([1, 0], b=100)` passes real numbers, unless the function counts or indexes by them."""
        for name in (*self.seen, *self.declaration.assumed * self.has_arrays):
            value = example.get(name)
            if _is_array(value) and np.asarray(value).dtype.kind in "iu":
                floats = example | {name: np.asarray(value, float)[()]}
                signs = (example, self._negated(example))
                moved = (each | {name: floats[name] + 0.25} for each in signs)
                is_real = all(
                    self.runner.is_finite(new) or not self.runner.is_finite(old)
                    for old, new in zip(signs, moved, strict=True)
                )
                if name in self.variables or (is_real and self.runner.runs(floats)):
                    example = floats
        return example

    def _negated(self, example: Arguments) -> Arguments:
        """A power of a negative number needs a whole exponent."""
        floats = (n for n, v in example.items() if _is_array(v) and np.asarray(v).dtype.kind == "f")
        return example | {name: -np.asarray(example[name])[()] for name in floats}

    @cached_property
    def elementwise(self) -> Elementwise | None:
        floats = [n for n in self.declaration.assumed if isinstance(self.example[n], float)]
        found = self.runner.elementwise(self.example, list(dict.fromkeys(self.free + floats)))
        own = tuple(name for name in found.parameters if name in self.free) if found else ()
        return replace(found, parameters=own) if found and own else None

    @cached_property
    def open_axes(self) -> list[OpenAxes]:
        return self.runner.open_axes(self.example, self.free)

    def forms(self, may_open: bool, may_batch: bool) -> Iterator[Form]:
        """The most general first. Nothing, if the function does not take the example."""
        if not self.runner.runs(self.example):
            return
        groups = self.open_axes if may_open else []
        choices = [groups, [g for g in groups if self.variables.isdisjoint(_owners([g]))], []]
        shapes = [
            (self._shapes(self.example, each), _owners([g for g in groups if g not in each]), False)
            for number, each in enumerate(choices)
            if each not in choices[:number]
        ]
        if not (self.has_arrays or groups) and (found := self.elementwise):
            shapes = [(self._shapes(found.point, []), (), True)]
        elif may_batch and (found := self.elementwise):
            closed = tuple(name for name in _owners(groups) if name not in found.parameters)
            place = 0 if self._prefers_batch(found, closed) else len(shapes)
            shapes.insert(place, (self._shapes(found.point, []), closed, True))
        for is_narrow in (False, True) if self.seen else (False,):
            for each in shapes:
                try:
                    yield self._form(*each, is_narrow)
                except DstarError:  # an argument cannot be written in a mark
                    return

    def _prefers_batch(self, found: Elementwise, closed: tuple[str, ...]) -> bool:
        """A solver needs the whole matrix, and a stiffness `k` is no reason for array code."""
        arrays = {name for name in found.parameters if np.ndim(self.example[name])}
        if any(arrays & self.variables & set(call.solved_for) for call in self.calls):
            return False
        if closed:
            return bool(arrays & self.variables)
        leads = {self.free[0], *self.variables, *arrays}
        known = {*self.seen, *self.loose}
        return any(name in leads or name not in known for name in found.parameters)

    def _shapes(self, example: Arguments, groups: list[OpenAxes]) -> dict[str, tuple[Any, ...]]:
        taken = size_names({n: k for n, k in self.declaration.inputs.items() if n not in self.free})
        labels = (each for each in SIZE_NAMES if each not in (*taken, *self.declaration.parameters))
        names = {axis: n for g, n in zip(groups, labels, strict=False) for axis in g.axes}
        return {
            name: tuple(names.get(Axis(name, i), n) for i, n in enumerate(np.shape(example[name])))
            for name in self.free
        }

    def _form(
        self, shapes: dict[str, Any], closed: tuple[str, ...], is_batch: bool, is_narrow: bool
    ) -> Form:
        declaration, inputs = self.declaration, dict(self.inputs)
        batched = self.elementwise.parameters if is_batch and self.elementwise else ()
        written = as_declared(declaration, inputs).written | self.written
        written |= self._marked(shapes, batched, is_narrow)
        for name in declaration.parameters:
            if name in self.free:
                inputs[name] = self._kind(name, shapes[name], is_narrow)
            elif name in self.seen and repr(self.example[name]) != repr(declaration.inputs[name]):
                inputs[name], written[name] = self.example[name], self._source_of(name)
            elif name in declaration.assumed and isinstance(self.example[name], float):
                inputs[name] = float(self.example[name])  # a default such as `b=100`
        guessed = (name for name in self.unknown if name not in (*self.seen, *batched))
        written = {name: written[name] for name in declaration.parameters if name in written}
        return Form(inputs, written, tuple(guessed), is_batch, closed)

    def _marked(
        self, shapes: dict[str, Any], batched: tuple[str, ...], is_narrow: bool
    ) -> dict[str, str]:
        """The inputs at which the code is to be checked, as source."""
        shapes, indices = dict(shapes), {}
        if batched and self.has_arrays:  # on arrays too
            arrays = [name for name in batched if np.ndim(self.example[name])] or batched[:1]
            if len(self.declaration.wrt) == 1 or self.variables.isdisjoint(arrays):
                shapes |= dict.fromkeys(arrays, ("n",))
        elif names := [name for name in self.free if is_indices(self.example[name])]:
            # Drawn indices would make no mesh, so a few of the user's own stand for them.
            example = self.example
            for group in self.open_axes:
                (name, number), *_ = group.axes
                is_open = isinstance(shapes[name][number], str)
                if is_open and group.longer > FEW and not set(names).isdisjoint(_owners([group])):
                    example = resized(example, group.axes, FEW)
            shapes = self._shapes(example, [])
            few = (name for name in names if example[name].size <= MOST_INDICES)
            indices = {name: spelt(example[name]) for name in few}
        return {
            name: indices.get(name) or spelt(self._kind(name, shape, is_narrow))
            for name, shape in shapes.items()
            if name not in self.loose or shape != _shape_of(self.declaration.inputs[name])
        }

    def _source_of(self, name: str) -> str:
        assert self.call
        return self.call.names.get(name) or spelt(self.example[name])

    def _kind(self, name: str, shape: tuple[Any, ...], is_narrow: bool) -> object:
        declared, example = self.declaration.inputs[name], self.example[name]
        if name in self.loose and shape == _shape_of(declared):
            return declared
        if name in self.loose and isinstance(declared, kinds.Real | kinds.Integer):
            return replace(declared, shape=shape)
        if name not in (*self.seen, *self.loose):
            return kinds.real(shape)
        others = [_as_array(call.arguments.get(name)) for call in self.calls]
        values = [example, *filter(_is_array, others if name in self.seen else ())]
        if _is_whole(example):
            # Another call's indices may be for longer arrays.
            every = np.concatenate([np.ravel(v) for v in values[: 1 if shape else None]])
            return kinds.integer(shape, low=int(every.min()), high=int(every.max()))
        return kind_around(values, shape, is_narrow or not self._takes_any(name))

    def _takes_any(self, name: str) -> bool:
        """Whether the function has a value where this argument has either sign."""
        rng, shape = np.random.default_rng(0), np.shape(self.example[name])
        draws = (sign * rng.uniform(0.1, 2.5, shape) for sign in (1, -1) for _ in range(DRAWS // 2))
        return all(self.runner.is_finite(self.example | {name: each}) for each in draws)


def _owners(groups: list[OpenAxes]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(axis.parameter for group in groups for axis in group.axes))


def _shape_of(kind: Any) -> tuple[Any, ...]:
    if isinstance(kind, kinds.Real | kinds.Integer):
        return kind.shape if isinstance(kind.shape, tuple) else (kind.shape,)
    return tuple(np.shape(kind.value if isinstance(kind, kinds.Near) else kind))


def _as_array(value: Any) -> Any:
    """Lists and pandas columns of numbers as arrays. Other values stay as they are."""
    value = value.to_numpy() if type(value).__module__.startswith("pandas") else value
    if not _is_array(value) or type(value) in (int, float):
        return value
    array = np.asarray(value)
    return (array.astype(float) if array.dtype.kind == "f" else array)[()]


def _is_array(value: Any) -> bool:
    """Of real or whole numbers, with any number of axes."""
    return is_numeric(value) and np.asarray(value).dtype.kind in "fiu" and np.size(value) > 0


def _is_whole(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "iu"
