"""Indices that are read at run time, in scalar code: selects among the places that they can name.

An index out of range gives NaN where it is read, and stores nothing.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.ir.indices import Index, Slot, filled, indexed_shape, width
from dstar_core.ir.primitive import Array, Scalars
from dstar_core.primitives.piecewise import EQUAL, LOGICAL_AND, LOGICAL_OR, WHERE

MOST_SELECTS = 200_000


def read(scalars: Scalars, x: Array, index: Index, slots: Sequence[Array]) -> object:
    if not slots:
        return x[index]
    result = scalars.constants(np.full(_selected_shape(x, index, slots), math.nan))
    for entry, test, place in _cases(x, index, slots):
        result[entry] = WHERE(test, x.flat[place], result[entry])
    return result


def store(
    scalars: Scalars, x: Array, new: Array, index: Index, slots: Sequence[Array], adds: bool
) -> Array:
    result, values = x.copy(), np.broadcast_to(new, _selected_shape(x, index, slots))
    # In the order of the entries, so that the last store wins.
    for entry, test, place in sorted(_cases(x, index, slots), key=lambda case: case[0]):
        old = result.flat[place]
        result.flat[place] = WHERE(test, old + values[entry] if adds else values[entry], old)
    return result


def _selected_shape(x: Array, index: Index, slots: Sequence[Array]) -> tuple[int, ...]:
    return tuple(map(int, indexed_shape(x.shape, index, [each.shape for each in slots])))


def _cases(x: Array, index: Index, slots: Sequence[Array]) -> Iterator[tuple[Index, Array, int]]:
    """Each entry of the selection with each place that it can be, and the test that it is."""
    shape, blanks = _selected_shape(x, index, slots), [np.zeros(s.shape, int) for s in slots]
    axes = [_axis_of(index, at, x.ndim) for at, part in enumerate(index) if type(part) is Slot]
    if math.prod(shape) * math.prod(x.shape[axis] for axis in axes) > MOST_SELECTS:
        raise UnsupportedError(
            "indexing so large an array at run time cannot be unrolled; use the `python` target "
            "with `unroll=False`"
        )
    choosers = [_spread(x, index, blanks, at, axes[at], each) for at, each in enumerate(slots)]
    numbers = np.arange(x.size).reshape(x.shape)
    for choice in product(*(range(x.shape[axis]) for axis in axes)):
        places = np.asarray(numbers[filled(index, list(map(np.add, blanks, choice)))])
        for entry in np.ndindex(shape):
            first, *rest = (
                LOGICAL_OR(EQUAL(own[entry], value), EQUAL(own[entry], value - x.shape[axis]))
                for own, value, axis in zip(choosers, choice, axes, strict=True)
            )
            for test in rest:
                first = LOGICAL_AND(first, test)
            yield entry, first, int(places[entry])


def _axis_of(index: Index, at: int, rank: int) -> int:
    if any(part is ... for part in index[:at]):
        return rank - sum(map(width, index[at:]))
    return sum(map(width, index[:at]))


def _spread(x: Array, index: Index, blanks: list[Array], at: int, axis: int, slot: Array) -> Array:
    """For each entry of the selection, the entry of this slot that chooses it."""
    along = slot.reshape([-1 if each == axis else 1 for each in range(x.ndim)])
    table = np.broadcast_to(along, (*x.shape[:axis], slot.size, *x.shape[axis + 1 :]))
    own = np.arange(slot.size).reshape(slot.shape)
    return np.asarray(table[filled(index, [*blanks[:at], own, *blanks[at + 1 :]])], object)
