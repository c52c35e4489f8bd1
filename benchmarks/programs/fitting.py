"""Objectives over data, in whole-array NumPy."""

import numpy as np


def valley(x):
    return np.sum(100.0 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def soft_maximum(x):
    top = np.max(x)
    return top + np.log(np.sum(np.exp(x - top)))


def logistic(w, X, y):
    return np.mean(np.logaddexp(0.0, -y * (X @ w))) + 0.01 * (w @ w)


def polynomial_misfit(c, t):
    model = np.zeros_like(t)
    for coefficient in c[::-1]:
        model = model * t + coefficient
    return 0.5 * np.sum((np.sign(t) - model) ** 2)


def cluster_cost(centres, points):
    gaps = points[:, None, :] - centres[None, :, :]
    return np.sum(np.min(np.sum(gaps**2, axis=2), axis=1))


def mixture(weights, means, factors, points):
    """Log likelihood of Gaussians.

    `factors` has the precisions' Cholesky factors, with logarithms on the diagonal.
    """
    log_diagonal = np.diagonal(factors, axis1=1, axis2=2)
    Q = np.tril(factors, -1) + np.exp(log_diagonal)[:, :, None] * np.eye(means.shape[1])
    whitened = np.einsum("kij,nkj->nki", Q, points[:, None, :] - means)
    score = weights + log_diagonal.sum(axis=1) - 0.5 * np.sum(whitened**2, axis=2)
    top = score.max(axis=1)
    total = np.sum(top + np.log(np.exp(score - top[:, None]).sum(axis=1)))
    return total - len(points) * np.log(np.exp(weights).sum())


def far_field_misfit(phase, pupil, measured):
    field = np.fft.fft2(pupil * np.exp(1j * phase), norm="ortho")
    return np.sum((np.abs(field) ** 2 - measured) ** 2)
