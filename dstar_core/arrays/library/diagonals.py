"""Diagonals and triangles of matrices."""

from functools import partial

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.creation import eye
from dstar_core.arrays.library.gathers import for_open_sizes
from dstar_core.arrays.library.grids import arange, tri
from dstar_core.arrays.library.registry import traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.sizes import greatest, least


@for_open_sizes(np.diagonal)
def _diagonal(r: Recorder, a: object, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Traced:
    x, k = r.lift(np.moveaxis(r.lift(a), (axis1, axis2), (-2, -1))), r.count_from(offset)  # type: ignore[type-var]
    row, column = greatest(-k, 0), greatest(k, 0)
    count = greatest(least(x.shape[-2] - row, x.shape[-1] - column), 0)
    index = (..., *(arange(r, start, start + count) for start in (row, column)))
    return x.view(ops.GETITEM, r.index_from(index), always=True)


@for_open_sizes(np.diag)
def _diag(r: Recorder, v: object, k: int = 0) -> Traced:
    x = r.lift(v)
    if x.ndim != 1:
        return _diagonal(r, x, k)
    matrix = x * eye(r, x.shape[0], dtype=x.dtype)
    before, after = max(-k, 0), max(k, 0)
    return r.lift(np.pad(matrix, ((before, after), (after, before)))) if k else matrix


for_open_sizes(np.diagflat)(lambda r, v, k=0: _diag(r, r.lift(v).reshape(-1), k))


@traces(np.trace)
def _trace(r: Recorder, a: object, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Traced:
    return r.lift(np.sum(np.diagonal(r.lift(a), offset, axis1, axis2), axis=-1))


@traces(np.fill_diagonal)
def _fill_diagonal(r: Recorder, a: object, val: object) -> None:
    matrix, values = r.writable(a), r.lift(val).reshape(-1)
    count = least(*matrix.shape[:2])
    places = arange(r, count)
    if values.size != 1 and values.size != count:
        values = values[places % r.size(values.size)]  # repeated or cut to fit
    matrix[(places,) * matrix.ndim] = values


def _triangle(is_lower: bool, r: Recorder, m: object, k: int = 0) -> Traced:
    x = r.lift(m)
    x = x if x.ndim > 1 else r.record(ops.BROADCAST_TO, (x,), x.shape * 2)
    below, zero = tri(r, x.shape[-2], x.shape[-1], k - (not is_lower), bool), x.dtype.type(0)
    return r.operate(ops.WHERE, below, *((x, zero) if is_lower else (zero, x)))


for_open_sizes(np.tril)(partial(_triangle, True))
for_open_sizes(np.triu)(partial(_triangle, False))
