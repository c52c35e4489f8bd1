"""Norms and rotations whose first and second derivatives are right at zero.

All act on the last axis, or the last two, of their arguments. A quaternion is (w, x, y, z), and a
rotation vector is the axis times the angle. Near zero the formulas are series in the squared
angle. Each side of a selection is given an argument at which it is finite.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dstar_core.ir.primitive import Array, Operand

__all__ = [
    "cos_of_root",
    "hat",
    "matrix_to_quaternion",
    "matrix_to_vector",
    "norm",
    "normalise",
    "quaternion_conjugate",
    "quaternion_product",
    "quaternion_to_matrix",
    "quaternion_to_vector",
    "sinc",
    "sinc_of_root",
    "vector_to_matrix",
    "vector_to_quaternion",
]

# Below each bound, the series and its first two derivatives are exact to rounding. Above it, the
# closed form loses at most three digits of its second derivative.
_SINC_BOUND, _SINC = 0.25, [(-1) ** k / math.factorial(2 * k + 1) for k in range(8)]
_ARCTAN_BOUND, _ARCTAN = 0.01, [(-1) ** k / (2 * k + 1) for k in range(10)]


def norm(v: ArrayLike) -> Array:
    """The length of `v`. At zero it has no derivatives; they are taken to be 0."""
    square = _square(_array(v))
    return np.where(square == 0, 0.0, np.sqrt(np.where(square == 0, 1.0, square)))[()]


def normalise(v: ArrayLike) -> Array:
    """`v` over its length. At zero it has no limit; it and its derivatives are taken to be 0."""
    v = _array(v)
    square = _square(v)[..., None]
    return np.where(square == 0, 0.0, v / np.sqrt(np.where(square == 0, 1.0, square)))


def sinc(x: ArrayLike) -> Array:
    """sin(x) / x, without the factor pi of `np.sinc`."""
    x = _array(x)
    is_small = abs(x) < math.sqrt(_SINC_BOUND)
    near, far = np.where(is_small, x, 0.0), np.where(is_small, 1.0, x)
    return np.where(is_small, _series(_SINC, near * near), np.sin(far) / far)[()]


def sinc_of_root(square: ArrayLike) -> Array:
    """sin(t) / t as a function of t squared: `sinc_of_root(v @ v)` is smooth at zero."""
    square = _array(square)
    is_small = square < _SINC_BOUND
    far = np.sqrt(np.where(is_small, 1.0, square))
    return np.where(is_small, _series(_SINC, np.where(is_small, square, 0.0)), np.sin(far) / far)[
        ()
    ]


def cos_of_root(square: ArrayLike) -> Array:
    """cos(t) as a function of t squared: `cos_of_root(v @ v)` is smooth at zero."""
    square = _array(square)
    return 1.0 - 0.5 * square * sinc_of_root(0.25 * square) ** 2  # type: ignore[no-any-return]


def hat(v: ArrayLike) -> Array:
    """The skew matrix for which `hat(v) @ u` is the cross product of `v` and `u`."""
    x, y, z = _entries(v, 3)
    zero = np.zeros_like(x, dtype=float)
    return _matrix([[zero, -z, y], [z, zero, -x], [-y, x, zero]])


def vector_to_quaternion(v: ArrayLike) -> Array:
    """The unit quaternion of a rotation vector."""
    v = _array(v)
    half_squared = 0.25 * _square(v)
    scale = 0.5 * sinc_of_root(half_squared)
    return np.stack([cos_of_root(half_squared), *(scale * each for each in _entries(v, 3))], -1)


def vector_to_matrix(v: ArrayLike) -> Array:
    """The matrix of a rotation vector, by Rodrigues' formula."""
    return _rotation(vector_to_quaternion(v), 2.0)


def quaternion_to_matrix(q: ArrayLike) -> Array:
    """The matrix of a quaternion of any length but 0."""
    return _rotation(q, 2.0 / _square(_array(q)))


def quaternion_to_vector(q: ArrayLike) -> Array:
    """The rotation vector, of length at most pi, of a quaternion of any length but 0."""
    w, x, y, z = _entries(q, 4)
    sign = np.where(w < 0, -1.0, 1.0)
    w, square = sign * w, x * x + y * y + z * z
    is_small = square < _ARCTAN_BOUND * w * w
    near, far = np.where(is_small, w, 1.0), np.sqrt(np.where(is_small, 1.0, square))
    series = _series(_ARCTAN, np.where(is_small, square, 0.0) / (near * near)) / near
    scale = 2.0 * sign * np.where(is_small, series, np.arctan2(far, w) / far)
    return np.stack([scale * x, scale * y, scale * z], -1)


def matrix_to_quaternion(matrix: ArrayLike) -> Array:
    """The unit quaternion, with w >= 0, of a rotation matrix."""
    q = _scaled_quaternion(matrix)
    return q * (np.where(q[..., 0] < 0, -1.0, 1.0) / np.sqrt(_square(q)))[..., None]


def matrix_to_vector(matrix: ArrayLike) -> Array:
    """The rotation vector, of length at most pi, of a rotation matrix."""
    return quaternion_to_vector(_scaled_quaternion(matrix))


def quaternion_product(p: ArrayLike, q: ArrayLike) -> Array:
    """Hamilton's product: the rotation `q`, then `p`."""
    (a, b, c, d), (w, x, y, z) = _entries(p, 4), _entries(q, 4)
    entries = [
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    ]
    return np.stack(entries, -1)


def quaternion_conjugate(q: ArrayLike) -> Array:
    """The conjugate, which is the inverse of a unit quaternion."""
    w, x, y, z = _entries(q, 4)
    return np.stack([w, -x, -y, -z], -1)


def _scaled_quaternion(matrix: ArrayLike) -> Array:
    """The row of 4 q q^T with the largest diagonal entry, which is at least 1 (Shepperd)."""
    rows = _entries(np.swapaxes(_array(matrix), -1, -2), 3)
    (a, b, c), (d, e, f), (g, h, i) = (_entries(row, 3) for row in rows)
    outer = [
        [1.0 + a + e + i, h - f, c - g, d - b],
        [h - f, 1.0 + a - e - i, b + d, c + g],
        [c - g, b + d, 1.0 - a + e - i, f + h],
        [d - b, c + g, f + h, 1.0 - a - e + i],
    ]
    best, largest = np.stack(outer[0], -1), outer[0][0]
    for k in (1, 2, 3):
        wins = outer[k][k] > largest
        best = np.where(wins[..., None], np.stack(outer[k], -1), best)
        largest = np.where(wins, outer[k][k], largest)
    return best


def _rotation(q: ArrayLike, s: Operand) -> Array:
    """I + s (w K + K K), for K = hat(x, y, z)."""
    w, x, y, z = _entries(q, 4)
    return _matrix(
        [
            [1.0 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)],
            [s * (x * y + w * z), 1.0 - s * (x * x + z * z), s * (y * z - w * x)],
            [s * (x * z - w * y), s * (y * z + w * x), 1.0 - s * (x * x + y * y)],
        ]
    )


def _array(x: Any) -> Any:
    """`x` as an array. Unlike `np.asarray`, this keeps traced values traced."""
    if isinstance(x, list | tuple):
        return np.stack([_array(each) for each in x])
    return x if hasattr(x, "shape") else np.float64(x)


def _entries(v: ArrayLike, count: int) -> list[Array]:
    v = _array(v)
    if v.shape[-1:] != (count,):
        raise ValueError(f"expected a last axis of length {count}, not the shape {v.shape}")
    return [v[..., k] for k in range(count)]


def _matrix(rows: Sequence[Sequence[Array]]) -> Array:
    return np.stack([np.stack(row, -1) for row in rows], -2)


def _square(v: Array) -> Array:
    return np.sum(v * v, axis=-1)  # type: ignore[no-any-return]


def _series(coefficients: Sequence[float], x: Array) -> Operand:
    total: Operand = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total
