"""Loops as people write them: over time steps, over entries, and with stores in place."""

import math

import numpy as np


def cascade(rates, steps):
    """The last of a chain of tanks, each fed by the one before, after Runge-Kutta steps."""

    def slope(y):
        return rates * np.concatenate([np.ones(1), y[:-1]])

    y, h = np.zeros(len(rates)), 2.0 / steps
    for _ in range(steps):
        k1 = slope(y)
        k2 = slope(y + 0.5 * h * k1)
        k3 = slope(y + 0.5 * h * k2)
        k4 = slope(y + h * k3)
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return np.sum(y)


def plate(start, steps):
    u = start.copy()
    for _ in range(steps):
        inner = u[1:-1, 1:-1]
        u[1:-1, 1:-1] += 0.1 * (
            u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * inner - inner**3
        )
    return np.sum(u**2)


def gated_memory(gains, biases, sequence):
    """A long short-term memory with diagonal weights that predicts its next input."""
    hidden, cell, loss = np.zeros(sequence.shape[1]), np.zeros(sequence.shape[1]), 0.0
    for t in range(len(sequence) - 1):
        forget = 1 / (1 + np.exp(-(gains[0] * sequence[t] + biases[0])))
        admit = 1 / (1 + np.exp(-(gains[1] * hidden + biases[1])))
        show = 1 / (1 + np.exp(-(gains[2] * sequence[t] + biases[2])))
        cell = forget * cell + admit * np.tanh(gains[3] * hidden + biases[3])
        hidden = show * np.tanh(cell)
        loss += np.sum((hidden - sequence[t + 1]) ** 2)
    return loss


def volatility(p, returns):
    """Negative log likelihood of a GARCH(1, 1) model."""
    variance, total = 1.0, 0.0
    for r in returns:
        total += math.log(variance) + r * r / variance
        variance = p[0] + p[1] * r * r + p[2] * variance
    return 0.5 * total


def atoms(x):
    """Lennard-Jones energy with a cut-off."""
    energy = 0.0
    for i in range(len(x)):
        for j in range(i):
            d = x[i] - x[j]
            r2 = d @ d
            if r2 < 9.0:
                energy += 4 * (r2**-6 - r2**-3)
    return energy
