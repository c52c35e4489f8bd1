"""The distances of `scipy.spatial.distance`."""

import math
from typing import Any

import numpy as np

from dstar_core.arrays.library.registry import traces
from dstar_core.arrays.recorder import Recorder


def _distance(r: Recorder, u: Any, v: Any, metric: Any) -> Any:
    """Along the last axis."""
    if metric == "cosine":
        return 1 - np.sum(u * v, -1) / np.sqrt(np.sum(u * u, -1) * np.sum(v * v, -1))
    gap = u - v
    if metric == "cityblock":
        return np.sum(abs(gap), -1)
    if metric not in ("euclidean", "sqeuclidean"):
        raise r.unsupported(f"the metric {metric!r}")
    squares = np.sum(gap * gap, -1)
    if metric == "sqeuclidean":
        return squares
    # A point's distance from itself is 0 whatever the point, so it has the slope 0.
    return np.where(squares > 0, np.sqrt(squares), 0.0)


@traces("scipy.spatial.cdist")
def _cdist(r: Recorder, XA: Any, XB: Any, metric: Any = "euclidean") -> Any:
    return _distance(r, r.lift(XA)[:, None, :], r.lift(XB)[None, :, :], metric)


@traces("scipy.spatial.pdist")
def _pdist(r: Recorder, X: Any, metric: Any = "euclidean") -> Any:
    points = r.lift(X)
    first, second = r.call(np.triu_indices, (points.shape[0], 1), {})
    return _distance(r, points[first], points[second], metric)


@traces("scipy.spatial.squareform")
def _squareform(r: Recorder, X: Any, *, checks: bool = True) -> Any:
    x = r.lift(X)
    if x.ndim == 2:
        return x[np.triu_indices_from(x, 1)]
    n = (1 + math.isqrt(1 + 8 * len(x))) // 2
    upper = r.lift(np.zeros((n, n)))
    upper[np.triu_indices(n, 1)] = x
    return upper + upper.T


for _metric in ("euclidean", "sqeuclidean", "cityblock", "cosine"):
    traces(f"scipy.spatial.{_metric}")(
        lambda r, u, v, *, _metric=_metric: _distance(r, r.lift(u), r.lift(v), _metric)
    )
