"""Covariances, quantiles, sums that skip NaN, design matrices, and unwrapped phases."""

import math
from typing import cast

import numpy as np

from dstar_core.arrays.library.discrete import LONGEST_SORT
from dstar_core.arrays.library.grids import Bound, arange
from dstar_core.arrays.library.operands import array, floats, part_of
from dstar_core.arrays.library.reductions import Type, rows_of
from dstar_core.arrays.library.registry import Axis, all_axes, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.ir.primitive import Array, Operand
from dstar_core.ir.sizes import is_open
from dstar_core.primitives.order import ARGSORT

_ROUNDINGS = {"lower": np.floor, "higher": np.ceil, "nearest": np.rint}


def _centred(r: Recorder, m: object, y: object, rowvar: bool) -> Array:
    """A row for each variable."""
    given = [array(r, each) for each in (m, y) if each is not None]
    rows = np.vstack([each if rowvar else each.T for each in given])
    return array(r, np.subtract(rows, np.mean(rows, 1, keepdims=True)))


@traces(np.cov)
def _cov(
    r: Recorder,
    m: object,
    y: object = None,
    rowvar: bool = True,
    bias: bool = False,
    ddof: int | None = None,
) -> Array:
    rows = _centred(r, m, y, rowvar)
    return array(
        r, np.squeeze(rows @ rows.T / (rows.shape[1] - (int(not bias) if ddof is None else ddof)))
    )


@traces(np.corrcoef)
def _corrcoef(r: Recorder, x: object, y: object = None, rowvar: bool = True) -> Array:
    rows = _centred(r, x, y, rowvar)
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return array(r, np.squeeze(units @ units.T))


@traces(np.nansum)
def _nansum(
    r: Recorder, a: object, axis: Axis = None, dtype: Type = None, **options: object
) -> object:
    x = array(r, a)
    return r.call(np.sum, (np.where(np.isnan(x), 0, x), axis, dtype), options)


@traces(np.nanmean)
def _nanmean(
    r: Recorder,
    a: object,
    axis: Axis = None,
    *,
    keepdims: bool = False,
    where: object = True,
) -> Array:
    x, options = array(r, a), {"keepdims": keepdims, "where": where}
    count = r.call(np.sum, (np.where(np.isnan(x), 0.0, 1.0), axis), options)
    return array(r, np.divide(array(r, _nansum(r, x, axis, None, **options)), count))


@traces(np.vander)
def _vander(r: Recorder, x: object, N: Bound | None = None, increasing: bool = False) -> Array:
    points = array(r, x)
    powers = cast(Array, arange(r, points.shape[0] if N is None else N))
    return np.power(points[:, None], powers if increasing else powers[::-1])


def _in_order(r: Recorder, rows: Array) -> Array:
    """A short axis is sorted by comparisons, which every target can write."""
    if r.follow_branches or not (is_open(rows.shape[0]) or len(rows) > LONGEST_SORT):
        return np.sort(rows, 0)
    return np.take_along_axis(rows, ARGSORT(rows), 0)


@traces(np.quantile)
def _quantile(
    r: Recorder,
    a: object,
    q: object,
    axis: Axis = None,
    *,
    method: str = "linear",
    keepdims: bool = False,
) -> Array:
    """Definition 7 of Hyndman and Fan, "Sample quantiles in statistical packages" (1996)."""
    if method not in ("linear", "midpoint", *_ROUNDINGS):
        raise r.unsupported(f"a quantile by the method {method!r}")
    x, shares = floats(r, a), array(r, q) if r.holds_traced(q) else np.asarray(q)
    if not r.holds_traced(q) and not np.all((shares >= 0) & (shares <= 1)):
        raise ValueError("a quantile must lie from 0 to 1, and a percentile from 0 to 100")
    ordered = _in_order(r, rows_of(x, axis))
    last = cast(Array, r.size(ordered.shape[0] - 1))
    places = 1.0 * shares.reshape(-1) * last

    def entries(whole: Array) -> Array:
        return cast(Array, ordered[whole.astype(int)])

    if method in _ROUNDINGS:
        found = entries(_ROUNDINGS[method](places))
    elif method == "midpoint":
        found = (entries(np.floor(places)) + entries(np.ceil(places))) / 2
    else:
        below = np.minimum(np.floor(places), np.maximum(last - 1, 0))
        low, high = entries(below), entries(np.minimum(below + 1, last))
        found = low + (places - below).reshape((-1,) + (1,) * (low.ndim - 1)) * (high - low)
    found = np.where(np.isnan(ordered[-1]), math.nan, found)
    axes = all_axes(axis, x.ndim)
    rest = [1 if at in axes else n for at, n in enumerate(x.shape) if keepdims or at not in axes]
    return found.reshape((*shares.shape, *rest))[()]


@traces(np.percentile)
def _percentile(r: Recorder, a: object, q: object, axis: Axis = None, **options: object) -> object:
    shares = array(r, q) if r.holds_traced(q) else np.asarray(q)
    return r.call(np.quantile, (a, shares / 100, axis), options)


@traces(np.unwrap)
def _unwrap(
    r: Recorder,
    p: object,
    discont: Operand | None = None,
    axis: int = -1,
    *,
    period: Operand = 2 * math.pi,
) -> Array:
    """Each jump loses its nearest whole number of periods; at a tie, the one nearer to zero."""
    x = floats(r, p)
    jumps = np.diff(x, axis=axis, prepend=part_of(x, axis, slice(1)))
    turns = jumps / period
    whole = np.where(turns >= 0.5, np.ceil(turns - 0.5), np.floor(turns + 0.5))
    if discont is not None:
        whole = np.where(jumps * jumps < discont * discont, 0.0, whole)
    return array(r, np.subtract(x, period * np.cumsum(whole, axis)))
