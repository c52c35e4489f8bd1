"""SciPy's functions that are not ufuncs. They are entered by name, so SciPy is not imported."""

import math
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.creation import eye
from dstar_core.arrays.library.registry import traces
from dstar_core.arrays.recorder import Recorder


def _peak(r: Recorder, x: Any, axis: Any) -> Any:
    """A shift that keeps `exp` in range. It cancels exactly, so it needs no slope."""
    peak = np.max(x, axis, keepdims=True)
    return r.operate(ops.FROZEN, np.where(np.isfinite(peak), peak, 0.0))


@traces("scipy.special.logsumexp")
def _logsumexp(r: Recorder, a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    x: Any = 1.0 * r.lift(a)
    peak = _peak(r, x if b is None else np.where(r.lift(b) == 0, -math.inf, x), axis)
    # Only an entry of weight 0 can lie above the peak; it must not overflow.
    terms = np.exp(x - peak) if b is None else b * np.exp(np.minimum(x - peak, 700.0))
    result = np.log(np.sum(terms, axis, keepdims=True)) + peak
    return result if keepdims else np.squeeze(result, axis)


@traces("scipy.special.softmax")
def _softmax(r: Recorder, x: Any, axis: Any = None) -> Any:
    terms = np.exp(r.lift(x) - _peak(r, r.lift(x), axis))
    return terms / np.sum(terms, axis, keepdims=True)


@traces("scipy.special.log_softmax")
def _log_softmax(r: Recorder, x: Any, axis: Any = None) -> Any:
    shifted = r.lift(x) - _peak(r, r.lift(x), axis)
    return shifted - np.log(np.sum(np.exp(shifted), axis, keepdims=True))


@traces("scipy.special.polygamma")
def _polygamma(r: Recorder, n: Any, x: Any) -> Any:
    if r.holds_traced(n) and r.lift(n).instruction.is_real:
        raise r.refusal("the order of `polygamma` must be an integer")
    return r.operate(ops.POLYGAMMA, n, x)


@traces("scipy.linalg.cholesky")
def _cholesky(r: Recorder, a: Any, lower: bool = False, *, check_finite: bool = True) -> Any:
    x = r.lift(a)
    factor = r.record(ops.CHOLESKY, (x if lower else x.mT,))
    return factor if lower else factor.mT


@traces("scipy.linalg.solve")
def _solve(
    r: Recorder,
    a: Any,
    b: Any,
    lower: bool = False,
    *,
    check_finite: bool = True,
    assume_a: str | None = None,
) -> Any:
    if assume_a in ("sym", "symmetric", "pos", "positive definite"):  # it reads one triangle
        a = _half(r, a, lower) + _half(r, a, lower, 1).mT
    elif assume_a not in (None, "gen", "general"):
        raise r.unsupported(f"`solve` with assume_a={assume_a!r}")
    return r.call(np.linalg.solve, (a, b), {})


traces("scipy.linalg.inv")(lambda r, a, *, check_finite=True: r.record(ops.INV, (a,)))
traces("scipy.linalg.det")(lambda r, a, *, check_finite=True: r.record(ops.DET, (a,)))


def _half(r: Recorder, a: Any, lower: bool, k: int = 0) -> Any:
    x: Any = r.lift(a)
    return np.tril(x, -k) if lower else np.triu(x, k)


@traces("scipy.linalg.solve_triangular")
def _solve_triangular(
    r: Recorder,
    a: Any,
    b: Any,
    trans: Any = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    *,
    check_finite: bool = True,
) -> Any:
    half = _half(r, a, lower, int(unit_diagonal))
    half = half + eye(r, half.shape[0]) if unit_diagonal else half
    return _solve(r, half if trans in (0, "N") else half.T, b)


@traces("scipy.linalg.cho_factor")
def _cho_factor(r: Recorder, a: Any, lower: bool = False, *, check_finite: bool = True) -> Any:
    """SciPy leaves the other triangle undefined."""
    return _cholesky(r, a, lower), lower


@traces("scipy.linalg.cho_solve")
def _cho_solve(r: Recorder, c_and_lower: Any, b: Any, *, check_finite: bool = True) -> Any:
    half = _half(r, *c_and_lower)
    factor = half if c_and_lower[1] else half.T
    return _solve(r, factor.T, _solve(r, factor, b))


@traces("scipy.linalg.norm")
def _norm(
    r: Recorder,
    a: Any,
    ord: Any = None,
    axis: Any = None,
    keepdims: bool = False,
    check_finite: bool = True,
) -> Any:
    return r.call(np.linalg.norm, (a, ord, axis, keepdims), {})


@traces("scipy.linalg.block_diag")
def _block_diag(r: Recorder, *arrs: Any) -> Any:
    blocks: list[Any] = [np.atleast_2d(1.0 * r.lift(each)) for each in arrs]
    return np.block(
        [
            [a if i == j else r.full((a.shape[0], b.shape[1]), 0.0) for j, b in enumerate(blocks)]
            for i, a in enumerate(blocks)
        ]
    )
