"""Tests, rounding, selection and order.

Where the program must hold everywhere, these are computed from comparisons. Where it need only
hold near the traced point, a position is simply the one found there.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.grids import arange
from dstar_core.arrays.library.registry import RULES, along, numpy_functions, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.ir.sizes import is_open

LONGEST_SORT = 16


def _arrays(r: Recorder, *values: Any) -> list[Any]:
    return [r.lift(each) for each in values]


def _with_axis(r: Recorder, a: Any, axis: int | None) -> tuple[Any, int]:
    """No axis means the flattened array."""
    x = r.lift(a) if axis is not None else r.lift(a).reshape(-1)
    return x, (axis or 0) % x.ndim


def _within(a: Any, b: Any, tolerance: Any) -> Any:
    """An infinity is close only to itself."""
    gap = abs(a - b)
    return np.logical_or(a == b, np.logical_and(gap <= tolerance, gap < math.inf))


@traces(np.isclose)
def _isclose(
    r: Recorder, a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False
) -> Any:
    x, y = _arrays(r, a, b)
    close = _within(1.0 * x, y, atol + rtol * abs(1.0 * y))
    return np.logical_or(close, np.logical_and(x != x, y != y)) if equal_nan else close


@traces(np.allclose)
def _allclose(
    r: Recorder, a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False
) -> Any:
    return np.all(_isclose(r, a, b, rtol, atol, equal_nan))


@traces(math.isclose)
def _scalars_close(r: Recorder, a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    x, y = _arrays(r, a, b)
    return _within(x, y, np.maximum(rel_tol * np.maximum(abs(x), abs(y)), abs_tol))


@traces(np.array_equal)
def _array_equal(r: Recorder, a1: Any, a2: Any) -> Any:
    x, y = _arrays(r, a1, a2)
    return x.shape == y.shape and np.all(x == y)


@traces(np.count_nonzero)
def _count_nonzero(r: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(r.operate(ops.NOT_EQUAL, a, 0), axis, keepdims=keepdims)


@traces(np.round, np.around)
def _round(r: Recorder, a: Any, decimals: Any = 0) -> Any:
    (x,), digits = _arrays(r, a), r.count_from(decimals)
    scale = 10.0 ** abs(digits)
    rounded = np.rint(x / scale) * scale if digits < 0 else np.rint(x * scale) / scale
    return rounded.astype(x.dtype, copy=False)


@traces(np.select)
def _select(r: Recorder, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    pairs = reversed(list(zip(condlist, choicelist, strict=True)))
    return reduce(lambda otherwise, pair: r.operate(ops.WHERE, *pair, otherwise), pairs, default)


@traces(np.nan_to_num)
def _nan_to_num(
    r: Recorder, x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    (a,) = _arrays(r, x)
    if not a.instruction.is_real:
        return a.copy() if copy else a
    largest = float(np.finfo(a.dtype).max)
    fills = [nan, largest if posinf is None else posinf, -largest if neginf is None else neginf]
    result = _select(r, [np.isnan(a), a == math.inf, a == -math.inf], fills, a)
    if copy or not a.ndim:
        return result
    r.writable(x)[...] = result
    return x


def _decided(function: Any, r: Recorder, *arguments: Any, **options: Any) -> Any:
    """A function with a discrete result, which is constant near the traced point."""
    what = f"`{function.__name__}`"

    def plain(value: Any) -> Any:
        return r.decide(r.lift(value), what) if r.holds_traced(value) else value

    return function(*map(plain, arguments), **{k: plain(v) for k, v in options.items()})


def _position(function: Any) -> Callable[[Any], Any]:
    """Enters a rule that is needed only where the program must hold everywhere."""

    def enter(rule: Any) -> Any:
        def either(r: Recorder, *arguments: Any, **options: Any) -> Any:
            chosen = partial(_decided, function) if r.follow_branches else rule
            return chosen(r, *arguments, **options)

        RULES[function] = either
        return rule

    return enter


@_position(np.argmax)
def _argmax(r: Recorder, a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    """The first of the largest entries, or the first NaN."""
    x, at = _with_axis(r, a, axis)
    wins = np.logical_or(x == np.max(x, at, keepdims=True), x != x)
    places = arange(r, x.shape[at]).reshape((-1,) + (1,) * (x.ndim - 1 - at))
    first = np.min(r.operate(ops.WHERE, wins, places, x.shape[at]), at, keepdims=keepdims)
    return first.reshape((1,) * r.lift(a).ndim) if keepdims and axis is None else first


@_position(np.argmin)
def _argmin(r: Recorder, a: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    return _argmax(r, -1.0 * r.lift(a), axis, keepdims=keepdims)


@_position(np.searchsorted)
def _searchsorted(r: Recorder, a: Any, v: Any, side: str = "left") -> Any:
    table, x = _arrays(r, a, v)
    return np.sum(table < x[..., None] if side == "left" else table <= x[..., None], -1)


@_position(np.digitize)
def _digitize(r: Recorder, x: Any, bins: Any, right: bool = False) -> Any:
    (edges,) = _arrays(r, bins)
    below = _searchsorted(r, edges, x, "left" if right else "right")
    return np.where(edges[0] <= edges[-1], below, edges.shape[0] - below)


def _sorted(r: Recorder, x: Any, axis: int) -> tuple[list[Any], list[Any]]:
    """The entries in order, and their places: stable, by exchanges of neighbours. NaN goes last."""
    n = x.shape[axis]
    if is_open(n) or n > LONGEST_SORT:
        raise r.refusal(
            f"code can sort at most {LONGEST_SORT} entries that depend on an argument; pass in "
            "their order as an `integer` input, and index by it"
        )
    keys = [along(x, axis, i) for i in range(n)]
    places = [r.full(key.shape, i) for i, key in enumerate(keys)]
    for sweep in range(n):
        for i in range(sweep % 2, n - 1, 2):
            swap = np.logical_or(keys[i] > keys[i + 1], np.isnan(keys[i]))
            for row in (keys, places):
                a, b = row[i : i + 2]
                row[i : i + 2] = r.operate(ops.WHERE, swap, b, a), r.operate(ops.WHERE, swap, a, b)
    return keys, places


@_position(np.argsort)
def _argsort(r: Recorder, a: Any, axis: int | None = -1, kind: Any = None) -> Any:
    x, at = _with_axis(r, a, axis)
    return np.stack(_sorted(r, x, at)[1], at)


@traces(np.sort)
def _sort(r: Recorder, a: Any, axis: int | None = -1, kind: Any = None) -> Any:
    x, at = _with_axis(r, a, axis)
    if not x.example.size:
        return x.copy()
    if r.follow_branches:
        return np.take_along_axis(x, np.argsort(x, at, "stable"), at)
    return np.stack(_sorted(r, x, at)[0], at)


@traces(np.median)
def _median(r: Recorder, a: Any, axis: int | None = None) -> Any:
    x, at = _with_axis(r, a, axis)
    ordered, n = _sort(r, x, at), x.shape[at]
    low, high, last = (along(ordered, at, i) for i in ((n - 1) // 2, n // 2, -1))
    return np.where(np.isnan(last), math.nan, low if n % 2 else (low + high) / 2)


for _function in numpy_functions("nonzero flatnonzero argwhere"):
    RULES[_function] = partial(_decided, _function)
