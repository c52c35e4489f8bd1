"""Log-likelihood of Student's t with a logarithmic scale."""

import numpy as np
from scipy import special


def loglik(p, x):
    mu, log_s, nu = p
    z = (x - mu) / np.exp(log_s)
    c = special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2) - 0.5 * np.log(nu * np.pi)
    return np.sum(c - log_s - (nu + 1) / 2 * np.log1p(z**2 / nu))


# dstar: derivative_of(loglik, inputs={"p": near([0.3, 0.6, 4.0], 0.5), "x": real(7)})
def score(p, x):
    mu, log_s, nu = p
    s = np.exp(log_s)
    z = (x - mu) / s
    w = (nu + 1) / (nu + z**2)
    g0 = np.sum(w * z) / s
    g1 = np.sum(w * z**2 - 1)
    dc = 0.5 * (special.digamma((nu + 1) / 2) - special.digamma(nu / 2)) - 0.5 / nu
    g2 = np.sum(dc - 0.5 * np.log1p(z**2 / nu) + w * z**2 / (2 * nu))
    return np.array([g0, g1, g2])
