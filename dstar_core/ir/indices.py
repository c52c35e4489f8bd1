"""NumPy's indices in a program, and the shapes that they select."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_core.ir.primitive import Array, is_traced
from dstar_core.ir.sizes import Shape, Size, broadcast, greatest, is_size, least

# Each part is a size, a slice of sizes, None, `...`, a constant array, or a `Slot`.
Index = tuple[Any, ...]


@dataclass(frozen=True)
class Slot:
    """The place in an index of an array that is computed: it is among the last arguments."""

    position: int

    def __repr__(self) -> str:
        return f"slot{self.position}"


def separated(index: Index) -> tuple[Index, list[Array]]:
    """The index with a slot for each traced array, and those arrays."""
    arrays: list[Array] = []
    parts = list(index)
    for at, part in enumerate(index):
        if is_traced(part):
            parts[at] = Slot(len(arrays))
            arrays.append(part)
    return tuple(parts), arrays


def filled(index: Index, arrays: Sequence[object]) -> Index:
    if not arrays:
        return index
    return tuple(arrays[part.position] if type(part) is Slot else part for part in index)


def is_mask(part: object) -> bool:
    return isinstance(part, bool) or getattr(part, "dtype", None) == np.bool_


def width(part: Any) -> int:
    """How many axes a part of an index takes."""
    return int(np.ndim(part)) if is_mask(part) else int(part is not None and part is not ...)


def spelt_out(index: Index, rank: int) -> Index:
    """With slices in place of `...`, and for the axes that are left over."""
    rest = (slice(None),) * (rank - sum(map(width, index)))
    at = next((i for i, part in enumerate(index) if part is ...), len(index))
    return index[:at] + rest + index[at + 1 :]


def axes_of(index: Index, rank: int) -> list[int]:
    """The first axis that each part of an index takes."""
    widths = [*map(width, index)]
    if sum(widths) > rank:
        raise IndexError(f"too many indices for an array of {rank} axes")
    widths = [rank - sum(widths) if p is ... else own for p, own in zip(index, widths, strict=True)]
    return [sum(widths[:at]) for at in range(len(index))]


def slice_range(part: slice, length: Size) -> tuple[Size, Size, Size]:
    """The first place, the step and the count. With a count of 0, the first place is void."""
    step = 1 if part.step is None else part.step
    start, stop = part.start, part.stop
    if step > 0:
        first = 0 if start is None else start if start >= 0 else greatest(start + length, 0)
        end = length if stop is None else least(stop, length) if stop >= 0 else stop + length
        span = greatest(end - first, 0)
    else:
        last = length - 1
        first = last if start is None else least(start, last) if start >= 0 else start + length
        end = -1 if stop is None else stop if stop >= 0 else greatest(stop + length, -1)
        span = greatest(first - end, 0)
    return first, step, (span + abs(step) - 1) // abs(step)


def indexed_shape(shape: Shape, index: Index, slots: Sequence[Shape] = ()) -> Shape:
    """The shape of `array[index]`, given those of the arrays in its slots."""
    result: list[Size] = []
    chosen: list[Shape] = []
    axis, place = 0, None
    for part in spelt_out(index, len(shape)):
        if part is None or isinstance(part, slice):
            result.append(1 if part is None else slice_range(part, shape[axis])[2])
        else:
            place = len(result) if place is None else place
            if is_mask(part) and np.shape(part) != shape[axis : axis + width(part)]:
                raise IndexError("a mask does not have the shape of its array")
            chosen.append(_shape_of(part, slots))
        axis += width(part)
    # Arrays that are not side by side put their axes first.
    kinds = "".join("s" if p is None or p is ... or isinstance(p, slice) else "a" for p in index)
    place = 0 if "s" in kinds.strip("s") else place
    return (*result[: place or 0], *broadcast(*chosen), *result[place or 0 :])


def require_inside(shape: Shape, index: Index) -> None:
    """Make it a condition on the open sizes that each fixed place of the index exists."""
    axis = 0
    for part in spelt_out(index, len(shape)):
        is_table = isinstance(part, np.ndarray) and part.size and not is_mask(part)
        places = (int(part.min()), int(part.max())) if is_table else (part,)
        for place in filter(is_size, places):
            if not (is_mask(place) or -shape[axis] <= place < shape[axis]):
                raise IndexError(f"the index {place} is out of bounds")
        axis += width(part)


def _shape_of(part: Any, slots: Sequence[Shape]) -> Shape:
    if type(part) is Slot:
        return slots[part.position]
    return (
        ()
        if is_size(part) and not is_mask(part)
        else (int(np.sum(part)),)
        if is_mask(part)
        else np.shape(part)
    )
