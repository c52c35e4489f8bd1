"""Rotation of a vector by a scalar-first quaternion."""

import numpy as np


def rotate(q, v):
    w, u = q[0], q[1:]
    return v + 2 * w * np.cross(u, v) + 2 * np.cross(u, np.cross(u, v))


def hat(a):
    return np.array([[0, -a[2], a[1]], [a[2], 0, -a[0]], [-a[1], a[0], 0]])


# dstar: derivative_of(rotate, inputs={"q": real(4), "v": real(3)})
def rotate_jacobian(q, v):
    w, u = q[0], q[1:]
    by_w = 2 * np.cross(u, v)
    double = (u @ v) * np.eye(3) + np.outer(u, v) - 2 * np.outer(v, u)
    by_u = 2 * double - 2 * w * hat(v)
    return np.column_stack([by_w, by_u])
