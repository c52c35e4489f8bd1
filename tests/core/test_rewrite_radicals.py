"""Roots are carried outward without choosing a sign, and differences stand in for inputs."""

import random

import numpy as np
import pytest

from dstar_core import primitives as ops
from dstar_core.scalar.derivatives.accumulation import forward
from dstar_core.scalar.derivatives.candidates import Derivatives
from dstar_core.scalar.derivatives.contest import SearchOptions, differentiate, jacobian_entries
from dstar_core.scalar.derivatives.differences import by_inputs, differences
from dstar_core.scalar.nodes import Graph, reachable
from dstar_core.scalar.rewriter.polynomials import Expansions
from dstar_core.scalar.rewriter.radicals import (
    substituted,
    with_fixed_factors,
    without_common_factors,
)


def variables(count):
    graph = Graph()
    return graph, [graph.variable(str(i)) for i in range(count)]


def at(nodes, point):
    known = {}
    for node in reachable(nodes):
        if node.args:
            with np.errstate(all="ignore"):
                known[node] = node.op.value(*(known[arg] for arg in node.args))
        else:
            known[node] = np.float64(
                node.value if node.op is ops.CONSTANT else point[int(node.value)]
            )
    return np.array([known[node] for node in nodes])


def plain(outputs, inputs):
    first = jacobian_entries(forward, outputs, inputs)
    return Derivatives([outputs, first, jacobian_entries(forward, first, inputs)], "")


def optimised(graph, outputs, inputs, orders):
    return differentiate(
        graph, outputs, inputs, orders, SearchOptions("normal", {}, lambda share: None)
    )


def unit(v):
    return v / np.sqrt(v @ v)


def hinge(inputs):
    x = np.reshape(inputs, (4, 3))
    edge = x[1] - x[0]
    a, b = unit(np.cross(edge, x[2] - x[0])), unit(np.cross(x[3] - x[0], edge))
    return np.arctan2(np.sqrt(np.sum(np.cross(a, b) ** 2)), a @ b)


def test_the_square_of_a_root_is_its_radicand():
    graph, (x, y) = variables(2)
    assert without_common_factors(graph, [np.sqrt(x) * y * np.sqrt(x)]) == [x * y]


def test_a_dividing_root_leaves_a_root_and_cancels_in_an_angle():
    graph, (x, y, z) = variables(3)
    a, b = x / np.sqrt(z), y / np.sqrt(z)
    found = without_common_factors(graph, [np.arctan2(np.sqrt(a * a + b * b), a - b)])
    assert found == [np.arctan2(np.sqrt(x * x + y * y), x - y)]


def test_a_factor_that_may_be_negative_or_zero_stays():
    graph, (x, y, z) = variables(3)
    r = np.sqrt(z)
    for output in (np.arctan2(r / z, y / z), np.arctan2(x * r, y * r), np.sqrt(x * x) * r):
        assert without_common_factors(graph, [output]) == [output]
    assert at(without_common_factors(graph, [np.sqrt(r * r * x)]), [-1, 0, 0]) == [0]


def test_a_choice_keeps_its_roots():
    graph, (x, y) = variables(2)
    output = np.floor(np.sqrt(x) * y * np.sqrt(x))
    assert without_common_factors(graph, [output]) == [output]


def test_expansion_finds_a_hidden_factor():
    graph, (x, y, z, w) = variables(4)
    expansions = Expansions(graph)
    splits = [expansions.split(n) for n in reachable([(x * y + z * w) - (z * w - x * z)])]
    assert [each for each in splits if each] == [(x, y + z)]


@pytest.mark.parametrize("seed", range(60))
def test_random_functions_keep_their_derivatives(seed):
    rng, (graph, inputs) = random.Random(seed), variables(3)
    steps = [
        lambda a, b, c: a * b - c,
        lambda a, b, c: a / np.sqrt(1 + b * b) - c / np.sqrt(1 + b * b),
        lambda a, b, c: np.sqrt(a * a) * b + c * np.sqrt(2 + b * b) * a * np.sqrt(2 + b * b),
        lambda a, b, c: np.arctan2(a / np.sqrt(1 + c * c), (b - 0.3) / np.sqrt(1 + c * c)),
        lambda a, b, c: np.sqrt(((a + b * c) * (a * b + 1) - b * c) ** 2 * 3),
    ]
    made = list(inputs)
    for _ in range(3):
        made.append(rng.choice(steps)(made[-1], *rng.sample(made[:-1], 2)))
    form = without_common_factors(graph, made[-1:])
    smooth, undo = with_fixed_factors(graph, form, inputs, scaled=True)
    found = substituted(plain(smooth, inputs).roots({0, 1, 2}), undo)
    for point in np.random.default_rng(seed).normal(size=(4, 3)):
        expected = at(plain(made[-1:], inputs).roots({0, 1, 2}), point)
        assert at(found, point) == pytest.approx(expected, rel=1e-6, abs=1e-8)


def test_the_sign_of_a_parameter_is_not_divided_out():
    graph, (x, p) = variables(2)
    output = np.sqrt(p * p) * x
    assert with_fixed_factors(graph, [output], [x], scaled=True) == ([output], {})


def test_derivatives_by_differences():
    graph, inputs = variables(5)
    a, b, c, d, _ = inputs
    outputs = [np.sin(a - c) * (c - b) * d, (a - c) ** 3]
    found = differences(outputs, inputs)
    assert len(found) == 3
    names = {node: graph.variable(f"z{i}") for i, node in enumerate(found)}
    inner = plain(substituted(outputs, names), list(names.values()))
    roots = by_inputs(graph, inner, found, inputs).roots({0, 1, 2})
    roots = substituted(roots, {name: node for node, name in names.items()})
    point = [0.3, -1.2, 0.8, 2.0, 1.0]
    assert at(roots, point) == pytest.approx(at(plain(outputs, inputs).roots({0, 1, 2}), point))


@pytest.mark.parametrize("orders", [{0, 1}, {0, 1, 2}])
def test_a_hinge_is_right_on_both_sides_and_at_any_scale(orders):
    graph, inputs = variables(12)
    outputs = [hinge(inputs) ** 2]
    found, expected = optimised(graph, outputs, inputs, orders), plain(outputs, inputs)
    for point in np.random.default_rng(0).normal(size=(3, 12)):
        for scale in (1, -1, 1e-25, 1e25):
            for order in orders:
                exact = at(expected.orders[order], scale * point)
                error = at(found.orders[order], scale * point) - exact
                assert abs(error).max() < 1e-10 * abs(exact).max()
    flat = [0, 0, 0, 1, 0, 0, 0, 1, 0, 0, -1, 0]
    assert at(found.orders[0], flat) == [0]
    if 2 in orders:  # a sign of 0 would give a Hessian of zeros, which is wrong
        assert np.isnan(at(found.orders[2], flat)).any()
