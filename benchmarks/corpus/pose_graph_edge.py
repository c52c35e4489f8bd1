"""Relative-pose error between two planar poses."""

import numpy as np


def error(a, b):
    c, s = np.cos(a[2]), np.sin(a[2])
    dx, dy = b[0] - a[0], b[1] - a[1]
    return np.array([c * dx + s * dy, -s * dx + c * dy, b[2] - a[2]])


# dstar: derivative_of(error, wrt=("a", "b"), inputs={"a": real(3), "b": real(3)})
def linearise(a, b):
    c, s = np.cos(a[2]), np.sin(a[2])
    dx, dy = b[0] - a[0], b[1] - a[1]
    A = np.array(
        [
            [-c, -s, -s * dx + c * dy],
            [s, -c, -c * dx - s * dy],
            [0, 0, -1],
        ]
    )
    B = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
    return A, B
