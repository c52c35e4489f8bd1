"""The Hessian is projected on purpose, and the mark says so."""

import numpy as np


def clamp_spectrum(M):
    w, Q = np.linalg.eigh(M)
    for k in range(len(w)):
        w[k] = max(0, w[k])
    return Q @ np.diag(w) @ Q.T


def well(p):
    return (p @ p - 4.0) ** 2


# dstar: derivative_of(well, returns="hessian", projected=True, inputs=[real(2)])
def well_newton_matrix(p):
    exact = 8 * np.outer(p, p) + 4 * (p @ p - 4.0) * np.eye(2)
    return clamp_spectrum(exact)
