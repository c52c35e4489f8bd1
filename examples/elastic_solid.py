"""A rubber beam, clamped at one end, sags under its own weight.

The energy is plain NumPy. Newton's method gets its gradient and its sparse Hessian from `compiled`.
Run this file to solve for 30,576 unknowns, or pass `--size` for another mesh. It needs SciPy.
"""

import argparse
from itertools import permutations

import numpy as np
from scipy import linalg, sparse

from dstar_core import compiled

MU, LAMBDA = 1.0, 4.0  # the Lamé constants
WEIGHT = 0.01  # of a unit of volume
LENGTH = 4  # of the beam, whose cross-section is the unit square


def deformation(x, tets, inverse_rest):
    corners = x[tets]
    return np.swapaxes(corners[:, 1:] - corners[:, :1], 1, 2) @ inverse_rest


def energy(x, tets, inverse_rest, volumes):
    """That of a neo-Hookean material, and of gravity."""
    F = deformation(x, tets, inverse_rest)
    log_J = np.log(np.linalg.det(F))
    elastic = MU / 2 * (np.sum(F**2, axis=(1, 2)) - 3) - MU * log_J + LAMBDA / 2 * log_J**2
    height = x[tets, 2].mean(axis=1)
    return np.sum(volumes * (elastic + WEIGHT * height))


gradient = compiled(energy, returns="gradient")
# Each tetrahedron's block loses its negative eigenvalues, so every Newton step goes downhill.
hessian = compiled(energy, returns="hessian", sparse=True, projected=True)


def box(cells):
    """The nodes of a grid of unit cubes, and six tetrahedra round the diagonal of each cube."""
    shape = np.add(cells, 1)
    nodes = np.indices(shape, dtype=float).reshape(3, -1).T
    origins = np.arange(len(nodes)).reshape(shape)[:-1, :-1, :-1].reshape(-1, 1, 1)
    strides = shape[1] * shape[2], shape[2], 1
    paths = [np.cumsum([0, *order]) for order in permutations(strides)]
    return nodes, (origins + paths).reshape(-1, 4)


def at_rest(nodes, tets):
    """What `energy` needs to know of the mesh."""
    edges = deformation(nodes, tets, np.eye(3))
    return tets, np.linalg.inv(edges), np.abs(np.linalg.det(edges)) / 6


def solve_banded(matrix, right):
    """By Cholesky's method. The nodes are numbered along the beam, so the band is narrow."""
    lower = sparse.tril(matrix, format="coo")
    band = np.zeros(((lower.row - lower.col).max() + 1, len(right)), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    return linalg.solveh_banded(band, right, overwrite_ab=True, lower=True)


def line_search(x, step, slope, mesh):
    """Halves the step until the energy falls enough. An inverted element gives NaN, and fails."""
    before = energy(x, *mesh)
    with np.errstate(invalid="ignore"):
        for share in 0.5 ** np.arange(30):
            if energy(x + share * step, *mesh) <= before + 1e-4 * share * slope:
                return x + share * step
    raise RuntimeError("no step lowers the energy")


def sag(size):
    """The nodes at rest, the tetrahedra and the nodes in equilibrium, for `size` cubes across."""
    nodes, tets = box((LENGTH * size, size, size))
    x = rest = nodes / size
    mesh = at_rest(rest, tets)
    held = 3 * (size + 1) ** 2  # the coordinates of the clamped face come first
    print(f"{len(tets):,} tetrahedra, {x.size - held:,} unknowns")
    for count in range(100):
        force = -gradient(x, *mesh).ravel()[held:]
        step = np.zeros(x.size)
        step[held:] = solve_banded(hessian(x, *mesh)[held:, held:], force)
        print(f"{count:3}  energy {energy(x, *mesh):.10f}  force {np.linalg.norm(force):.1e}")
        if np.abs(step).max() < 1e-6:
            return rest, tets, x
        x = line_search(x, step.reshape(x.shape), -force @ step[held:], mesh)
    raise RuntimeError("Newton's method did not converge")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=13, help="cubes across the beam")
    rest, _, x = sag(parser.parse_args().size)
    print(f"The tip sinks by {np.max(rest[:, 2] - x[:, 2]):.4f}.")
