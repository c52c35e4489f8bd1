"""Gauss-Legendre arc length of a cubic Bezier curve."""

import numpy as np

NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)


def basis(t):
    return 3 * np.array([(1 - t) ** 2, 2 * t * (1 - t), t**2])


def length(P):
    total = 0.0
    for x, w in zip(NODES, WEIGHTS, strict=True):
        total += 0.5 * w * np.linalg.norm(basis((x + 1) / 2) @ (P[1:] - P[:-1]))
    return total


# dstar: derivative_of(length, inputs={"P": real((4, 2))})
def length_grad(P):
    legs = np.zeros((3, 2))
    for x, w in zip(NODES, WEIGHTS, strict=True):
        b = basis((x + 1) / 2)
        vel = b @ (P[1:] - P[:-1])
        legs += 0.5 * w * np.outer(b, vel / np.sqrt(vel @ vel))
    g = np.zeros((4, 2))
    g[1:] += legs
    g[:-1] -= legs
    return g
