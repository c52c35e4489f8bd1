"""Gaussian quasi-likelihood of a GARCH(1, 1) series."""

import numpy as np


def nll(p, r):
    h, total = 1.0, 0.0
    for t in range(1, len(r)):
        h = p[0] + p[1] * r[t - 1] ** 2 + p[2] * h
        total += 0.5 * (np.log(h) + r[t] ** 2 / h)
    return total


# dstar: derivative_of(nll, inputs={"p": near([0.1, 0.15, 0.7]), "r": real(8)})
def nll_grad(p, r):
    h, dh, g = 1.0, np.zeros(3), np.zeros(3)
    for t in range(1, len(r)):
        direct = np.array([1.0, r[t - 1] ** 2, h])
        dh = direct + p[2] * dh
        h = p[0] + p[1] * r[t - 1] ** 2 + p[2] * h
        g += 0.5 * (1 - r[t] ** 2 / h) / h * dh
    return g
