"""Traced values under the type of arrays, so that a rule can be ordinary NumPy."""

from typing import cast

from dstar_core.arrays.recorder import Recorder
from dstar_core.ir.primitive import Array
from dstar_core.ir.sizes import Shape


def array(r: Recorder, value: object) -> Array:
    return cast(Array, r.lift(value))


def floats(r: Recorder, value: object) -> Array:
    """Whole numbers and truth values are converted."""
    x = array(r, value)
    return x if x.dtype.kind == "f" else x.astype(float)


def filled(r: Recorder, shape: Shape, value: object) -> Array:
    return cast(Array, r.full(shape, value))


def part_of(x: Array, axis: int, part: object) -> Array:
    """An index or a slice of one axis."""
    return x[(slice(None),) * (axis % x.ndim) + (cast(slice, part),)]
