"""A kernel of scikit-learn's, whose gradient is by the logarithm of its length."""

import numpy as np
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel


class Cauchy(Kernel):
    def __init__(self, length=1.0):
        self.length = length

    @property
    def hyperparameter_length(self):
        return Hyperparameter("length", "numeric", (1e-3, 1e3))

    def __call__(self, X, Y=None, eval_gradient=False):
        Y = X if Y is None else Y
        squares = np.sum((X[:, None] - Y[None]) ** 2, axis=-1) / self.length**2
        K = 1 / (1 + squares)
        if eval_gradient:
            slope = 2 * squares * K**2
            return K, slope[:, :, None]
        return K

    def diag(self, X):
        return np.ones(len(X))

    def is_stationary(self):
        return True
