"""Cox partial likelihood for subjects sorted by time."""

import numpy as np

EVENTS = [0, 2, 3]


# dstar: differentiable(inputs={"beta": real(2, low=-1, high=1), "X": real((6, 2))})
def partial(beta, X):
    eta = X @ beta
    return sum(eta[i] - np.log(np.sum(np.exp(eta[i:]))) for i in EVENTS)


# dstar: derivative_of(partial, returns=("gradient", "hessian"))
def newton_terms(beta, X):
    risk = np.exp(X @ beta)
    U, H = np.zeros(2), np.zeros((2, 2))
    for i in EVENTS:
        w = risk[i:] / risk[i:].sum()
        xbar = w @ X[i:]
        U += X[i] - xbar
        second = (X[i:].T * w) @ X[i:]
        H -= second - np.outer(xbar, xbar)
    return U, H
