"""Scaled dot-product attention with a cached backward pass."""

import numpy as np


# dstar: differentiable(wrt=("Q", "K", "V"), returns=("value", None),
#     inputs={"Q": real((4, 3)), "K": real((4, 3)), "V": real((4, 2))})
def forward(Q, K, V):
    s = Q @ K.T / np.sqrt(Q.shape[1])
    e = np.exp(s - s.max(axis=1, keepdims=True))
    P = e / e.sum(axis=1, keepdims=True)
    return P @ V, (Q, K, V, P)


# dstar: derivative_of(forward, returns="vjp", args={"cache": "result[1]", "dout": "direction"})
def backward(dout, cache):
    Q, K, V, P = cache
    dV = P.T @ dout
    dP = dout @ V.T
    ds = P * (dP - np.sum(dP * P, axis=1, keepdims=True))
    ds = ds / np.sqrt(Q.shape[1])
    dQ = ds @ K
    dK = ds.T @ Q
    return dQ, dK, dV
