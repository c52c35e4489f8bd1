"""Opacity of a screen-space Gaussian by its centre and covariance."""

import numpy as np


def opacity(m, cov, px):
    a, b, c = cov
    x, y = px - m
    return np.exp(-0.5 * (c * x * x - 2 * b * x * y + a * y * y) / (a * c - b * b))


# dstar: derivative_of(opacity, wrt=("m", "cov"),
#     inputs={"m": near([0.4, -0.3]), "cov": near([1.5, 0.4, 0.9]), "px": real(2)})
def opacity_grads(m, cov, px):
    a, b, c = cov
    t0 = opacity(m, cov, px)
    t1 = np.array([[c, -b], [-b, a]]) / (a * c - b * b)
    t2 = t1 @ (px - m)
    t3 = 0.5 * t0 * np.outer(t2, t2)
    gm = t0 * t2
    gc = np.array([t3[0, 0], 2 * t3[0, 1], t3[1, 1]])
    return gm, gc
