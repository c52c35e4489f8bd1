"""Adjoint sensitivity of a displacement under penalised densities."""

import numpy as np

BARS = np.array([[1.0, 0, 0], [-1, 1, 0], [0, -1, 1], [0.6, 0, 0.8]])
LOAD, PROBE = np.array([0.0, 0.5, 1.0]), np.array([0.0, 1.0, 0.0])


def stiffness(rho):
    return BARS.T @ np.diag(0.01 + 0.99 * rho**3) @ BARS


def deflection(rho):
    return (PROBE @ np.linalg.solve(stiffness(rho), LOAD)) ** 2


# dstar: derivative_of(deflection, inputs={"rho": real(4, low=0.3, high=1)})
def sensitivity(rho):
    K = stiffness(rho)
    u = np.linalg.solve(K, LOAD)
    lam = np.linalg.solve(K, -2 * (PROBE @ u) * PROBE)
    dE = 3 * 0.99 * rho**2
    return dE * (BARS @ lam) * (BARS @ u)
