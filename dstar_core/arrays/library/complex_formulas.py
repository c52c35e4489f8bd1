"""Elementwise functions of complex values, as formulas in their real and imaginary parts.

Branch cuts are those of NumPy, after Kahan, "Branch cuts for complex elementary functions" (1987).
"""

import math
from collections.abc import Callable

import numpy as np

from dstar_core import primitives as ops
from dstar_core.ir.primitive import Array

Parts = tuple[Array, Array]


def multiply(a: Array, b: Array, c: Array, d: Array) -> Parts:
    return a * c - b * d, a * d + b * c


def divide(a: Array, b: Array, c: Array, d: Array) -> Parts:
    """A scale keeps the squares in range. It cancels exactly, so it needs no slope."""
    scale = ops.FROZEN(abs(c) + abs(d))
    u, v = c / scale, d / scale
    square = c * u + d * v
    return (a * u + b * v) / square, (b * u - a * v) / square


def reciprocal(a: Array, b: Array) -> Parts:
    return divide(np.array(1.0), np.array(0.0), a, b)


def absolute(a: Array, b: Array) -> Array:
    """As a root, which the passes remove from `abs(z) ** 2`, so that this is smooth at 0."""
    return ops.SQRT(a * a + b * b)


def exp(a: Array, b: Array) -> Parts:
    size = np.exp(a)
    return size * np.cos(b), size * np.sin(b)


def log(a: Array, b: Array, base: float = math.e) -> Parts:
    return np.log(np.hypot(a, b)) / math.log(base), np.arctan2(b, a) / math.log(base)


def power(a: Array, b: Array, c: Array, d: Array) -> Parts:
    return exp(*multiply(*log(a, b), c, d))


def _sqrt(a: Array, b: Array) -> Parts:
    """The larger part comes from a sum that does not cancel, and the other from that one."""
    is_left, side = a < 0, np.where(np.signbit(b), -1.0, 1.0)
    larger = np.sqrt((np.hypot(a, b) + np.where(is_left, -a, a)) / 2)
    other = b / np.where(larger == 0, 1.0, 2 * larger)
    return np.where(is_left, side * other, larger), np.where(is_left, side * larger, other)


def _tanh(a: Array, b: Array) -> Parts:
    """sinh over cosh, both divided by cosh(a), which may overflow."""
    t, sine, cosine = np.tanh(a), np.sin(b), np.cos(b)
    return divide(t * cosine, sine, cosine, t * sine)


def _tan(a: Array, b: Array) -> Parts:
    real, imag = _tanh(-b, a)
    return imag, -real


# Each takes the parts of its arguments, and gives new arrays.
COMPLEX_VALUED: dict[np.ufunc, Callable[..., Parts]] = {
    np.add: lambda a, b, c, d: (a + c, b + d),
    np.subtract: lambda a, b, c, d: (a - c, b - d),
    np.multiply: multiply,
    np.divide: divide,
    np.negative: lambda a, b: (-a, -b),
    np.positive: lambda a, b: (+a, +b),
    np.conjugate: lambda a, b: (+a, -b),
    np.square: lambda a, b: multiply(a, b, a, b),
    np.reciprocal: reciprocal,
    np.sqrt: _sqrt,
    np.exp: exp,
    np.expm1: lambda a, b: (
        np.expm1(a) * np.cos(b) - 2 * np.sin(b / 2) ** 2,
        np.exp(a) * np.sin(b),
    ),
    np.log: log,
    np.log2: lambda a, b: log(a, b, 2.0),
    np.log10: lambda a, b: log(a, b, 10.0),
    np.log1p: lambda a, b: log(1.0 + a, b),
    np.sin: lambda a, b: (np.sin(a) * np.cosh(b), np.cos(a) * np.sinh(b)),
    np.cos: lambda a, b: (np.cos(a) * np.cosh(b), -np.sin(a) * np.sinh(b)),
    np.tan: _tan,
    np.sinh: lambda a, b: (np.sinh(a) * np.cos(b), np.cosh(a) * np.sin(b)),
    np.cosh: lambda a, b: (np.cosh(a) * np.cos(b), np.sinh(a) * np.sin(b)),
    np.tanh: _tanh,
}
REAL_VALUED: dict[np.ufunc, Callable[..., Array]] = {
    np.absolute: absolute,
    np.equal: lambda a, b, c, d: np.logical_and(a == c, b == d),
    np.not_equal: lambda a, b, c, d: np.logical_or(a != c, b != d),
    np.isfinite: lambda a, b: np.logical_and(np.isfinite(a), np.isfinite(b)),
    np.isinf: lambda a, b: np.logical_or(np.isinf(a), np.isinf(b)),
    np.isnan: lambda a, b: np.logical_or(np.isnan(a), np.isnan(b)),
}
