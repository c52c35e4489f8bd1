"""The reduced QR decomposition of stacks of matrices that have no more columns than rows.

The rules are those of Walter, Lehmann and Lamour, "On evaluating higher-order derivatives of the
QR decomposition of tall matrices with full column rank in forward and reverse mode algorithmic
differentiation" (2012). They need full rank, which the library's rules test.
"""

from functools import partial

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array, Primitive, Scalars, Step, each_argument
from dstar_core.primitives.algebra import INV, flipped, left, right
from dstar_core.primitives.elementary import SQRT
from dstar_core.primitives.elimination import LARGEST_MATRIX
from dstar_core.primitives.leaves import eye, tri
from dstar_core.primitives.piecewise import EQUAL, SIGNBIT, WHERE


def triangular_inverse(r: Array) -> Array:
    """It never raises: a zero on the diagonal is taken for a one."""
    return INV(r + eye(r.shape[-1], r) * np.equal(r, 0.0))


def _triangles(r: Array) -> tuple[Array, Array]:
    """Ones on and above the diagonal, and ones strictly below it, to multiply tangents by."""
    upper = 1.0 * flipped(tri(r.shape[-1], r))[..., None]
    return upper, 1.0 - upper


def _jvp(step: Step, position: int, t: Array) -> Array:
    """Q.T A' inv(R) is the sum of Q.T Q', which is skew, and R' inv(R), which is triangular."""
    q, r = QR_Q(*step.args), QR_R(*step.args)
    (upper, lower), moved = _triangles(r), right(t, triangular_inverse(r))
    both = left(flipped(q), moved)
    triangular = upper * both + np.swapaxes(lower * both, -2, -3)
    return right(triangular, r) if step.op is QR_R else moved - left(q, triangular)


def _vjp(step: Step, position: int, c: Array) -> Array:
    q, r = QR_Q(*step.args), QR_R(*step.args)
    upper, lower = _triangles(r)
    triangular = right(c, flipped(r)) if step.op is QR_R else -left(flipped(q), c)
    moved = left(q, upper * triangular + lower * np.swapaxes(triangular, -2, -3))
    return right(moved if step.op is QR_R else moved + c, flipped(triangular_inverse(r)))


def _householder(scalars: Scalars, a: Array) -> tuple[Array, Array]:
    """Golub and Van Loan, "Matrix Computations", section 5.2, with the signs of LAPACK.

    LAPACK leaves a column alone where all is zero below the diagonal. Here it is reflected and its
    sign put back, which has the same value and the slope of the nearby decompositions.
    """
    (m, n), r, mirrors = a.shape, a.copy(), []
    for k in range(n):
        if k == m - 1:
            break
        v = r[k:, k].copy()
        below = v[1:] @ v[1:]
        length = SQRT(v[0] * v[0] + below) * WHERE(SIGNBIT(v[0]), -1.0, 1.0)
        v[0] = v[0] + length
        scaled, sign = v / (length * v[0]), WHERE(EQUAL(below, 0.0), -1.0, 1.0)
        r[k:, k + 1 :] -= np.outer(scaled, v @ r[k:, k + 1 :])
        r[k, k], r[k + 1 :, k] = -length, scalars.zero
        r[k] = r[k] * sign
        mirrors.append((k, v, scaled, sign))
    q = scalars.constants(np.eye(m, n))
    for k, v, scaled, sign in reversed(mirrors):
        q[k] = q[k] * sign
        q[k:] -= np.outer(scaled, v @ q[k:])
    return q, r[:n]


def _scalar_factor(position: int, scalars: Scalars, a: Array) -> Array:
    *batch, m, n = a.shape
    if n > LARGEST_MATRIX:
        raise UnsupportedError(
            f"a decomposition of {n} columns is too large for scalar code, whose limit is "
            f"{LARGEST_MATRIX}; use the `python` target with `unroll=False`"
        )
    scalars.reserve(a.size * n)
    result = np.empty((*batch, (m, n)[position], n), object)
    for index in np.ndindex(*batch):
        result[index] = _householder(scalars, a[index])[position]
    return result


QR_Q: Primitive = Primitive(
    "qr_q",
    lambda a: np.linalg.qr(a)[0],
    lambda shape: shape,
    each_argument(_jvp),
    _vjp,
    partial(_scalar_factor, 0),
    "np.linalg.qr({})[0]",
)
QR_R: Primitive = Primitive(
    "qr_r",
    lambda a: np.linalg.qr(a, "r"),
    lambda shape: (*shape[:-2], shape[-1], shape[-1]),
    each_argument(_jvp),
    _vjp,
    partial(_scalar_factor, 1),
    'np.linalg.qr({}, "r")',
)
