"""The orders in which people list the entries of a matrix: by columns, packed, or as triplets."""

import math
from collections.abc import Sequence

import numpy as np

from dstar_check.arrays import Array

Shape = tuple[int, ...]
Places = list[tuple[int, int]]

PACKINGS = (
    "the upper triangle by rows",
    "the lower triangle by rows",
    "the diagonal, then the upper triangle by rows",
    "the diagonal, then the lower triangle by rows",
    "Voigt's order",
    "one diagonal after another",
)


def by_columns(shapes: Sequence[Shape]) -> Array:
    """For arrays that are flattened by columns and joined, each entry's place if by rows."""
    starts = np.cumsum([0, *map(math.prod, shapes)])
    places = (np.arange(math.prod(each)).reshape(each).ravel("F") for each in shapes)
    return np.concatenate([start + each for start, each in zip(starts, places, strict=False)])


def packed_places(n: int, packing: int) -> Places:
    """The row and column of each entry of a symmetric matrix, in one of the `PACKINGS`."""
    upper = [(i, j) for i in range(n) for j in range(i, n)]
    keys = (
        lambda i, j: (i, j),
        lambda i, j: (j, i),
        lambda i, j: (i != j, i, j),
        lambda i, j: (i != j, j, i),
        lambda i, j: (0, i, j) if i == j else (1, -j, -i),
        lambda i, j: (j - i, i),
    )
    return sorted(upper, key=lambda place: keys[packing](*place))


def triplets_in(result: object) -> tuple[Array, Array, Array] | None:
    """The rows, columns and values of `(rows, columns, values)` or `(values, (rows, columns))`."""
    # From NumPy 2.5 an array matches the pattern of a sequence, and a dense one is no triplets.
    match result if isinstance(result, list | tuple) else None:
        case [values, np.ndarray() as places]:
            lists = (
                [_vector(each) for each in (*places, values)] if places.shape[:1] == (2,) else []
            )
        case [rows, columns, values] | [values, list([rows, columns]) | tuple([rows, columns])]:
            lists = [_vector(each) for each in (rows, columns, values)]
        case _:
            return None
    vectors = [each for each in lists if each is not None]
    if len(vectors) < 3 or len({len(each) for each in vectors}) > 1:
        return None
    if not all(np.isrealobj(each) and np.all(each % 1 == 0) for each in vectors[:2]):
        return None
    return vectors[0].astype(int), vectors[1].astype(int), 1.0 * vectors[2]


def _vector(value: object) -> Array | None:
    if isinstance(value, list | tuple | range):
        is_flat = all(isinstance(each, int | float | complex | np.number) for each in value)
        value = np.array(value) if is_flat else None
    is_vector = isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "fiuc"
    return np.asarray(value) if is_vector else None
