"""The QR decomposition, and the least squares and pseudo-inverses that are made from it.

They have derivatives at full rank only. Elsewhere their results are NaN.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.creation import eye
from dstar_core.arrays.library.operands import array, filled, floats
from dstar_core.arrays.library.registry import traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.ir.primitive import Array, Operand
from dstar_core.primitives.algebra import flipped
from dstar_core.primitives.orthogonal import QR_Q, QR_R, triangular_inverse

EPSILON = float(np.finfo(float).eps)
DEPENDENT = 1e-13  # of a column: what rounding may leave of one that is a sum of the others
FEWEST_REFLECTIONS = 0.5  # each reflection adds a factor from 1 to 2, and a skipped one a factor 0


class Factors(NamedTuple):
    Q: Array
    R: Array


def _matrices(r: Recorder, a: object) -> Array:
    x = floats(r, a)
    if x.ndim < 2:
        raise np.linalg.LinAlgError("the array must have at least two axes")
    return x


def _one_where(holds: Array) -> Array:
    """A factor that makes a result and all its derivatives NaN where a test fails."""
    return np.where(holds, 1.0, math.nan)


def _are_independent(triangle: Array) -> Array:
    """Whether each column stands clear of those before it."""
    squares = triangle * triangle
    is_clear = np.einsum("...ii->...i", squares) > DEPENDENT**2 * np.sum(squares, -2)
    return cast(Array, np.all(is_clear, -1))


def _decomposed(r: Recorder, a: object, is_complete: bool) -> Factors:
    x = _matrices(r, a)
    m, n = x.shape[-2:]
    tall = x if m >= n else x[..., :m]
    q, triangle = QR_Q(tall), QR_R(tall)
    validity = _one_where(_are_independent(triangle))[..., None, None]
    if tall is not x:
        triangle = np.concatenate([triangle, flipped(q) @ x[..., m:]], -1)
    elif is_complete and m > n:
        q = np.concatenate([q, _complement(r, q)], -1)
        triangle = np.concatenate([triangle, filled(r, (*x.shape[:-2], m - n, n), 0.0)], -2)
    return Factors(q * validity, triangle * validity)


def _complement(r: Recorder, q: Array) -> Array:
    """The columns that LAPACK's reflections add to q. They are NaN where it skipped a reflection.

    Yamamoto's form of the product of the reflections: Ballard and others, "Reconstructing
    Householder vectors from tall-skinny QR" (2015).
    """
    m, n = q.shape[-2:]
    identity = array(r, eye(r, m))
    moved = q - identity[:, :n]
    top = flipped(moved[..., :n, :])
    is_regular = (np.linalg.det(top) ** 2 > FEWEST_REFLECTIONS**2)[..., None, None]
    solved = np.linalg.solve(np.where(is_regular, top, identity[:n, :n]), flipped(q[..., n:, :]))
    return array(r, np.multiply(identity[:, n:] + moved @ solved, _one_where(is_regular)))


@traces(np.linalg.qr)
def _qr(r: Recorder, a: object, mode: str = "reduced") -> Factors | Array:
    if mode not in ("reduced", "complete", "r"):
        raise r.unsupported(f"`qr` with the mode {mode!r}")
    factors = _decomposed(r, a, mode == "complete")
    return factors.R if mode == "r" else factors


@traces("scipy.linalg.qr")
def _scipy_qr(
    r: Recorder, a: object, *, mode: str = "full", pivoting: bool = False, check_finite: bool = True
) -> tuple[Array, ...]:
    if pivoting or mode not in ("full", "economic", "r"):
        raise r.unsupported("`qr` with pivoting" if pivoting else f"`qr` with the mode {mode!r}")
    return _decomposed(r, a, mode != "economic")[mode == "r" :]


def _pseudo_inverse(r: Recorder, x: Array, share: Operand, floor: Operand = 0.0) -> Array:
    """NaN where a singular value may be below `floor`, or below this share of the largest.

    Frobenius' norms of R and its inverse bound the largest and the least singular value.
    """
    m, n = x.shape[-2:]
    if m < n:
        return flipped(_pseudo_inverse(r, flipped(x), share, floor))
    triangle = QR_R(x)
    inverse = triangular_inverse(triangle)
    largest, reciprocal = (np.sqrt(np.sum(each * each, (-2, -1))) for each in (triangle, inverse))
    cutoff = floor + (share + DEPENDENT + EPSILON * array(r, m)) * largest
    has_full_rank = np.logical_and(_are_independent(triangle), cutoff * reciprocal < 1.0)
    return array(
        r, np.multiply(inverse @ flipped(QR_Q(x)), _one_where(has_full_rank)[..., None, None])
    )


@traces(np.linalg.pinv)
def _pinv(
    r: Recorder,
    a: object,
    rcond: Operand | None = None,
    hermitian: bool = False,
    *,
    rtol: Operand | None = None,
) -> Array:
    x = _matrices(r, a)
    if hermitian:  # NumPy then reads the lower triangle
        x = np.tril(x) + flipped(np.tril(x, -1))
    share = rtol if rcond is None else rcond
    return _pseudo_inverse(r, x, 0.0 if share is None else share)


@traces("scipy.linalg.pinv")
def _scipy_pinv(
    r: Recorder,
    a: object,
    *,
    atol: Operand | None = None,
    rtol: Operand | None = None,
    check_finite: bool = True,
) -> Array:
    share, floor = (0.0 if each is None else each for each in (rtol, atol))
    return _pseudo_inverse(r, _matrices(r, a), share, floor)


def _least_squares(r: Recorder, a: object, b: object, share: Operand) -> list[Array]:
    """The solution, the squared residual of each column, the rank and the singular values."""
    x, y = _matrices(r, a), floats(r, b)
    if x.ndim > 2 or y.ndim > 2:
        raise r.unsupported("`lstsq` of a stack of matrices")
    (m, n), share = x.shape, np.where(array(r, share) < 0, EPSILON, share)
    solution = _pseudo_inverse(r, x, share) @ y
    misfit = y - x @ solution
    residuals = np.sum(misfit * misfit, 0) if m > n else np.zeros(0)
    values = ops.SVD_S(QR_R(x if m >= n else x.T))
    return [solution, residuals, np.sum(values > share * values[0]), values]


@traces(np.linalg.lstsq)
def _lstsq(r: Recorder, a: object, b: object, rcond: Operand | None = None) -> tuple[Array, ...]:
    m, n = _matrices(r, a).shape[-2:]
    share = EPSILON * array(r, max(m, n)) if rcond is None else rcond
    solution, residuals, *rest = _least_squares(r, a, b, share)
    return solution, residuals.reshape(-1), *rest


@traces("scipy.linalg.lstsq")
def _scipy_lstsq(
    r: Recorder, a: object, b: object, cond: Operand | None = None, *, check_finite: bool = True
) -> tuple[Array, ...]:
    return tuple(_least_squares(r, a, b, EPSILON if cond is None else cond))
