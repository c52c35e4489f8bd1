"""Ridge-penalised CP decomposition of a three-way tensor."""

import numpy as np


def misfit(A, B, C, T, lam=0.1):
    R = np.einsum("ir,jr,kr->ijk", A, B, C) - T
    return 0.5 * np.sum(R**2) + lam * (np.sum(A**2) + np.sum(B**2) + np.sum(C**2))


# dstar: derivative_of(misfit, wrt=("A", "B", "C"), inputs={"A": real((3, 2)),
#     "B": real((3, 2)), "C": real((3, 2)), "T": real((3, 3, 3))})
def grads(A, B, C, T, lam=0.1):
    R = np.einsum("ir,jr,kr->ijk", A, B, C) - T
    gA = np.einsum("ijk,jr,kr->ir", R, B, C) + 2 * lam * A
    gB = np.einsum("ijk,ir,kr->jr", R, A, C) + 2 * lam * B
    gC = np.einsum("ijk,ir,jr->kr", R, A, B) + 2 * lam * C
    return gA, gB, gC
