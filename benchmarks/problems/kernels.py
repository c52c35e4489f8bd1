"""Small dense functions from graphics, mechanics and vision."""

from typing import Any

import numpy as np


def _dot(a: Any, b: Any) -> Any:
    return np.sum(a * b)


def _norm(a: Any) -> Any:
    return np.sqrt(_dot(a, a))


def _cross(a: Any, b: Any) -> Any:
    return np.array([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))])


def mismatch(u: Any, v: Any) -> Any:
    """The example that Schroeder (2022) differentiates in stages."""
    gap = _dot(u, v) ** 2 * u - _norm(u) ** 3 * v
    return _dot(gap, gap)


def bending(x: Any) -> Any:
    """The angle between the two triangles that share the edge from x[3] to x[2]."""
    left, right, hinge = x[:3] - x[3]
    m, n = (each / _norm(each) for each in (_cross(left, hinge), _cross(hinge, right)))
    return np.arctan2(_norm(_cross(m, n)), _dot(m, n))


def projection(x: Any, eye: Any) -> Any:
    """Stretch and area of a triangle, over the squared distance of its plane from the eye."""
    a, b, c = x
    stretch = 0.0
    for corner, p, q in ((a, c, b), (b, a, c), (c, b, a)):
        cotangent = _dot(p - corner, q - corner) / _norm(_cross(p - corner, q - corner))
        stretch = stretch + cotangent * _norm(q - p) ** 2
    normal = _cross(c - a, b - a)
    height = _dot(a - eye, normal) / _norm(normal)
    area = _norm(_cross(a - c, b - c)) ** 2 / 0.7
    return (1.5 * stretch + 0.25 * area) / height**2


def neo_hookean(x: Any, inverse_rest: Any) -> Any:
    """The elastic energy of a compressible tetrahedron."""
    deformation = (x[1:] - x[0]).T @ inverse_rest
    swelling = np.log(_dot(deformation[0], _cross(deformation[1], deformation[2])))
    return 0.35 * (_dot(deformation, deformation) - 3.0) - 0.7 * swelling + 1.15 * swelling**2


def rotate(turn: Any, u: Any) -> Any:
    """u, turned about a rotation vector by Rodrigues' formula."""
    angle = _norm(turn)
    axis, c = turn / angle, np.cos(angle)
    return u * c + _cross(axis, u) * np.sin(angle) + axis * _dot(axis, u) * (1.0 - c)


def reprojection(state: Any, pixel: Any) -> Any:
    """How far from a pixel a camera with radial distortion sees a landmark."""
    turn, shift, (focal, k1, k2), landmark = state.reshape(4, 3)
    local = rotate(turn, landmark) + shift
    flat = -local[:2] / local[2]
    radius2 = _dot(flat, flat)
    return focal * (1.0 + radius2 * (k1 + k2 * radius2)) * flat - pixel


def series_parallel(x: Any) -> Any:
    """The example of Lyons (2008), whose derivative graph is series-parallel."""
    product = x[0] * x[1]
    return np.sin(product) * product * np.cos(product)
