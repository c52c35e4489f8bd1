"""Real spherical harmonics (Guenter 2007, section 5.2). Nothing here caches the recursion."""

from math import factorial, pi, sqrt
from typing import Any

import numpy as np


def harmonics(point: Any, order: int) -> Any:
    """All (order + 1)**2 of them, by degree and then by signed index."""
    x, y, z = point
    return np.array(
        [
            _scale(n, abs(m)) * _legendre(n, abs(m), z) * _around(abs(m), m < 0, x, y)
            for n in range(order + 1)
            for m in range(-n, n + 1)
        ]
    )


def _scale(n: int, m: int) -> float:
    return sqrt((2 * n + 1) / ((2 if m else 4) * pi) * factorial(n - m) / factorial(n + m))


def _legendre(n: int, m: int, z: Any) -> Any:
    """The associated Legendre function, without its factor (1 - z**2)**(m / 2)."""
    if n == m:
        return (1 - 2 * m) * _legendre(m - 1, m - 1, z) if m else 1.0
    last = (2 * n - 1) / (n - m) * z * _legendre(n - 1, m, z)
    return last if n == m + 1 else last - (n + m - 1) / (n - m) * _legendre(n - 2, m, z)


def _around(m: int, imaginary: bool, x: Any, y: Any) -> Any:
    """One part of (x + iy)**m."""
    if m == 0:
        return 0.0 if imaginary else 1.0
    same, other = x * _around(m - 1, imaginary, x, y), y * _around(m - 1, not imaginary, x, y)
    return same + other if imaginary else same - other
