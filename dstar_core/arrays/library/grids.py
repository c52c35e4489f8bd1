"""Arrays made from counts: ranges, windows and tables of indices."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from dstar_core import primitives as ops
from dstar_core.arrays.library.registry import RULES, numpy_functions, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced, examples
from dstar_core.ir.primitive import Array, Operand, Primitive, compute
from dstar_core.ir.sizes import Size, example_of, greatest, is_open, is_size

Bound = Traced | Size | float


def _made(r: Recorder, op: Primitive, *params: object) -> Traced | Array:
    """Traced only where a size is open."""
    return r.record(op, (), *params) if is_open(*params) else compute(op, (), params)


@traces(np.linspace)
def _linspace(
    r: Recorder,
    start: Operand,
    stop: Operand,
    num: object = 50,
    endpoint: bool = True,
    *,
    dtype: DTypeLike = float,
) -> Traced:
    shares = r.lift(_made(r, ops.SHARES, r.count_from(num), bool(endpoint)))
    points = r.lift(start + np.multiply.outer(shares, stop - 1.0 * r.lift(start)))
    return (points if np.dtype(dtype).kind == "f" else r.operate(ops.FLOOR, points)).astype(
        dtype, copy=False
    )


@traces(np.arange)
def arange(
    r: Recorder,
    start: Bound,
    stop: Bound | None = None,
    step: Bound = 1,
    dtype: DTypeLike | None = None,
) -> Traced | Array:
    start, stop = (0, start) if stop is None else (start, stop)
    kind = np.result_type(*examples((start, stop, step)))
    places = _made(r, ops.ARANGE, _count(r, start, stop, step))
    for op, bound, neutral in ((ops.MULTIPLY, step, 1), (ops.ADD, start, 0)):
        if r.holds_traced(bound) or (r.holds_traced(places) and bound != neutral):
            places = r.operate(op, bound, places)
        elif bound != neutral:
            places = compute(op, (bound, places))  # type: ignore[arg-type]
    return places.astype(dtype or kind, copy=False)


def _count(r: Recorder, start: Bound, stop: Bound, step: Bound) -> Size:
    def whole(bound: Bound, rounded: Callable[[float], int]) -> Size | None:
        if isinstance(bound, float):
            return rounded(bound)
        return r.count_from(bound) if is_size(examples(bound)) else None

    # With a whole step, the fraction of one bound makes no difference.
    by = whole(step, int) if examples(step) % 1 == 0 else None
    if by is not None and not (isinstance(start, float) and isinstance(stop, float)):
        rises = example_of(by) > 0
        first = whole(start, math.floor if rises else math.ceil)
        end = whole(stop, math.ceil if rises else math.floor)
        if first is not None and end is not None:
            span, stride = (end - first, by) if by > 0 else (first - end, -by)
            return greatest((span + stride - 1) // stride, 0)
    steps = r.operate(ops.CEIL, (r.lift(stop) - start) / step).astype(int)
    return r.count_from(r.operate(ops.MAXIMUM, steps, 0))  # type: ignore[no-any-return]


@traces(np.logspace)
def _logspace(
    r: Recorder,
    start: Operand,
    stop: Operand,
    num: object = 50,
    endpoint: bool = True,
    base: Operand = 10.0,
) -> Traced:
    if r.lift(base).ndim:
        raise r.refusal("the base of `logspace` must be one number")
    return r.operate(ops.POWER, base, _linspace(r, start, stop, num, endpoint))


@traces(np.geomspace)
def _geomspace(
    r: Recorder, start: Operand, stop: Operand, num: object = 50, endpoint: bool = True
) -> Traced:
    return r.lift(start * np.exp(_linspace(r, 0.0, np.log(stop / r.lift(start)), num, endpoint)))


@traces(np.tri)
def tri(
    r: Recorder, N: Bound, M: Bound | None = None, k: int = 0, dtype: DTypeLike = float
) -> Traced:
    rows, columns = arange(r, N), r.lift(arange(r, N if M is None else M))
    return (columns - rows[:, None] <= k).astype(dtype, copy=False)


def _pairs(op: Primitive, r: Recorder, n: object, k: object = 0) -> tuple[Traced | Array, ...]:
    both = _made(r, op, *r.shape_from((n, k)))
    return both[0], both[1]


def _pairs_from(
    op: Primitive, r: Recorder, arr: object, k: object = 0
) -> tuple[Traced | Array, ...]:
    rows, columns = r.lift(arr).shape
    if rows == columns:
        return _pairs(op, r, rows, k)
    return getattr(np, op.name)(int(rows), k, int(columns))  # type: ignore[no-any-return]


for _op in (ops.TRIU_INDICES, ops.TRIL_INDICES):
    RULES[getattr(np, _op.name)] = partial(_pairs, _op)
    RULES[getattr(np, _op.name + "_from")] = partial(_pairs_from, _op)
traces(np.diag_indices)(lambda r, n, ndim=2: (arange(r, n),) * ndim)
traces(np.diag_indices_from)(lambda r, arr: (arange(r, r.lift(arr).shape[0]),) * r.lift(arr).ndim)
for _function in numpy_functions("bartlett blackman hamming hanning"):
    RULES[_function] = lambda r, M, *, _name=_function.__name__: _made(
        r, ops.WINDOW, _name, r.count_from(M)
    )


@traces(np.fft.fftfreq)
def _frequencies(r: Recorder, n: object, d: Operand = 1.0) -> Traced:
    count = r.count_from(n)
    places = r.lift(arange(r, count))
    return r.operate(ops.WHERE, places < (count + 1) // 2, places, places - count) / (  # type: ignore[no-any-return]
        r.lift(d) * count
    )


@traces(np.fft.rfftfreq)
def _real_frequencies(r: Recorder, n: object, d: Operand = 1.0) -> Traced:
    count = r.count_from(n)
    return r.lift(arange(r, count // 2 + 1)) / (r.lift(d) * count)  # type: ignore[no-any-return]
