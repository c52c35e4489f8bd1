"""Spring network energy, gradient and stiffness product."""

import numpy as np

EDGES = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 1)]


# dstar: differentiable(inputs={"x": real((4, 3))})
def energy(x, k=30.0, rest=0.7):
    return sum(0.5 * k * (np.linalg.norm(x[i] - x[j]) - rest) ** 2 for i, j in EDGES)


# dstar: derivative_of(energy)
def gradient(x, k=30.0, rest=0.7):
    g = np.zeros_like(x)
    for i, j in EDGES:
        d = x[i] - x[j]
        pull = k * (1 - rest / np.linalg.norm(d)) * d
        g[i] += pull
        g[j] -= pull
    return g


# dstar: derivative_of(energy, returns="hvp")
def stiffness_times(x, v, k=30.0, rest=0.7):
    out = np.zeros_like(x)
    for i, j in EDGES:
        length = np.linalg.norm(x[i] - x[j])
        n = (x[i] - x[j]) / length
        nn = np.outer(n, n)
        block = k * (nn + (1 - rest / length) * (np.eye(3) - nn))
        df = block @ (v[i] - v[j])
        out[i] += df
        out[j] -= df
    return out
