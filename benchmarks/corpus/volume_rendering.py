"""Alpha compositing of samples along a ray."""

import numpy as np


def render(sigma, colour, step=0.4):
    T, out = 1.0, 0.0
    for i in range(len(sigma)):
        alpha = 1 - np.exp(-sigma[i] * step)
        out += T * alpha * colour[i]
        T *= 1 - alpha
    return out + 0.8 * T


# dstar: derivative_of(render, inputs={"sigma": real(5, low=0, high=3), "colour": real(5)})
def render_grad(sigma, colour, step=0.4):
    alpha = 1 - np.exp(-sigma * step)
    T = np.concatenate([[1.0], np.cumprod(1 - alpha)])
    behind = 0.8
    g = np.zeros(len(sigma))
    for i in reversed(range(len(sigma))):
        galpha = T[i] * (colour[i] - behind)
        g[i] = galpha * step * (1 - alpha[i])
        behind = alpha[i] * colour[i] + (1 - alpha[i]) * behind
    return g
