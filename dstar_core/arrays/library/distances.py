"""The distances of `scipy.spatial.distance`."""

import math

import numpy as np

from dstar_core.arrays.library.operands import array
from dstar_core.arrays.library.registry import traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.ir.primitive import Array


def _distance(r: Recorder, u: Array, v: Array, metric: object) -> Array:
    """Along the last axis."""
    if metric == "cosine":
        lengths = np.sqrt(np.sum(u * u, -1) * np.sum(v * v, -1))
        return array(r, 1 - np.sum(u * v, -1) / lengths)
    gap = u - v
    if metric == "cityblock":
        return array(r, np.sum(abs(gap), -1))
    if metric not in ("euclidean", "sqeuclidean"):
        raise r.unsupported(f"the metric {metric!r}")
    squares: Array = np.sum(gap * gap, -1)
    if metric == "sqeuclidean":
        return squares
    # A point's distance from itself is 0 whatever the point, so it has the slope 0.
    return np.where(squares > 0, np.sqrt(squares), 0.0)


@traces("scipy.spatial.cdist")
def _cdist(r: Recorder, XA: object, XB: object, metric: object = "euclidean") -> Array:
    return _distance(r, array(r, XA)[:, None, :], array(r, XB)[None, :, :], metric)


@traces("scipy.spatial.pdist")
def _pdist(r: Recorder, X: object, metric: object = "euclidean") -> Array:
    points = array(r, X)
    first, second = r.call(np.triu_indices, (points.shape[0], 1), {})
    return _distance(r, points[first], points[second], metric)


@traces("scipy.spatial.squareform")
def _squareform(r: Recorder, X: object, *, checks: bool = True) -> Array:
    x = array(r, X)
    if x.ndim == 2:
        return x[np.triu_indices_from(x, 1)]
    n = (1 + math.isqrt(1 + 8 * len(x))) // 2
    upper = array(r, np.zeros((n, n)))
    upper[np.triu_indices(n, 1)] = x
    return np.add(upper, upper.T)


for _metric in ("euclidean", "sqeuclidean", "cityblock", "cosine"):
    traces(f"scipy.spatial.{_metric}")(
        lambda r, u, v, *, _metric=_metric: _distance(r, array(r, u), array(r, v), _metric)
    )
