"""The shapes that a function takes, found by running it. Use all of this within `trials`."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from dstar_check.arrays import Array
from dstar_check.pairing.guard import attempt
from dstar_check.subjects.user_code import NoResultError
from dstar_core.frontend.traces import value_of
from dstar_core.inputs.declarations import Declaration
from dstar_core.inputs.paths import Arguments, copied

GRID = (5, 7)  # of the points at which a function is tried all at once
LARGEST_GUESS = 16  # entries along one axis
MOST_PROMOTED = 4  # parameters whose numbers of axes are searched for together
MOST_AXES = 6  # of one length, whose subsets are tried


class Axis(NamedTuple):
    parameter: str
    number: int


@dataclass(frozen=True)
class OpenAxes:
    """Axes that can have any length, as long as it is the same for all of them."""

    axes: tuple[Axis, ...]
    longer: int  # another length that works


@dataclass(frozen=True)
class Elementwise:
    """The function treats each entry of these parameters by itself."""

    parameters: tuple[str, ...]
    point: Arguments  # with one number for each of them


def resized(
    arguments: Arguments, axes: Collection[Axis], length: int, gain: float = 1
) -> Arguments:
    """New entries are like the old ones times `gain`. No two floats are made equal."""
    changed = dict(arguments)
    for name, number in axes:
        old = np.asarray(changed[name])
        new = np.take(old, range(length), number, mode="wrap")
        if new.dtype.kind == "f":
            added = np.moveaxis(new, number, 0)[old.shape[number] :]
            shares = np.linspace(0.83, 0.97, added.size).reshape(added.shape)
            added[...] = gain * np.where(added == 0, 0.1, added) * shares
        changed[name] = new
    return changed


def on_grid(point: Arguments, names: Collection[str], shape: tuple[int, ...] = GRID) -> Arguments:
    """With an array of nearby numbers in place of each of these numbers."""
    shares = np.linspace(0.8, 1, int(np.prod(shape))).reshape(shape)
    return point | {name: (point[name] or 0.1) * shares for name in names}


def is_pointwise(run: Callable[[Arguments], Any], point: Arguments, name: str) -> bool:
    """Whether an array of values for one parameter gives the array of the single results."""
    near = on_grid(point, [name])[name]
    signs = np.resize([1, -1, 1], GRID)  # a clipped norm or an `np.all` shows only at some values
    for grid in (near, near * signs, 100 * near * signs, 0.01 * near):
        whole = run(point | {name: grid})
        if whole is None and grid is not near:
            continue
        if not isinstance(whole, np.ndarray) or whole.shape[: len(GRID)] != GRID:
            return False
        for at in ((0, 0), (0, 1), (1, 3), (4, 6)):
            single = run(point | {name: grid[at]})
            if (single is not None or grid is near) and not _same(whole[at], single):
                return False
    return True


def _same(a: Any, b: Any) -> bool:
    is_alike = a is not None and b is not None and np.shape(a) == np.shape(b)
    return is_alike and bool(np.allclose(a, b, 1e-11, 0, equal_nan=True))


class Runner:
    def __init__(self, declaration: Declaration) -> None:
        self.declaration = declaration

    def value(self, arguments: Arguments) -> Array | None:
        """None where the function raises, or gives something other than numbers."""
        declaration = self.declaration

        def run() -> Array | None:
            result = declaration.call(copied(arguments))
            value = value_of(declaration.function, result)
            return None if value is None else np.array(value, float)

        try:
            return attempt(run)
        except NoResultError:
            return None

    def runs(self, arguments: Arguments) -> bool:
        return self.value(arguments) is not None

    def is_finite(self, arguments: Arguments) -> bool:
        value = self.value(arguments)
        return value is not None and bool(np.isfinite(value).all())

    def generic(self, example: Arguments) -> Arguments:
        """A little aside, since a start at 0 or 1 hides how the value depends on the rest."""
        rng = np.random.default_rng(0)
        for name, value in example.items():
            if isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind == "f":
                step = rng.uniform(0.03, 0.1, np.shape(value)) * np.where(value, -value, 1)
                if self.is_finite(moved := example | {name: value + step}):
                    example = moved
        return example

    def open_axes(self, example: Arguments, names: Collection[str]) -> list[OpenAxes]:
        """Among the axes of these parameters. One of length 1 is a matter of layout, and stays."""
        example = self.generic(example)
        by_length: dict[int, list[Axis]] = {}
        for name in names:
            for number, length in enumerate(np.shape(example[name])):
                by_length.setdefault(length, []).append(Axis(name, number))
        # Where an index array picks entries, a longer array need not change the value.
        has_indices = any(is_indices(example[name]) for name in names)
        found: list[OpenAxes] = []
        for length, axes in by_length.items():
            for group in _subsets(axes[:MOST_AXES]) if length > 1 else ():
                is_new = all(set(group).isdisjoint(each.axes) for each in found)
                longer = self._longer(example, group, length) if is_new else None
                is_indexed = has_indices and not any(is_indices(example[n]) for n, _ in group)
                if longer and (is_indexed or self._reads(example, group, longer)):
                    found.append(OpenAxes(group, longer))
        return sorted(found, key=lambda each: (list(names).index(each.axes[0][0]), each.axes[0]))

    def _longer(self, example: Arguments, axes: tuple[Axis, ...], length: int) -> int | None:
        """The steps above 1 are for coordinates that are reshaped to points."""
        for step in dict.fromkeys((1, 2, 3, length)):
            if all(self.runs(resized(example, axes, length + n * step)) for n in (1, 2, 3)):
                return length + step
        return None

    def _reads(self, example: Arguments, axes: tuple[Axis, ...], length: int) -> bool:
        """Whether the added entries count. `x[0] * x[1]` takes a third, and ignores it."""
        before = self.value(example)
        values = (self.value(resized(example, axes, length, gain)) for gain in (1, 30, -30))
        return any(each is not None and not _same(each, before) for each in values)

    def fitted(self, guess: Arguments, names: Collection[str], lengths: list[int]) -> Arguments:
        """A guess with lengths that the function takes. `lengths` are those of its own data."""
        tried = self._with_lengths(guess, names, lengths)
        if self.runs(tried) or len(names) > MOST_PROMOTED:
            return tried
        # `z.sum(axis=1)` needs more axes than the text shows.
        rng = np.random.default_rng(0)
        for shapes in product([(), (3,), (3, 3)], repeat=len(names)):
            drawn = (rng.uniform(0.2, 0.8, shape) for shape in shapes)
            if self.runs(other := guess | dict(zip(names, drawn, strict=True))):
                return other
        return tried

    def _with_lengths(
        self, guess: Arguments, names: Collection[str], lengths: list[int]
    ) -> Arguments:
        axes = [Axis(name, n) for name in names for n in range(np.ndim(guess[name]))]
        others = dict.fromkeys([*lengths, *range(2, LARGEST_GUESS + 1)])
        if not self.runs(guess):
            tries = (resized(guess, g, n) for g in _subsets(axes[:MOST_AXES]) for n in others)
            guess = next(filter(self.runs, tries), guess)
        # `x[:3] - x[3:]` also runs with 4 entries, but only since one entry is broadcast.
        for axis in axes:
            longer = range(np.shape(guess[axis.parameter])[axis.number] + 1, LARGEST_GUESS + 1)
            fitting = [n for n in longer if self.runs(resized(guess, [axis], n))]
            if len(fitting) == 1 and self._reads(guess, (axis,), fitting[0]):
                guess = resized(guess, [axis], fitting[0])
        return guess

    def elementwise(self, example: Arguments, names: Collection[str]) -> Elementwise | None:
        """For a function whose value is one number, when each of those parameters is."""
        value = self.value(example := self.generic(example))
        if value is None:
            return None
        floats = [name for name in names if np.asarray(example[name]).dtype.kind == "f"]
        arrays = [n for n in floats if value.size and np.shape(example[n]) == value.shape != ()]
        for chosen in reversed(list(_subsets(arrays[:MOST_AXES]))) if value.shape else [()]:
            point = example | {name: float(np.ravel(example[name])[-1]) for name in chosen}
            if (single := self.value(point)) is None or single.shape:
                continue
            scalars = [name for name in floats if not np.ndim(point[name])]
            own = tuple(name for name in scalars if is_pointwise(self.value, point, name))
            # Where an array means something else to the function, code must not take it for points.
            others = (self.value(on_grid(point, [name])) for name in scalars if name not in own)
            is_clear = all(each is None or _same(each, single) for each in others)
            if own and is_clear and set(chosen) <= set(own):
                return Elementwise(own, point)
        return None


def is_indices(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.ndim > 0


def _subsets(items: list[Any]) -> Iterator[tuple[Any, ...]]:
    """The smallest first."""
    for count in range(1, len(items) + 1):
        yield from combinations(items, count)
