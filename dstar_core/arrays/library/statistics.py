"""Covariances, sums that skip NaN, and design matrices."""

from typing import Any

import numpy as np

from dstar_core.arrays.library.grids import arange
from dstar_core.arrays.library.registry import traces
from dstar_core.arrays.recorder import Recorder


def _centred(r: Recorder, m: Any, y: Any, rowvar: bool) -> Any:
    """A row for each variable."""
    given: list[Any] = [r.lift(each) for each in (m, y) if each is not None]
    rows = np.vstack([each if rowvar else each.T for each in given])
    return rows - np.mean(rows, 1, keepdims=True)


@traces(np.cov)
def _cov(
    r: Recorder, m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: Any = None
) -> Any:
    rows = _centred(r, m, y, rowvar)
    return np.squeeze(rows @ rows.T / (rows.shape[1] - (int(not bias) if ddof is None else ddof)))


@traces(np.corrcoef)
def _corrcoef(r: Recorder, x: Any, y: Any = None, rowvar: bool = True) -> Any:
    rows = _centred(r, x, y, rowvar)
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return np.squeeze(units @ units.T)


@traces(np.nansum)
def _nansum(r: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    x: Any = r.lift(a)
    return np.sum(np.where(np.isnan(x), 0, x), axis, keepdims=keepdims)


@traces(np.nanmean)
def _nanmean(r: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    x: Any = r.lift(a)
    count = np.sum(np.where(np.isnan(x), 0.0, 1.0), axis, keepdims=keepdims)
    return _nansum(r, x, axis, keepdims=keepdims) / count


@traces(np.vander)
def _vander(r: Recorder, x: Any, N: Any = None, increasing: bool = False) -> Any:
    points: Any = r.lift(x)
    powers = arange(r, points.shape[0] if N is None else N)
    return points[:, None] ** (powers if increasing else powers[::-1])
