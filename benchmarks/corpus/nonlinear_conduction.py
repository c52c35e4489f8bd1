"""Heat conduction with a temperature-dependent conductivity."""

import numpy as np
from scipy import sparse


def balance(u, h=0.2):
    padded = np.concatenate([[0.0], u, [1.0]])
    k = 1 + (0.5 * (padded[1:] + padded[:-1])) ** 2
    return np.diff(k * np.diff(padded)) / h**2 - u**4


# dstar: derivative_of(balance, inputs={"u": real(7, low=0, high=2)})
def tangent(u, h=0.2):
    padded = np.concatenate([[0.0], u, [1.0]])
    mid = 0.5 * (padded[1:] + padded[:-1])
    k = 1 + mid**2
    extra = mid * np.diff(padded)
    east = (extra + k) / h**2
    west = (extra - k) / h**2
    main = west[1:] - east[:-1] - 4 * u**3
    return sparse.diags([-west[1:-1], main, east[1:-1]], [-1, 0, 1], format="csr")
