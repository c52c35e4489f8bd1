"""Programs over meshes and loops, with declarations and with arguments of other sizes."""

import math

import numpy as np

from dstar_core import integer, real

WEIGHTS = np.array([0.5, -1.0, 2.0, 0.25] * 5)


def springs(x, edges, rest):
    arm = x[edges[:, 0]] - x[edges[:, 1]]
    return np.sum((np.linalg.norm(arm, axis=1) - rest) ** 2)


def springs_in_a_loop(x, edges, rest):
    energy = 0.0
    for (i, j), length in zip(edges, rest):  # noqa: B905
        arm = x[i] - x[j]
        energy += (math.sqrt(arm @ arm) - length) ** 2
    return energy


def ropes(x, edges, rest):
    energy = 0.0
    for k in range(len(edges)):
        arm = x[edges[k, 0]] - x[edges[k, 1]]
        if arm @ arm > rest[k] ** 2:
            energy += (np.sqrt(arm @ arm) - rest[k]) ** 3
    return energy


def anchored(x, edges, rest):
    return springs(np.concatenate([np.ones((2, 2)), x]), edges, rest)


def softened(x, edges, rest):
    return np.log(1 + springs(x, edges, rest))


def gaps(x, edges, rest):
    return np.sin(x[edges[:, 0]] * rest[:, None]) * x[edges[:, 1]]


def gaps_in_a_loop(x, edges, rest):
    found = np.zeros(len(edges))
    for k in range(len(edges)):
        found[k] = np.sin(x[edges[k, 0], 0] * rest[k]) * x[edges[k, 1], 1]
    return found


def forces(x, edges, rest):
    pull = np.tanh(x[edges[:, 0]] - x[edges[:, 1]]) * rest[:, None]
    total = x**3
    np.add.at(total, edges[:, 0], pull)
    np.add.at(total, edges[:, 1], -pull)
    return total


def forces_in_a_loop(x, edges, rest):
    total = np.zeros_like(x)
    for k in range(len(edges)):
        i, j = edges[k]
        pull = np.tanh(x[i] - x[j]) * rest[k]
        total[i] += pull
        total[j] -= pull
    return total


def imbalance(x, edges, rest):
    return np.sum(forces(x, edges, rest) ** 2)


def with_a_prior(x, edges, rest):
    return np.concatenate([gaps(x, edges, rest).ravel(), x[0], [1.0]])


def shared_unknown(x, edges, rest):
    total = 0.0
    for i, _ in edges:
        total += x[0, 0] ** 3 + x[i, 1] ** 2 * rest[0]
    return total + sum(x[1, 1] ** 4 for _ in rest)


def neighbours(x, edges, rest):
    total = 0.0
    for k in range(len(edges)):
        if k + 1 < len(edges):
            total += np.cos(x[edges[k + 1, 0], 0] * x[edges[k, 1], 1]) * rest[k]
    return total


def pairs(x, edges, rest):
    energy = 0.0
    for i in range(len(x)):
        for j in range(i):
            d = x[i] - x[j]
            if d @ d < 3.0:
                energy += np.exp(-(d @ d)) * rest[edges[0, 0] % len(rest)]
    return energy


def filtered(x, edges, rest):
    state, total = 1.0, 0.0
    for k in range(len(edges)):
        state = np.tanh(0.5 * state + x[edges[k, 0], 0]) * rest[k]
        total += state**2
        if total > 4.0:
            break
    return total


def longest(x, edges, rest):
    return np.max(np.sum((x[edges[:, 0]] - x[edges[:, 1]]) ** 4, axis=1) * rest)


def nearest(x, edges, rest):
    return np.min((x[edges[:, 0], :1] * rest[:, None] - x[:, 1]) ** 2, axis=1)


def tabulated(x, edges, rest):
    return np.sum(WEIGHTS[edges[:, 0] % 20] * np.exp(x[edges[:, 1], 0] * rest))


MESH = {
    "x": real(("n", 2)),
    "edges": integer(("m", 2), low=0, high=6),
    "rest": real("m", low=0.5, high=1.5),
}
SUMS = [
    *(springs, springs_in_a_loop, ropes, anchored, softened, imbalance, shared_unknown),
    *(neighbours, pairs, filtered, longest, tabulated),
]
RESIDUALS = [gaps, gaps_in_a_loop, forces, forces_in_a_loop, with_a_prior, nearest]


def mesh(nodes, count, seed=5):
    """Some indices count from the end."""
    rng = np.random.default_rng(seed)
    first = rng.integers(nodes, size=count)
    edges = np.stack([first, (first + rng.integers(1, nodes, count)) % nodes], axis=1)
    edges[::3] -= nodes
    return rng.normal(size=(nodes, 2)), edges, rng.uniform(0.5, 1.5, count)


def curvatures(f, x, h=1e-4):
    """The Hessian of a scalar function as a matrix, from its values alone."""
    steps = h * np.eye(x.size).reshape(x.size, *x.shape)
    found = np.zeros((x.size, x.size))
    for i, j in zip(*np.triu_indices(x.size), strict=True):
        u, v = steps[i], steps[j]
        corners = f(x + u + v) - f(x + u - v) - f(x - u + v) + f(x - u - v)
        found[i, j] = found[j, i] = corners / (4 * h * h)
    return found


def assert_curvatures(found, f, x):
    expected = curvatures(f, x)
    np.testing.assert_allclose(found, expected, 1e-5, 1e-5 * np.abs(expected).max())
    assert expected.any()


def clamped_springs(x, edges, rest):
    """The sum of each spring's Hessian without its negative eigenvalues, in closed form."""
    total = np.zeros((len(x), 2, len(x), 2))
    for (i, j), length in zip(edges, rest, strict=True):
        arm = x[i] - x[j]
        along = np.outer(arm, arm) / (arm @ arm)
        block = 2 * along + 2 * max(1 - length / np.linalg.norm(arm), 0) * (np.eye(2) - along)
        for a, b, sign in ((i, i, 1), (j, j, 1), (i, j, -1), (j, i, -1)):
            total[a, :, b] += sign * block
    return total.reshape(x.size, x.size)
