"""The Huber cost of a residual block."""

import numpy as np


# dstar: differentiable(inputs={"r": real(3, low=-1.5, high=1.5)})
def cost(r, delta=1.4):
    s = r @ r
    return 0.5 * (s if s <= delta**2 else 2 * delta * np.sqrt(s) - delta**2)


def slopes(s, delta):
    if s <= delta**2:
        return 1.0, 0.0
    rho1 = delta / np.sqrt(s)
    rho2 = -rho1 / (2 * s)
    return rho1, rho2


# dstar: derivative_of(cost, returns=("gradient", "hessian"))
def expand(r, delta=1.4):
    rho1, rho2 = slopes(r @ r, delta)
    H = rho1 * np.eye(3) + 2 * rho2 * np.outer(r, r)
    return rho1 * r, H
