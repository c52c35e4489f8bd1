"""Sums, extremes, products and differences along axes."""

import math
import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import cast

import numpy as np
from numpy.typing import DTypeLike

from dstar_core import primitives as ops
from dstar_core.arrays import masks
from dstar_core.arrays.library.operands import array, filled, floats, part_of
from dstar_core.arrays.library.registry import RULES, Axis, all_axes, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Array
from dstar_core.ir.sizes import Shape, Size, is_open, product

Type = DTypeLike | None
LONGEST_WRITTEN_OUT = 16  # factors of a running product


def kept(result: Array, shape: Shape, axis: Axis, keepdims: bool) -> Array:
    """With an axis of length 1 for each that was reduced, if those are to be kept."""
    if not keepdims:
        return result
    axes = all_axes(axis, len(shape))
    sizes = [1 if each in axes else size for each, size in enumerate(shape)]
    return result.reshape(cast(list[int], sizes))


def rows_of(x: Array, axis: Axis) -> Array:
    """With the axes to be reduced as one, in front."""
    axes = all_axes(axis, x.ndim)
    others = [each for each in range(x.ndim) if each not in axes]
    if axes == (0,):
        return x
    shape = [_count(x, axis), *(x.shape[each] for each in others)]
    return x.transpose([*axes, *others]).reshape(shape)


def _count(x: Array, axis: Axis) -> Size:
    """How many entries go into each result."""
    return product([x.shape[each] for each in all_axes(axis, x.ndim)])


def _typed(x: Array, dtype: Type) -> Array:
    return x if dtype is None else x.astype(dtype, copy=False)


def _chosen(r: Recorder, x: Array, where: object, neutral: object) -> Array:
    """With a neutral value for each entry that is left out."""
    if where is True:
        return x
    return np.where(array(r, where), x, array(r, neutral).astype(x.dtype, copy=False))


def _counted(r: Recorder, x: Array, axis: Axis, keepdims: bool, where: object) -> Array:
    """How many entries go into each mean."""
    if where is True:
        return cast(Array, r.masks.count(r.lift(x), _count(x, axis)))
    if r.is_selection(r.lift(x)):
        raise r.refusal(masks.REFUSAL)
    return _sum(r, filled(r, x.shape, 1.0), axis, keepdims=keepdims, where=where)


@traces(np.sum)
def _sum(
    r: Recorder,
    a: object,
    axis: Axis = None,
    dtype: Type = None,
    *,
    keepdims: bool = False,
    initial: object = None,
    where: object = True,
) -> Array:
    x = _typed(_chosen(r, array(r, a), where, 0), dtype)
    total = array(r, r.record(ops.SUM, (x,), all_axes(axis, x.ndim)))
    if initial is not None:
        total = total + _typed(array(r, initial), total.dtype)
    return kept(_typed(total, dtype), x.shape, axis, keepdims)


@traces(np.mean)
def _mean(
    r: Recorder,
    a: object,
    axis: Axis = None,
    dtype: Type = None,
    *,
    keepdims: bool = False,
    where: object = True,
) -> Array:
    x = array(r, a)
    total = _sum(r, x, axis, dtype, keepdims=keepdims, where=where)
    return _typed(total / _counted(r, x, axis, keepdims, where), dtype)


@traces(np.average)
def _average(
    r: Recorder, a: object, axis: Axis = None, weights: object = None, *, keepdims: bool = False
) -> Array:
    x = array(r, a)
    if weights is None:
        return _mean(r, x, axis, keepdims=keepdims)
    w = array(r, weights)
    if w.shape == x.shape:
        return _sum(r, x * w, axis, keepdims=keepdims) / _sum(r, w, axis, keepdims=keepdims)
    last, *others = all_axes(axis, x.ndim)
    if others:
        raise r.refusal("over several axes, the weights of `average` need the array's shape")
    w = w.reshape((-1,) + (1,) * (x.ndim - 1 - last))
    return _sum(r, x * w, axis, keepdims=keepdims) / _sum(r, w)


@traces(np.var)
def _var(
    r: Recorder,
    a: object,
    axis: Axis = None,
    dtype: Type = None,
    *,
    ddof: float = 0,
    keepdims: bool = False,
    where: object = True,
) -> Array:
    if dtype is not None and np.dtype(dtype).kind != "f":
        raise r.unsupported(f"a variance of the type `{np.dtype(dtype)}`")
    x = array(r, a)
    centred = x - _mean(r, x, axis, dtype, keepdims=axis is not None, where=where)
    centred = _chosen(r, centred, where, 0)
    total = _sum(r, centred * centred, axis, dtype, keepdims=keepdims)
    freedom = _counted(r, centred, axis, keepdims, where) - ddof
    return _typed(total / (freedom if where is True else np.maximum(freedom, 0.0)), dtype)


@traces(np.std)
def _std(r: Recorder, *arguments: object, **options: object) -> Array:
    return np.sqrt(array(r, r.call(np.var, arguments, options)))


@traces(np.max, np.amax)
def _max(
    r: Recorder,
    a: object,
    axis: Axis = None,
    *,
    keepdims: bool = False,
    initial: object = None,
    where: object = True,
) -> Array:
    x = array(r, a)
    if initial is not None:  # as one more entry, so that there may be no other
        rows = rows_of(_chosen(r, x, where, initial), axis)
        last = filled(r, (1, *rows.shape[1:]), _typed(array(r, initial), x.dtype))
        largest = r.record(ops.MAX, (np.concatenate([rows, last]),), (0,))
    elif where is True:
        largest = r.record(ops.MAX, (x,), all_axes(axis, x.ndim))
    else:
        raise ValueError("a maximum or a minimum with `where` needs `initial`")
    return kept(array(r, largest), x.shape, axis, keepdims)


@traces(np.min, np.amin)
def _min(
    r: Recorder,
    a: object,
    axis: Axis = None,
    *,
    keepdims: bool = False,
    initial: object = None,
    where: object = True,
) -> Array:
    start = None if initial is None else -array(r, initial)
    return -_max(r, -array(r, a), axis, keepdims=keepdims, initial=start, where=where)


@traces(np.prod)
def _prod(
    r: Recorder,
    a: object,
    axis: Axis = None,
    dtype: Type = None,
    *,
    keepdims: bool = False,
    initial: object = None,
    where: object = True,
) -> Array:
    x = _typed(_chosen(r, array(r, a), where, 1), dtype)
    total = _product_of_rows(r, rows_of(x, axis))
    if initial is not None:
        total = total * _typed(array(r, initial), np.result_type(x.dtype, int))
    return kept(_typed(total, dtype), x.shape, axis, keepdims)


def _product_of_rows(r: Recorder, rows: Array) -> Array:
    """By halving: no division, so a zero entry does no harm."""
    if is_open(rows.shape[0]):
        return array(r, r.fold(operator.mul, r.lift(rows), 1.0))
    spare: list[Array | int] = [1]
    while len(rows) > 1:
        half = len(rows) // 2
        spare += list(rows[2 * half :])
        rows = rows[:half] * rows[half : 2 * half]
    first: Array = rows[0] if len(rows) else filled(r, rows.shape[1:], 1.0)
    return reduce(operator.mul, spare, first)


@traces(np.cumsum)
def _cumsum(r: Recorder, a: object, axis: int | None = None, dtype: Type = None) -> Array:
    x = _typed(array(r, a) if axis is not None else array(r, a).reshape(-1), dtype)
    return _typed(array(r, r.record(ops.CUMSUM, (x,), (axis or 0) % x.ndim)), dtype)


@traces(np.cumprod)
def _cumprod(r: Recorder, a: object, axis: int | None = None, dtype: Type = None) -> Array:
    x = _typed(array(r, a) if axis is not None else array(r, a).reshape(-1), dtype)
    if r.takes_long_axes and x.shape[axis or 0] > LONGEST_WRITTEN_OUT:
        return _by_doubling(x, axis or 0)
    products = [part_of(x, axis or 0, 0)]
    for i in range(1, x.shape[axis or 0]):
        products.append(products[-1] * part_of(x, axis or 0, i))
    return np.stack(products, axis or 0)


def _by_doubling(x: Array, axis: int) -> Array:
    """Running products, in passes that each double the number of factors in an entry."""
    shift = 1
    while shift < x.shape[axis]:
        later = part_of(x, axis, slice(shift, None)) * part_of(x, axis, slice(-shift))
        x, shift = np.concatenate([part_of(x, axis, slice(shift)), later], axis), 2 * shift
    return x


@traces(np.diff)
def _diff(
    r: Recorder,
    a: object,
    n: int = 1,
    axis: int = -1,
    prepend: object = None,
    append: object = None,
) -> Array:
    x = array(r, a)
    if n and (prepend is not None or append is not None):
        edge = part_of(x, axis, slice(1)).shape
        parts = [array(r, each) for each in (prepend, x, append) if each is not None]
        x = np.concatenate([p if p.ndim else np.broadcast_to(p, edge) for p in parts], axis)
    for _ in range(n):
        x = part_of(x, axis, slice(1, None)) - part_of(x, axis, slice(None, -1))
    return x


@traces(np.clip)
def _clip(
    r: Recorder,
    a: object,
    a_min: object = None,
    a_max: object = None,
    *,
    min: object = None,
    max: object = None,
) -> Traced:
    low, high = a_min if min is None else min, a_max if max is None else max
    x = r.lift(a).copy() if low is None else r.operate(ops.MAXIMUM, a, low)
    return x if high is None else r.operate(ops.MINIMUM, x, high)


@traces(np.polyval)
def _polyval(r: Recorder, p: Iterable[Traced], x: object) -> Traced:
    point = r.lift(x)

    def step(total: Traced, coefficient: Traced) -> Traced:
        return total * point + coefficient

    if isinstance(p, Traced) and is_open(p.shape[0]):
        return r.fold(step, p, r.full(point.shape, 0.0))
    return reduce(step, p, r.full(point.shape, 0.0))


@traces(np.any)
def _any(
    r: Recorder, a: object, axis: Axis = None, *, keepdims: bool = False, where: object = True
) -> Array:
    return _sum(r, array(r, a).astype(bool), axis, keepdims=keepdims, where=where) > 0


@traces(np.all)
def _all(
    r: Recorder, a: object, axis: Axis = None, *, keepdims: bool = False, where: object = True
) -> Array:
    misses = _sum(r, r.operate(ops.EQUAL, a, 0), axis, keepdims=keepdims, where=where)
    return np.equal(misses, 0)


@traces(np.ptp)
def _ptp(r: Recorder, a: object, axis: Axis = None, *, keepdims: bool = False) -> Array:
    return np.subtract(_max(r, a, axis, keepdims=keepdims), _min(r, a, axis, keepdims=keepdims))


def _reduced(
    function: Callable[..., object],
    r: Recorder,
    a: object,
    axis: Axis = 0,
    dtype: Type = None,
    **options: object,
) -> object:
    """`ufunc.reduce`, by the function that does the same over all axes."""
    result = r.call(function, (_typed(array(r, a), dtype), axis), options)
    return _typed(array(r, result), dtype)


for _ufunc, _function in (
    (np.add, np.sum),
    (np.multiply, np.prod),
    (np.maximum, np.max),
    (np.minimum, np.min),
    (np.logical_or, np.any),
    (np.logical_and, np.all),
):
    traces((_ufunc, "reduce"))(partial(_reduced, _function))


@traces((np.logaddexp, "reduce"))
def _log_sum_exp(
    r: Recorder,
    a: object,
    axis: Axis = 0,
    dtype: Type = None,
    *,
    keepdims: bool = False,
    initial: object = None,
    where: object = True,
) -> Array:
    x = _chosen(r, _typed(floats(r, a), dtype), where, -math.inf)
    rows = rows_of(x, axis)
    if initial is not None:
        rows = np.concatenate([rows, filled(r, (1, *rows.shape[1:]), initial)])
    return kept(RULES["scipy.special.logsumexp"](r, rows, 0), x.shape, axis, keepdims)
