"""Tests, rounding, selection and order.

Where the program must hold everywhere, these are computed from comparisons. Where it need only
hold near the traced point, a position is simply the one found there.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dstar_core import primitives as ops
from dstar_core.arrays.library.grids import arange
from dstar_core.arrays.library.registry import RULES, along, numpy_functions, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Operand
from dstar_core.ir.sizes import is_open
from dstar_core.primitives.order import ARGSORT, SEARCHSORTED

LONGEST_SORT = 16
LONGEST_SCAN, FEWEST_BISECTED = 16, 64  # entries of a table, and values that are sought in it


def _arrays(r: Recorder, *values: object) -> list[Traced]:
    return [r.lift(each) for each in values]


def _with_axis(r: Recorder, a: object, axis: int | None) -> tuple[Traced, int]:
    """The array and a non-negative axis. With no axis, the array is flattened."""
    x = r.lift(a) if axis is not None else r.lift(a).reshape(-1)
    return x, (axis or 0) % x.ndim


def _within(a: Traced, b: Traced, tolerance: Traced | Operand) -> ArrayLike:
    """Whether a and b differ by at most the tolerance. An infinity is close only to itself."""
    gap = abs(a - b)
    return np.logical_or(a == b, np.logical_and(gap <= tolerance, gap < math.inf))


@traces(np.isclose)
def _isclose(
    r: Recorder,
    a: object,
    b: object,
    rtol: Traced | float = 1e-5,
    atol: Traced | float = 1e-8,
    equal_nan: bool = False,
) -> ArrayLike:
    x, y = _arrays(r, a, b)
    close = _within(1.0 * x, y, atol + rtol * abs(1.0 * y))
    return np.logical_or(close, np.logical_and(x != x, y != y)) if equal_nan else close


@traces(np.allclose)
def _allclose(
    r: Recorder,
    a: object,
    b: object,
    rtol: Traced | float = 1e-5,
    atol: Traced | float = 1e-8,
    equal_nan: bool = False,
) -> object:
    return np.all(_isclose(r, a, b, rtol, atol, equal_nan))


@traces(math.isclose)
def _scalars_close(
    r: Recorder,
    a: object,
    b: object,
    *,
    rel_tol: Traced | float = 1e-9,
    abs_tol: Traced | float = 0.0,
) -> object:
    x, y = _arrays(r, a, b)
    return _within(x, y, np.maximum(rel_tol * np.maximum(abs(x), abs(y)), abs_tol))


@traces(np.array_equal)
def _array_equal(r: Recorder, a1: object, a2: object) -> object:
    x, y = _arrays(r, a1, a2)
    return x.shape == y.shape and np.all(x == y)


@traces(np.count_nonzero)
def _count_nonzero(
    r: Recorder, a: object, axis: int | tuple[int, ...] | None = None, *, keepdims: bool = False
) -> object:
    return np.sum(r.operate(ops.NOT_EQUAL, a, 0), axis, keepdims=keepdims)


@traces(np.round, np.around)
def _round(r: Recorder, a: object, decimals: object = 0) -> object:
    (x,), digits = _arrays(r, a), r.count_from(decimals)
    scale = 10.0 ** abs(digits)
    rounded = np.rint(x / scale) * scale if digits < 0 else np.rint(x * scale) / scale
    return rounded.astype(x.dtype, copy=False)


@traces(np.select)
def _select(
    r: Recorder, condlist: Iterable[object], choicelist: Iterable[object], default: object = 0
) -> object:
    pairs = reversed(list(zip(condlist, choicelist, strict=True)))
    return reduce(lambda otherwise, pair: r.operate(ops.WHERE, *pair, otherwise), pairs, default)


@traces(np.nan_to_num)
def _nan_to_num(
    r: Recorder,
    x: object,
    copy: bool = True,
    nan: object = 0.0,
    posinf: object = None,
    neginf: object = None,
) -> object:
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


def _decided(
    function: Callable[..., object], r: Recorder, *arguments: object, **options: object
) -> object:
    """A function with a discrete result, which is constant near the traced point."""
    what = f"`{function.__name__}`"

    def plain(value: object) -> object:
        return r.decide(r.lift(value), what) if r.holds_traced(value) else value

    return function(*map(plain, arguments), **{k: plain(v) for k, v in options.items()})


def _position(
    function: Callable[..., object],
) -> Callable[[Callable[..., object]], Callable[..., object]]:
    """Registers a rule for a position. Near one point, the position found there is used."""

    def enter(rule: Callable[..., object]) -> Callable[..., object]:
        def either(r: Recorder, *arguments: object, **options: object) -> object:
            chosen = partial(_decided, function) if r.follow_branches else rule
            return chosen(r, *arguments, **options)

        RULES[function] = either
        return rule

    return enter


@_position(np.argmax)
def _argmax(r: Recorder, a: object, axis: int | None = None, *, keepdims: bool = False) -> object:
    """The first of the largest entries, or the first NaN."""
    x, at = _with_axis(r, a, axis)
    wins = np.logical_or(x == np.max(x, at, keepdims=True), x != x)
    places = arange(r, x.shape[at]).reshape((-1,) + (1,) * (x.ndim - 1 - at))
    first = np.min(r.operate(ops.WHERE, wins, places, x.shape[at]), at, keepdims=keepdims)
    return first.reshape((1,) * r.lift(a).ndim) if keepdims and axis is None else first


@_position(np.argmin)
def _argmin(r: Recorder, a: object, axis: int | None = None, *, keepdims: bool = False) -> object:
    return _argmax(r, -1.0 * r.lift(a), axis, keepdims=keepdims)


def bisects(r: Recorder, table: Traced, sought: Traced) -> bool:
    """Whether the code should call NumPy, and not compare each value with the whole table."""
    is_large = table.example.size > LONGEST_SCAN and sought.example.size >= FEWEST_BISECTED
    return r.takes_long_axes and is_large


@_position(np.searchsorted)
def _searchsorted(r: Recorder, a: object, v: object, side: str = "left") -> object:
    table, x = _arrays(r, a, v)
    if bisects(r, table, x):
        return r.record(SEARCHSORTED, (table, x), side)
    return _count_below(table, x, side)


def _count_below(table: Traced, x: Traced, side: str) -> object:
    return np.sum(table < x[..., None] if side == "left" else table <= x[..., None], -1)


@_position(np.digitize)
def _digitize(r: Recorder, x: object, bins: object, right: bool = False) -> object:
    (edges,) = _arrays(r, bins)
    below = _count_below(edges, r.lift(x), "left" if right else "right")  # the edges may fall
    return np.where(edges[0] <= edges[-1], below, edges.shape[0] - below)  # type: ignore[call-overload, operator]


def _is_sorted_by_numpy(r: Recorder, x: Traced, axis: int) -> bool:
    return r.takes_long_axes and (is_open(x.shape[axis]) or x.shape[axis] > LONGEST_SORT)


def _sorted(r: Recorder, x: Traced, axis: int) -> tuple[list[Traced], list[Traced]]:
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
def _argsort(r: Recorder, a: object, axis: int | None = -1, kind: str | None = None) -> object:
    x, at = _with_axis(r, a, axis)
    if _is_sorted_by_numpy(r, x, at):
        rows: Any = x
        return np.moveaxis(ARGSORT(np.moveaxis(rows, at, 0)), 0, at)
    return np.stack(_sorted(r, x, at)[1], at)


@traces(np.sort)
def _sort(r: Recorder, a: Any, axis: int | None = -1, kind: Any = None) -> Any:
    x, at = _with_axis(r, a, axis)
    if not x.example.size:
        return x.copy()
    if r.follow_branches or _is_sorted_by_numpy(r, x, at):
        return np.take_along_axis(x, np.argsort(x, at, "stable"), at)
    return np.stack(_sorted(r, x, at)[0], at)


@traces(np.median)
def _median(r: Recorder, a: object, axis: int | None = None) -> object:
    x, at = _with_axis(r, a, axis)
    ordered, n = _sort(r, x, at), x.shape[at]
    low, high, last = (along(ordered, at, i) for i in ((n - 1) // 2, n // 2, -1))
    middle = low if not is_open(n) and n % 2 else (low + high) / 2
    return np.where(np.isnan(last), math.nan, middle)


for _function in numpy_functions("nonzero flatnonzero argwhere"):
    RULES[_function] = partial(_decided, _function)
