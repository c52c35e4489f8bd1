"""The examples pass the checker, and their generated derivatives solve real problems."""

import runpy
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_examples_pass_the_checker(project):
    for name in ("cloth.py", "pose_graph.py"):
        project.write(name, (EXAMPLES / name).read_text())
    assert project.statuses() == {"bending_gradient": "pass", "residual_by_b": "pass"}


def test_a_flat_strip_of_cloth_droops_to_rest():
    cloth = runpy.run_path(str(EXAMPLES / "cloth.py"))
    x, forces = cloth["droop"](10)
    flat, edges, hinges = cloth["strip"](10)
    lengths = np.linalg.norm(flat[edges[:, 1]] - flat[edges[:, 0]], axis=1)

    def energy(x):
        bending = sum(cloth["bending"](x[hinge], 0.0) for hinge in hinges)
        stretching = sum(map(cloth["stretching"], x[edges], lengths))
        return (
            cloth["BEND"] * bending
            + cloth["STRETCH"] * stretching
            + cloth["WEIGHT"] * x[:, 2].sum()
        )

    assert forces[-1] < 1e-10 and len(forces) < 15
    assert x[-1, 2] < -0.3
    nudges = np.random.default_rng(0).normal(0, 1e-5, (10, *x.shape))
    nudges[:, :3] = 0
    assert min(energy(x + each) for each in (*nudges, *-nudges)) > energy(x)


def test_a_pose_graph_closes_its_loop():
    graph = runpy.run_path(str(EXAMPLES / "pose_graph.py"))
    truth, edges, guess = graph["ring"](8, np.random.default_rng(0))
    poses, costs = graph["optimise"](guess, edges)
    assert costs[0] > 1 and costs[-1] < 1e-20 and len(costs) < 9
    np.testing.assert_allclose(poses, truth, atol=1e-10)
