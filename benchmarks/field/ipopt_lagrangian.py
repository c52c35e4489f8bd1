"""Hock and Schittkowski's problem 71, with a flat Jacobian and the Hessian of its Lagrangian."""

import numpy as np


class Problem71:
    def objective(self, x):
        return x[0] * x[3] * np.sum(x[0:3]) + x[2]

    def gradient(self, x):
        total = np.sum(x[0:3])
        return np.array([x[3] * (x[0] + total), x[0] * x[3], x[0] * x[3] + 1.0, x[0] * total])

    def constraints(self, x):
        return np.array((np.prod(x), np.dot(x, x)))

    def jacobian(self, x):
        return np.concatenate((np.prod(x) / x, 2 * x))

    def hessianstructure(self):
        return np.nonzero(np.tril(np.ones((4, 4))))

    def hessian(self, x, lagrange, obj_factor):
        h = np.zeros((4, 4))
        h[:, 0] = [2 * x[3], x[3], x[3], 2 * x[0] + x[1] + x[2]]
        h[3, 1:3] = x[0]
        h *= obj_factor
        h += lagrange[0] * np.tril(np.prod(x) / np.outer(x, x), -1)
        h += lagrange[1] * 2 * np.eye(4)
        return h[self.hessianstructure()]
