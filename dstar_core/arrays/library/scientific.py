"""SciPy's functions that are not ufuncs. They are entered by name, so SciPy is not imported."""

import math

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.creation import eye
from dstar_core.arrays.library.operands import array, filled, floats
from dstar_core.arrays.library.registry import traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.ir.primitive import Array
from dstar_core.primitives.algebra import flipped
from dstar_core.primitives.exponential import EXPM

Axes = int | tuple[int, ...] | None


def _peak(x: Array, axis: Axes) -> Array:
    """A shift that keeps `exp` in range. It cancels exactly, so it needs no slope."""
    peak = np.max(x, axis, keepdims=True)
    return ops.FROZEN(np.where(np.isfinite(peak), peak, 0.0))


@traces("scipy.special.logsumexp")
def _logsumexp(
    r: Recorder, a: object, axis: Axes = None, b: object = None, keepdims: bool = False
) -> Array:
    x = 1.0 * array(r, a)
    peak = _peak(x if b is None else np.where(array(r, b) == 0, -math.inf, x), axis)
    # Only an entry of weight 0 can lie above the peak; it must not overflow.
    terms = np.exp(x - peak) if b is None else array(r, b) * np.exp(np.minimum(x - peak, 700.0))
    result: Array = np.log(np.sum(terms, axis, keepdims=True)) + peak
    return result if keepdims else np.squeeze(result, axis)


@traces("scipy.special.softmax")
def _softmax(r: Recorder, x: object, axis: Axes = None) -> Array:
    terms = np.exp(array(r, x) - _peak(array(r, x), axis))
    return array(r, np.divide(terms, np.sum(terms, axis, keepdims=True)))


@traces("scipy.special.log_softmax")
def _log_softmax(r: Recorder, x: object, axis: Axes = None) -> Array:
    shifted = array(r, x) - _peak(array(r, x), axis)
    return array(r, np.subtract(shifted, np.log(np.sum(np.exp(shifted), axis, keepdims=True))))


@traces("scipy.special.polygamma")
def _polygamma(r: Recorder, n: object, x: object) -> Array:
    if r.holds_traced(n) and r.lift(n).instruction.is_real:
        raise r.refusal("the order of `polygamma` must be an integer")
    return array(r, r.operate(ops.POLYGAMMA, n, x))


@traces("scipy.linalg.cholesky")
def _cholesky(r: Recorder, a: object, lower: bool = False, *, check_finite: bool = True) -> Array:
    x = array(r, a)
    return ops.CHOLESKY(x) if lower else flipped(ops.CHOLESKY(flipped(x)))


@traces("scipy.linalg.solve")
def _solve(
    r: Recorder,
    a: object,
    b: object,
    lower: bool = False,
    *,
    check_finite: bool = True,
    assume_a: str | None = None,
) -> Array:
    if assume_a in ("sym", "symmetric", "pos", "positive definite"):  # it reads one triangle
        a = _half(r, a, lower) + flipped(_half(r, a, lower, 1))
    elif assume_a not in (None, "gen", "general"):
        raise r.unsupported(f"`solve` with assume_a={assume_a!r}")
    return np.linalg.solve(array(r, a), array(r, b))


traces("scipy.linalg.inv")(lambda r, a, *, check_finite=True: r.record(ops.INV, (a,)))
traces("scipy.linalg.det")(lambda r, a, *, check_finite=True: r.record(ops.DET, (a,)))
traces("scipy.linalg.expm")(lambda r, A: EXPM(floats(r, A)))


def _half(r: Recorder, a: object, lower: bool, k: int = 0) -> Array:
    x = array(r, a)
    return np.tril(x, -k) if lower else np.triu(x, k)


@traces("scipy.linalg.solve_triangular")
def _solve_triangular(
    r: Recorder,
    a: object,
    b: object,
    trans: int | str = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    *,
    check_finite: bool = True,
) -> Array:
    half = _half(r, a, lower, int(unit_diagonal))
    half = half + array(r, eye(r, half.shape[0])) if unit_diagonal else half
    return _solve(r, half if trans in (0, "N") else half.T, b)


@traces("scipy.linalg.cho_factor")
def _cho_factor(
    r: Recorder, a: object, lower: bool = False, *, check_finite: bool = True
) -> tuple[Array, bool]:
    """SciPy leaves the other triangle undefined."""
    return _cholesky(r, a, lower), lower


@traces("scipy.linalg.cho_solve")
def _cho_solve(
    r: Recorder, c_and_lower: tuple[object, bool], b: object, *, check_finite: bool = True
) -> Array:
    half = _half(r, *c_and_lower)
    factor = half if c_and_lower[1] else half.T
    return _solve(r, factor.T, _solve(r, factor, b))


@traces("scipy.linalg.norm")
def _norm(
    r: Recorder,
    a: object,
    ord: object = None,
    axis: Axes = None,
    keepdims: bool = False,
    check_finite: bool = True,
) -> Array:
    return array(r, r.call(np.linalg.norm, (a, ord, axis, keepdims), {}))


@traces("scipy.linalg.block_diag")
def _block_diag(r: Recorder, *arrs: object) -> Array:
    blocks = [np.atleast_2d(1.0 * array(r, each)) for each in arrs]
    return np.block(
        [
            [
                a if i == j else filled(r, (a.shape[0], b.shape[1]), 0.0)
                for j, b in enumerate(blocks)
            ]
            for i, a in enumerate(blocks)
        ]
    )
