"""A one-sample Gaussian variational loss, parametrised by log-variance."""

import numpy as np


def bound(mu, logvar, eps, beta=0.5):
    z = mu + np.exp(0.5 * logvar) * eps
    kl = 0.5 * np.sum(np.exp(logvar) + mu**2 - 1 - logvar)
    return np.sum(np.logaddexp(0, z)) + beta * kl


# dstar: derivative_of(bound, wrt=("mu", "logvar"),
#     inputs={"mu": real(4), "logvar": real(4), "eps": real(4)})
def bound_grads(mu, logvar, eps, beta=0.5):
    std = np.exp(0.5 * logvar)
    z = mu + std * eps
    dz = 1 / (1 + np.exp(-z))
    dmu = dz + beta * mu
    dlogvar = dz * eps * 0.5 * std
    dlogvar += beta * 0.5 * (std**2 - 1)
    return dmu, dlogvar
