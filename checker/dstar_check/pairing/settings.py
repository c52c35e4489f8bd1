"""The arguments at which a candidate is tried: its real ones, or shapes that it takes."""

import dataclasses
import inspect
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_check.pairing.candidates import Candidate, numbers_in
from dstar_check.subjects.user_code import NoResultError
from dstar_core import kinds
from dstar_core.inputs.inference import infer
from dstar_core.inputs.paths import Arguments
from dstar_core.source.definitions import innermost
from dstar_core.source.purity import free_value

POINTS = 3  # a coincidence at one point does not repeat at two more
# Between 0 and 1 most functions are defined; the rest mostly are above 1.
# Each gives the range of the first parameter, and that of the others.
RANGES = (((0.15, 0.85), (0.15, 0.85)), ((1.2, 2.8), (1.2, 2.8)), ((0.15, 0.85), (1.2, 2.8)))
SPREAD = 0.1  # of the points around a real argument, relative to its extent
_OPEN_SIZE = 3
_MOST_GUESSES = 12  # parameters
_FREE_SIZE = 64  # a larger array in an example is data, and is kept
_SHAPES = ((), (3,), (2,), (4,), (6,), (3, 3), (2, 2), (5,), (7,), (4, 3), (4, 2), (4, 4))
# Finite element codes keep axes for points and cells behind a tensor, and pass a list of fields.
_BATCHED = ((3, 3, 1, 1), (1, 3, 3, 1, 1), (1, 2, 2, 1, 1))

Shape = tuple[int, ...]


@dataclass(eq=False)
class Setting:
    points: list[Arguments]
    variables: list[str]  # the parameters by which there may be a derivative
    inputs: dict[str, Any]  # for the check
    is_real: bool = False  # the points are arguments of real calls
    is_inferred: bool = False  # the check would guess the same inputs, and then varies their sizes

    def inputs_by(self, wrt: Sequence[str]) -> dict[str, Any]:
        if not self.is_real:
            return {} if self.is_inferred else dict(self.inputs)
        return self.inputs | {name: _around(self.inputs[name]) for name in wrt}

    def in_complex_numbers(self) -> "Setting":
        """With an imaginary part for the first variable."""
        name = self.variables[0]
        values = [point[name] for point in self.points]
        points = [
            point | {name: value + 1j * (np.flip(other) - 0.5)}
            for point, value, other in zip(self.points, values, values[1:] + values, strict=False)
        ]
        kind = kinds.real(np.shape(values[0]), dtype=complex)
        return Setting(points, self.variables, self.inputs | {name: kind})

    def with_symmetric_matrices(self) -> "Setting | None":
        """Formulas often assume that a square matrix among their data is symmetric."""
        shapes = {name: np.shape(self.points[0][name]) for name in self.variables[1:]}
        sizes = {name: shape[0] for name, shape in shapes.items() if shape[1:] == shape[:1] != ()}
        if self.is_real or not sizes:
            return None
        points = [
            point | {n: point[n] @ point[n].T + np.eye(size) for n, size in sizes.items()}
            for point in self.points
        ]
        matrices = {name: kinds.symmetric(size, positive=True) for name, size in sizes.items()}
        return Setting(
            points, [v for v in self.variables if v not in sizes], self.inputs | matrices
        )


def with_free_values(example: Setting) -> Iterator[Setting]:
    """Any numbers in the shapes of an example, which cover more of the code; then the example."""
    values = {name: example.inputs[name] for name in example.variables}
    if all(isinstance(each, float | int | list | np.ndarray) for each in values.values()):
        free = {
            name: kinds.real(np.shape(value))
            for name, value in values.items()
            if np.size(value) <= _FREE_SIZE
        }
        if free and not any(map(np.iscomplexobj, values.values())):
            inputs = example.inputs | free
            points = [_point(inputs, RANGES[0], index) for index in range(POINTS)]
            yield Setting(points, list(free), inputs)
    yield example


def _spread(x: Any) -> float:
    """Coordinates far from their origin move by a share of their extent, not of their size."""
    extent, size = float(np.ptp(np.abs(x))), float(np.abs(x).max())
    return SPREAD * min(1.0, extent / size) if extent else SPREAD


def _around(value: object) -> kinds.Kind:
    x = numbers_in(value)
    return kinds.near(x if x.ndim else x.item(), _spread(x))


def _is_variable(value: object, is_first: bool) -> bool:
    """Whole numbers are counts or indices, unless they stand first, as in `f([1, 2])`."""
    with suppress(NoResultError):
        numbers_in(value)
        return is_first or np.asarray(value).dtype.kind in "fc"
    return False


def from_calls(candidate: Candidate, calls: Sequence[Arguments]) -> Iterator[Setting]:
    """The last call, those like it, and a point nearby; then the same for other shapes."""
    groups: dict[str, list[Arguments]] = {}
    for call in reversed(calls):
        own = {name: call[name] for name in candidate.parameters if name in call}
        if own and own.keys() >= set(candidate.required):
            form = [(name, getattr(each, "shape", type(each))) for name, each in own.items()]
            groups.setdefault(repr(form), []).append(own)
    for group in groups.values():
        last, first = group[0], next(iter(group[0]))
        variables = [name for name, each in last.items() if _is_variable(each, name == first)]
        if not variables:
            continue
        rng, points = np.random.default_rng(0), []
        # A solver's calls end where the gradient is zero, and begin at round numbers.
        for index in range(POINTS):
            call = dict(group[index * len(group) // POINTS])
            for name in variables:
                with suppress(NoResultError):
                    x = numbers_in(call[name])
                    is_data = name != variables[0] and x.ndim
                    size = np.where(x != 0, np.abs(x), np.abs(x).max() or 1.0)
                    step = 0 if is_data else _spread(x) * size * rng.uniform(0.1, 0.5, x.shape)
                    call[name] = shifted(call[name], step)
            points.append(call)
        yield Setting(points, variables, dict(last), is_real=True)


def shifted(value: Any, step: Any) -> Any:
    """A table keeps its labels."""
    moved = (np.asarray(value) if isinstance(value, list | tuple) else value) + step
    return moved.item() if isinstance(moved, np.generic) else moved


def guessed(candidate: Candidate, others: Sequence[Candidate]) -> Iterator[Setting]:
    """The shapes that the code shows, and then common ones."""
    relatives = tuple(each.function for each in others)
    names = candidate.required or list(candidate.parameters)[:1]
    shown = {n: infer(candidate.function, candidate.parameters[n], relatives) for n in names}
    labels = {n: np.array([0, 2, 1]) for n in names[1:] if n in candidate.indices}
    labels = {n: each for n, each in labels.items() if isinstance(shown[n], kinds.Real)}
    shown |= labels
    shapes = {name: kind.shape for name, kind in shown.items() if isinstance(kind, kinds.Real)}
    if not 0 < len(shapes) <= _MOST_GUESSES:
        return
    arrays = [name for name, shape in shapes.items() if shape != ()]
    first = next(iter(shapes))
    options: list[dict[str, Any]] = [shapes, dict.fromkeys(shapes, ()) | {first: shapes[first]}]
    for size in _sizes_of_data(candidate.function) if arrays else ():
        options += [{name: _sized(each, size) for name, each in shapes.items()}]
    for shape in _SHAPES:
        resized = {name: _sized(each, shape[0]) for name, each in shapes.items() if shape}
        options += [resized, shapes | {first: shape}] if shape else []
        options += [shapes | dict.fromkeys(each, shape) for each in (arrays, shapes)]
        options += [shapes | dict.fromkeys(list(shapes)[:2], shape)]
        options += [shapes | dict.fromkeys(list(shapes)[1:2], shape)]
    options += [shapes | {first: shape} for shape in _BATCHED]
    seen = set()
    for option in options:
        key = tuple(_sized(each, _OPEN_SIZE) for each in option.values())
        if key in seen:
            continue
        seen.add(key)
        inputs = shown | {
            name: dataclasses.replace(kind, shape=_sized(option[name], _OPEN_SIZE))
            for name, kind in shown.items()
            if isinstance(kind, kinds.Real)
        }
        for ends in RANGES:
            points = [_point(inputs, ends, index) for index in range(POINTS)]
            yield Setting(points, list(shapes), inputs, is_inferred=option is shapes and not labels)


def _sizes_of_data(function: object) -> list[int]:
    """The lengths of the arrays that it names, which a vector among its arguments may share."""
    plain = innermost(function)
    if not inspect.isfunction(plain):
        return []
    names = (*plain.__code__.co_names, *plain.__code__.co_freevars)
    own = getattr(getattr(function, "__self__", None), "__dict__", {})
    values = [own.get(name, free_value(plain, name)) for name in names]
    lengths = (n for each in values if isinstance(each, np.ndarray) for n in each.shape[::-1])
    return [n for n in dict.fromkeys(lengths) if 1 < n <= _FREE_SIZE]


def _sized(shape: kinds.Shape, size: int) -> Shape:
    sizes = shape if isinstance(shape, tuple) else (shape,)
    return tuple(size if isinstance(each, str) else each for each in sizes)


_SHARES = np.random.default_rng(0).uniform(size=(POINTS, 16, 256))


def _point(inputs: dict[str, Any], ends: Sequence[tuple[float, float]], index: int) -> Arguments:
    """The same for all functions of the same shapes, so that each result serves many trials."""
    point = {}
    for place, (name, kind) in enumerate(inputs.items()):
        if isinstance(kind, kinds.Real):
            shares = np.resize(_SHARES[index, place % 16], _sized(kind.shape, _OPEN_SIZE))
            is_bounded = kind.low is not None and kind.high is not None
            low, high = (
                (np.asarray(kind.low), np.asarray(kind.high)) if is_bounded else ends[place > 0]
            )
            x = low + (high - low) * shares
            sizes = [size for size in np.shape(x) if size > 1]
            if (
                sizes[1:] == sizes[:1] != [] and not is_bounded
            ):  # so that its determinant is positive
                x = x / sizes[0] + np.eye(sizes[0]).reshape(x.shape) * low * 2
            point[name] = x if np.ndim(x) else float(x)
        else:
            point[name] = 2 if isinstance(kind, kinds.Kind) else kind
    return point
