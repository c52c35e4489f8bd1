"""Sums, extremes, products and differences along axes."""

from functools import reduce
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.registry import RULES, all_axes, along, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.ir.primitive import is_traced
from dstar_core.ir.sizes import Size, is_open, product


def _kept(result: Any, shape: Any, axes: tuple[int, ...], keepdims: bool) -> Any:
    if not keepdims:
        return result
    return result.reshape([1 if axis in axes else size for axis, size in enumerate(shape)])


def _count(x: Any, axis: Any) -> Size:
    """How many entries go into each result."""
    return product([x.shape[each] for each in all_axes(axis, x.ndim)])


@traces(np.sum)
def _sum(
    r: Recorder, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False
) -> Any:
    x = r.lift(a) if dtype is None else r.lift(a).astype(dtype)
    axes = all_axes(axis, x.ndim)
    return _kept(r.record(ops.SUM, (x,), axes), x.shape, axes, keepdims)


@traces(np.mean)
def _mean(
    r: Recorder, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False
) -> Any:
    x = r.lift(a)
    return _sum(r, x, axis, dtype, keepdims=keepdims) / r.masks.count(x, _count(x, axis))


@traces(np.average)
def _average(r: Recorder, a: Any, axis: Any = None, weights: Any = None) -> Any:
    x = r.lift(a)
    if weights is None:
        return _mean(r, x, axis)
    w = r.lift(weights)
    if w.shape != x.shape:
        w = w.reshape((-1,) + (1,) * (x.ndim - 1 - axis % x.ndim))
    return _sum(r, x * w, axis) / _sum(r, w, axis if w.shape == x.shape else None)


@traces(np.var)
def _var(r: Recorder, a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    centred = a - _mean(r, a, axis, keepdims=axis is not None)
    total = _sum(r, centred * centred, axis, keepdims=keepdims)
    return total / (r.masks.count(centred, _count(centred, axis)) - ddof)


@traces(np.std)
def _std(r: Recorder, a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    return np.sqrt(_var(r, a, axis, ddof=ddof, keepdims=keepdims))


@traces(np.max, np.amax)
def _max(r: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    x = r.lift(a)
    axes = all_axes(axis, x.ndim)
    return _kept(r.record(ops.MAX, (x,), axes), x.shape, axes, keepdims)


@traces(np.min, np.amin)
def _min(r: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return -_max(r, -r.lift(a), axis, keepdims=keepdims)


@traces(np.prod)
def _prod(r: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    """By halving: no division, so a zero entry does no harm."""
    x = r.lift(a)
    axes = all_axes(axis, x.ndim)
    others = [each for each in range(x.ndim) if each not in axes]
    count = _count(x, axis)
    rows = x.transpose([*axes, *others]).reshape([count, *(x.shape[each] for each in others)])
    if is_open(count):
        return _kept(r.fold(np.multiply, rows, 1.0), x.shape, axes, keepdims)
    spare = [1]
    while len(rows) > 1:
        half = len(rows) // 2
        spare += list(rows[2 * half :])
        rows = rows[:half] * rows[half : 2 * half]
    first = rows[0] if count else r.full(rows.shape[1:], 1.0)
    return _kept(reduce(np.multiply, spare, first), x.shape, axes, keepdims)


@traces(np.cumsum)
def _cumsum(r: Recorder, a: Any, axis: int | None = None) -> Any:
    x = r.lift(a) if axis is not None else r.lift(a).reshape(-1)
    return r.record(ops.CUMSUM, (x,), (axis or 0) % x.ndim)


@traces(np.cumprod)
def _cumprod(r: Recorder, a: Any, axis: int | None = None) -> Any:
    x = r.lift(a) if axis is not None else r.lift(a).reshape(-1)
    products = [along(x, axis or 0, 0)]
    for i in range(1, x.shape[axis or 0]):
        products.append(products[-1] * along(x, axis or 0, i))
    return np.stack(products, axis or 0)


@traces(np.diff)
def _diff(
    r: Recorder, a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None
) -> Any:
    x = r.lift(a)
    if n and (prepend is not None or append is not None):
        edge = along(x, axis, slice(1)).shape
        parts: list[Any] = [r.lift(each) for each in (prepend, x, append) if each is not None]
        x = np.concatenate([p if p.ndim else np.broadcast_to(p, edge) for p in parts], axis)  # type: ignore[assignment]
    for _ in range(n):
        x = along(x, axis, slice(1, None)) - along(x, axis, slice(None, -1))
    return x


@traces(np.clip)
def _clip(
    r: Recorder, a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    x = r.lift(a).copy() if low is None else r.operate(ops.MAXIMUM, a, low)
    return x if high is None else r.operate(ops.MINIMUM, x, high)


@traces(np.polyval)
def _polyval(r: Recorder, p: Any, x: Any) -> Any:
    point = r.lift(x)
    fold: Any = r.fold if is_traced(p) and is_open(p.shape[0]) else reduce
    return fold(lambda total, coefficient: total * point + coefficient, p, r.full(point.shape, 0.0))


traces((np.add, "reduce"))(
    lambda r, a, axis=0, *, keepdims=False: _sum(r, a, axis, keepdims=keepdims)
)
traces((np.multiply, "reduce"))(
    lambda r, a, axis=0, *, keepdims=False: _prod(r, a, axis, keepdims=keepdims)
)
traces((np.maximum, "reduce"))(
    lambda r, a, axis=0, *, keepdims=False: _max(r, a, axis, keepdims=keepdims)
)
traces((np.minimum, "reduce"))(
    lambda r, a, axis=0, *, keepdims=False: _min(r, a, axis, keepdims=keepdims)
)


@traces(np.any)
def _any(r: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _sum(r, r.lift(a).astype(bool), axis, keepdims=keepdims) > 0


@traces(np.all)
def _all(r: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    is_zero = r.operate(ops.EQUAL, a, 0)
    return _sum(r, is_zero, axis, keepdims=keepdims) == 0


@traces(np.ptp)
def _ptp(r: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return _max(r, a, axis, keepdims=keepdims) - _min(r, a, axis, keepdims=keepdims)


@traces((np.logaddexp, "reduce"))
def _log_sum_exp(r: Recorder, a: Any, axis: Any = 0, *, keepdims: bool = False) -> Any:
    return RULES["scipy.special.logsumexp"](r, a, axis, keepdims=keepdims)
