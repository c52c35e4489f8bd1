"""Scalar Python is short and tidy, and still rejects every wrong shape."""

import math
import random
import re

import numpy as np
import pytest
from differencing import assert_close, slopes
from toolchains import needs_rust

from dstar_core import generate, real
from dstar_core import primitives as ops
from dstar_core.backends.tidying import Tidied
from dstar_core.scalar.nodes import Graph, reachable

X, ANCHOR = np.array([3.0, 1.0, -2.0]), np.array([1.0, 0.0, 0.0])


def energy(x, anchor, k, rest=1.0):
    arm = x - anchor
    length = np.linalg.norm(arm)
    stretch = length - rest
    return 0.5 * k * stretch**2


@pytest.fixture(scope="module")
def spring():
    return generate(energy, inputs=[real(3), real(3), real(), real()])


def test_a_spring_takes_about_a_dozen_lines_and_keeps_its_names(spring):
    body = spring.source.split('"""')[2].strip().splitlines()
    assert len(body) <= 13
    assert "stretch = length - " in spring.source
    assert not re.search(r"-\w|jacobian", spring.source)


@pytest.mark.parametrize("kind", [list, tuple, np.int32, np.uint8, np.float32], ids=str)
def test_other_types_give_the_same_doubles(spring, kind):
    x, anchor = kind([0, 2, 7]), kind([1, 0, 5])
    scalar = kind if kind not in (list, tuple) else np.array
    found = spring.function(x, anchor, scalar(2), 1)
    assert found.dtype == float
    np.testing.assert_allclose(found, 2 * (3 - 1) / 3 * np.array([-1, 2, 2]), 1e-15)


@pytest.mark.parametrize("shape", [(), (1,), (2,), (3,), (4,), (3, 1), (1, 3), (1, 1), (0,)])
@pytest.mark.parametrize("convert", [np.asarray, np.ndarray.tolist], ids=["array", "list"])
def test_every_other_shape_is_rejected(spring, shape, convert):
    right = {"x": X, "anchor": ANCHOR, "k": 2.0, "rest": 1.0}
    for name in (name for name in right if np.shape(right[name]) != shape):
        with pytest.raises(ValueError, match=rf"\b{name}\b.* must"):
            spring.function(**right | {name: convert(np.ones(shape))})


@pytest.mark.parametrize("target", ["python", "numpy"])
def test_nothing_is_negated_twice(target):
    made = generate(lambda x: 1 / (1 + np.exp(-x)), inputs=[real()], target=target)
    assert "-(-" not in made.source
    assert_close(made.function(0.7), 0.25 / np.cosh(0.35) ** 2)


@pytest.mark.parametrize("name", ["a", "b", "c"])
def test_each_of_many_scalars_is_checked(name):
    function = generate(lambda a, b, c: a * b * c, inputs=[real()] * 3).function
    assert function(1, np.float32(2), np.array(3.0)) == 6
    with pytest.raises(ValueError, match="must be scalars"):
        function(**{"a": 1.0, "b": 2.0, "c": 3.0, name: [1.0]})


def test_each_row_of_a_hessian_is_a_line():
    def f(x):
        return np.exp(x[0] * x[1] - x[2] * x[3]) / (1 + x @ x)

    made = generate(f, returns="hessian", inputs=[real(4)], effort="quick")
    rows = made.source.split("np.array([\n")[1].splitlines()[:-1]
    assert [len(re.sub(r"\([^()]*\)", "", row).split(",")) - 1 for row in rows] == [4] * 4
    x = np.array([0.3, -0.6, 0.9, 0.2])
    assert_close(made.function(x), slopes(lambda y: slopes(f, y, 1e-4), x, 1e-4))


@pytest.mark.parametrize("target", ["python", "numpy", pytest.param("rust", marks=needs_rust)])
def test_moving_a_sign_does_not_cross_a_branch_cut(target):
    def f(x):
        gap = x[1] - x[0]
        return np.arctan2(gap, -1.0) * x[2], np.arctan2(x[0] - x[2], -1.0) * x[1]

    made = generate(lambda x: np.array(f(x)), returns="value", inputs=[real(3)], target=target)
    assert made.function(np.ones(3)).tolist() == [math.pi, math.pi]


@pytest.mark.parametrize("target", ["python", "numpy"])
def test_the_sides_of_a_branch_meet_in_one_selection(target):
    def f(x, width):
        return x * x * width if x < width else -np.sin(x) / width

    made = generate(f, inputs=[real(), real(low=1, high=2)], target=target)
    assert not re.search(r"1\.0 if|1\.0, 0\.0", made.source)
    assert_close([made.function(x, 1.5) for x in (1.0, 2.0)], [3.0, -np.cos(2.0) / 1.5])


def test_tidying_changes_no_bit_of_random_formulas():
    rules = {
        "add": np.add,
        "subtract": np.subtract,
        "multiply": np.multiply,
        "divide": np.divide,
        "negative": np.negative,
        "sin": np.sin,
        "less": lambda a, b: 1.0 * (a < b),
        "logical_not": lambda a: 1.0 - a,
        "where": np.where,
    }

    def evaluated(roots, point):
        values = {}
        for node in reachable(roots):
            operands = [values[arg] for arg in node.args]
            leaf = point.get(node.value, node.value)
            values[node] = rules[node.op.name](*operands) if operands else np.full(8, leaf)
        return [values[root] for root in roots]

    for seed in range(120):
        rng, graph = random.Random(seed), Graph()
        pool = [*map(graph.variable, "abc"), graph.constant(3.0)]
        for _ in range(14):
            a, b, c = rng.choices(pool, k=3)
            test = graph.apply(ops.LESS, *rng.sample(pool[:3], 2))
            on, off = graph.apply(ops.WHERE, test, 1, 0), graph.apply(ops.WHERE, test, 0, 1)
            swapped = graph.apply(ops.WHERE, graph.apply(ops.LOGICAL_NOT, test), a, b)
            sides = on * a * c - off * b / pool[0]
            pool.append(rng.choice([a + b, a - b, a * b, a / pool[1], -a, a.sin(), sides, swapped]))
        roots, point = (
            pool[-4:],
            {name: np.random.default_rng(k).normal(size=8) for k, name in enumerate("abc")},
        )
        stages = {node: f"s{node.id}" for node in rng.sample(pool[4:], 4) if node.args}
        tidied = Tidied(roots, stages)
        found = evaluated([*map(tidied.of, roots), *tidied.names], point)
        by_name = {name: node for node, name in stages.items()}
        expected = evaluated([*roots, *map(by_name.get, tidied.names.values())], point)
        np.testing.assert_array_equal(found, expected)
