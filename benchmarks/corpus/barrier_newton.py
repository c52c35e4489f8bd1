"""Logarithmic barrier of a polytope and a ball."""

import numpy as np


# dstar: differentiable(inputs={"x": real(3, low=-0.4, high=0.4),
#     "A": real((5, 3), low=-1, high=1)})
def barrier(x, A):
    return -np.sum(np.log(2 - A @ x)) - np.log(1 - x @ x)


# dstar: derivative_of(barrier, returns="hvp")
def curvature(x, v, A):
    d = 1 / (2 - A @ x)
    room = 1 - x @ x
    out = A.T @ (d**2 * (A @ v))
    out += 2 * v / room
    out += 4 * x * (x @ v) / room**2
    return out
