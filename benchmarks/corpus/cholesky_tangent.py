"""Forward-mode derivative of the Cholesky factor of a Gram matrix."""

import numpy as np


def factor(X):
    return np.linalg.cholesky(X @ X.T + np.eye(3))


# dstar: derivative_of(factor, returns="jvp", inputs={"X": real((3, 4))})
def factor_jvp(X, dX):
    L = factor(X)
    dS = dX @ X.T + X @ dX.T
    Li = np.linalg.inv(L)
    M = Li @ dS @ Li.T
    phi = np.tril(M) - 0.5 * np.diag(np.diag(M))
    return L @ phi
