"""The examples pass the checker, and their generated derivatives solve real problems."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares

pytestmark = pytest.mark.thorough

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


def test_an_elastic_beam_sags_to_equilibrium():
    solid = runpy.run_path(str(EXAMPLES / "elastic_solid.py"))
    rest, tets, x = solid["sag"](2)
    mesh, is_held = solid["at_rest"](rest, tets), rest[:, 0] == 0
    np.testing.assert_allclose(mesh[2].sum(), solid["LENGTH"])
    np.testing.assert_array_equal(x[is_held], rest[is_held])
    assert np.max(rest[:, 2] - x[:, 2]) > 0.5

    def energy(x):
        return solid["energy"](x, *mesh)

    def largest_force(x):
        steps = 1e-6 * np.eye(x.size).reshape(-1, *x.shape)[np.repeat(~is_held, 3)]
        return max(abs(energy(x + step) - energy(x - step)) / 2e-6 for step in steps)

    assert largest_force(x) < 1e-4 * largest_force(rest)
    nudges = np.random.default_rng(0).normal(0, 1e-4, (10, *x.shape)) * ~is_held[:, None]
    assert min(energy(x + each) for each in (*nudges, *-nudges)) > energy(x)


def test_a_bundle_adjustment_reaches_the_minimum_that_differences_find():
    bundle = runpy.run_path(str(EXAMPLES / "bundle_adjustment.py"))
    truth, guess, observations = bundle["scene"](20, np.random.default_rng(0))
    result = bundle["adjust"](guess, observations)
    reference = least_squares(bundle["residuals"], truth, x_scale="jac", args=observations)

    def errors(x):
        return bundle["residuals"](x, *observations)

    assert result.success and errors(guess).std() > 20 * bundle["NOISE"]
    np.testing.assert_allclose(errors(result.x), reference.fun, atol=1e-3)
    step = np.random.default_rng(1).normal(0, 1e-6, len(guess))
    difference = (errors(result.x + step) - errors(result.x - step)) / 2
    np.testing.assert_allclose(result.jac @ step, difference, atol=1e-10)
