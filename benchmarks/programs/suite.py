"""Whole programs: what to differentiate, and arguments of a realistic size.

The fitting problems, `reprojection`, `cascade` and `gated_memory` are of the kinds that ADBench and
GradBench measure, `plate` is of NPBench's kind, and the meshes are of SymX's. All are written
afresh, so times do not compare with published ones.
"""

import numpy as np

from benchmarks.programs import fitting, loops, meshes


def lattice(side, rng):
    """The points of a cube, slightly moved, and one tetrahedron at the corner of each cell."""
    number = np.arange(side**3).reshape(side, side, side)
    points = np.indices(number.shape).reshape(3, -1).T + rng.uniform(-0.1, 0.1, (side**3, 3))
    corners = [
        number[:-1, :-1, :-1],
        number[1:, :-1, :-1],
        number[:-1, 1:, :-1],
        number[:-1, :-1, 1:],
    ]
    return points, np.stack([corner.ravel() for corner in corners], axis=1)


def springs(rng, n):
    points, tets = lattice(n(30, 4), rng)
    edges = np.concatenate([tets[:, [0, 1]], tets[:, [0, 2]], tets[:, [0, 3]], tets[:, [1, 2]]])
    return points, edges, rng.uniform(0.9, 1.1, len(edges))


def rubber(rng, n):
    points, tets = lattice(n(30, 4), rng)
    return points, tets, np.eye(3) + rng.uniform(-0.05, 0.05, (len(tets), 3, 3))


def views(rng, n):
    cameras, points, count = n(50, 4), n(8000, 11), n(32000, 37)
    camera = np.array([0.1, 0.2, 0.1, 0.3, 0.2, -8.0, 1.0, 0.1, 0.01]) * rng.uniform(
        0.8, 1.2, (cameras, 9)
    )
    indices = rng.integers(cameras, size=count), rng.integers(points, size=count)
    return camera, rng.normal(size=(points, 3)), *indices, rng.normal(size=(count, 2))


def labelled(rng, n):
    rows, columns = n(10**5, 23), n(100, 7)
    return (
        rng.normal(size=columns) / 10,
        rng.normal(size=(rows, columns)),
        rng.choice([-1.0, 1.0], rows),
    )


def gaussians(rng, n):
    k, d = n(25, 3), n(10, 4)
    return (
        rng.normal(size=k),
        rng.normal(size=(k, d)),
        rng.uniform(-0.3, 0.3, (k, d, d)),
        rng.normal(size=(n(10**4, 19), d)),
    )


def sequence(rng, n):
    d = n(14, 5)
    return rng.normal(size=(4, d)), rng.normal(size=(4, d)), rng.normal(size=(n(4096, 9), d))


GRADIENT = {"returns": "gradient"}
HESSIAN = {"returns": "hessian", "sparse": True}

# name: (function, options of `compiled`, arguments). `n(full, small)` picks one of two sizes.
PROGRAMS = {
    "valley": (fitting.valley, GRADIENT, lambda r, n: [r.normal(size=n(10**6, 13))]),
    "soft_maximum": (fitting.soft_maximum, GRADIENT, lambda r, n: [r.normal(size=n(10**6, 13))]),
    "logistic": (fitting.logistic, GRADIENT, labelled),
    "polynomial_misfit": (
        fitting.polynomial_misfit,
        GRADIENT,
        lambda r, n: [r.normal(size=n(128, 5)), np.linspace(-1, 1, n(16000, 18))],
    ),
    "cluster_cost": (
        fitting.cluster_cost,
        GRADIENT,
        lambda r, n: [r.normal(size=(n(100, 5), n(16, 3))), r.normal(size=(n(5000, 29), n(16, 3)))],
    ),
    "mixture": (fitting.mixture, {**GRADIENT, "wrt": ("weights", "means", "factors")}, gaussians),
    "far_field_misfit": (
        fitting.far_field_misfit,
        GRADIENT,
        lambda r, n: list(r.uniform(size=(3, n(512, 6), n(512, 5)))),
    ),
    "springs": (meshes.springs, GRADIENT, springs),
    "springs-hessian": (meshes.springs, HESSIAN, springs),
    "rubber": (meshes.rubber, GRADIENT, rubber),
    "rubber-hessian": (meshes.rubber, HESSIAN, rubber),
    "reprojection": (
        meshes.reprojection,
        {"returns": "jacobian", "sparse": True, "wrt": ("cameras", "points")},
        views,
    ),
    "cascade": (loops.cascade, GRADIENT, lambda r, n: [r.uniform(size=n(1000, 7)), n(100, 6)]),
    "plate": (
        loops.plate,
        GRADIENT,
        lambda r, n: [r.uniform(-1, 1, (n(200, 7), n(200, 6))), n(100, 3)],
    ),
    "gated_memory": (loops.gated_memory, {**GRADIENT, "wrt": ("gains", "biases")}, sequence),
    "volatility": (
        loops.volatility,
        GRADIENT,
        lambda r, n: [np.array([0.1, 0.1, 0.8]), r.normal(size=n(10**5, 21))],
    ),
    "atoms": (loops.atoms, GRADIENT, lambda r, n: [1.1 * lattice(n(8, 3), r)[0]]),
}


def arguments_of(name, is_small=False):
    """The same in every process."""
    draw = PROGRAMS[name][2]
    return draw(np.random.default_rng(0), lambda full, small: small if is_small else full)
