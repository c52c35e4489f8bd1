"""The corotated material, with the stress that simulators write by hand.

    psi(F) = mu |F - R|^2 + lam / 2 trace(R.T F - I)^2,  where F = R S and R is a rotation

At rest F = I and all singular values are equal. The derivatives are right there too.
"""

import numpy as np


def rotation(F):
    U, _, Vt = np.linalg.svd(F)
    U[:, -1] *= np.sign(np.linalg.det(U @ Vt))  # an inverted element gets a rotation too
    return U @ Vt


# dstar: differentiable(wrt="F", inputs={"F": real((3, 3)), "mu": 1.0, "lam": 2.0})
def energy(F, mu, lam):
    R = rotation(F)
    return mu * np.sum((F - R) ** 2) + lam / 2 * (np.trace(R.T @ F) - 3) ** 2


# dstar: derivative_of(energy)
def stress(F, mu, lam):
    R = rotation(F)
    return 2 * mu * (F - R) + lam * (np.trace(R.T @ F) - 3) * R
