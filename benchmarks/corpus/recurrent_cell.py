"""Backpropagation through time for a tanh recurrence."""

import numpy as np


def unroll(W, xs):
    hs = [np.full(3, 0.1)]
    for x in xs:
        hs.append(np.tanh(W @ hs[-1] + x))
    return hs


def loss(W, xs):
    return 0.5 * sum(h @ h for h in unroll(W, xs)[1:])


# dstar: derivative_of(loss, inputs={"W": real((3, 3), low=-1, high=1), "xs": real((5, 3))})
def bptt(W, xs):
    hs = unroll(W, xs)
    dW = np.zeros_like(W)
    dnext = np.zeros(3)
    for t in range(len(xs), 0, -1):
        dh = hs[t] + dnext
        draw = (1 - hs[t] ** 2) * dh
        dW += np.outer(draw, hs[t - 1])
        dnext = W.T @ draw
    return dW
