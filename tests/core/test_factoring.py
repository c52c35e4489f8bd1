"""D*, forward and reverse on scalar graphs, against dual numbers."""

import math
import operator
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dstar_core import primitives as ops
from dstar_core.scalar.derivatives.accumulation import Budget, OverBudgetError
from dstar_core.scalar.derivatives.contest import (
    METHODS,
    SearchOptions,
    differentiate,
    jacobian_entries,
)
from dstar_core.scalar.derivatives.derivative_graph import DerivativeGraph
from dstar_core.scalar.derivatives.factorisation import dstar
from dstar_core.scalar.nodes import Graph, count_operations, reachable

every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@dataclass
class Dual:
    """value + slope * e, where e * e = 0. The parts may be duals, for second derivatives."""

    value: object
    slope: object

    def __add__(self, other):
        return Dual(self.value + other.value, self.slope + other.slope)

    def __neg__(self):
        return Dual(-self.value, -self.slope)

    def __sub__(self, other):
        return self + -other

    def __mul__(self, other):
        return Dual(self.value * other.value, self.value * other.slope + self.slope * other.value)

    def __truediv__(self, other):
        quotient = self.value / other.value
        return Dual(quotient, (self.slope - quotient * other.slope) / other.value)

    def sin(self):
        return Dual(np.sin(self.value), np.cos(self.value) * self.slope)

    def cos(self):
        return Dual(np.cos(self.value), -np.sin(self.value) * self.slope)

    def exp(self):
        return Dual(np.exp(self.value), np.exp(self.value) * self.slope)


def dual_jacobian(f, point):
    def column(j):
        return [y.slope for y in f(*(Dual(x, float(i == j)) for i, x in enumerate(point)))]

    return np.array([column(j) for j in range(len(point))]).T


def dual_hessian(f, point):
    def entry(j, k):
        seeds = [
            Dual(Dual(x, float(i == j)), Dual(float(i == k), 0.0)) for i, x in enumerate(point)
        ]
        return [y.slope.slope for y in f(*seeds)]

    axis = range(len(point))
    return np.moveaxis([[entry(j, k) for k in axis] for j in axis], -1, 0)


PLAIN = {"sin": math.sin, "cos": math.cos, "exp": math.exp, "negative": operator.neg}
PLAIN |= {"add": operator.add, "subtract": operator.sub}
PLAIN |= {"multiply": operator.mul, "divide": operator.truediv}


def values_at(nodes, point):
    known = {}
    for node in reachable(nodes):
        if node.args:
            known[node] = PLAIN[node.op.name](*(known[arg] for arg in node.args))
        else:
            known[node] = point[int(node.value)] if node.op is ops.VARIABLE else node.value
    return [known[node] for node in nodes]


def graph_of(f, n):
    graph = Graph()
    inputs = [graph.variable(str(j)) for j in range(n)]
    return graph, f(*inputs), inputs


def assert_matches(nodes, point, expected):
    scale = max(1.0, np.abs(expected).max())
    np.testing.assert_allclose(values_at(nodes, point), expected.ravel(), 1e-9, 1e-9 * scale)


STEPS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: np.sin(a) * b,
    lambda a, b: a / np.exp(np.cos(b)),
    lambda a, b: np.sin(a),
    lambda a, b: np.cos(a * b),
    lambda a, b: -a,
]


@st.composite
def functions(draw, longest):
    """A point, and a program whose arguments count back from its latest value."""
    point = [0.9, -0.7, 0.4, 1.1][: draw(st.integers(1, 4))]
    back = st.integers(0, 7)
    length = draw(st.integers(1, longest))
    step = st.tuples(st.sampled_from(range(len(STEPS))), back, back)
    steps = draw(st.lists(step, min_size=length, max_size=length))
    return point, steps, draw(st.lists(back, min_size=1, max_size=4))


def interpreter(steps, outputs):
    def f(*inputs):
        made = list(inputs)
        for step, i, j in steps:
            made.append(STEPS[step](made[~(i % len(made))], made[~(j % len(made))]))
        return [made[~(i % len(made))] for i in outputs]

    return f


@settings(derandomize=True, database=None, deadline=None, max_examples=250)
@given(functions(longest=24))
def test_jacobians_of_random_graphs(function):
    point, *program = function
    f = interpreter(*program)
    _, outputs, inputs = graph_of(f, len(point))
    expected = dual_jacobian(f, point)
    for method in METHODS.values():
        assert_matches(jacobian_entries(method, outputs, inputs), point, expected)


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(functions(longest=12))
def test_hessians_of_random_graphs(function):
    point, *program = function
    f = interpreter(*program)
    _, outputs, inputs = graph_of(f, len(point))
    expected = dual_hessian(f, point)
    for method in METHODS.values():
        first = jacobian_entries(method, outputs, inputs)
        assert_matches(jacobian_entries(method, first, inputs, symmetric=True), point, expected)


TRAPS = {
    "an output inside another": lambda x, y: [np.sin(x), np.sin(x) * x],
    "an edge that one pair still needs": lambda x, y: [np.sin(x * y), np.sin(x * y) + x],
    "a vertex dominates itself": lambda x, y: [x * np.sin(x)],
    "a partial that is the value": lambda x, y: [np.exp(x - y) * y],
    "inputs and repeats as outputs": lambda x, y: [x, x * x, x * x, y - y],
}


@every_method
@pytest.mark.parametrize("f", TRAPS.values(), ids=TRAPS)
def test_graphs_that_trap_factoring(f, method):
    point = [0.6, -1.3]
    _, outputs, inputs = graph_of(f, 2)
    first = jacobian_entries(method, outputs, inputs)
    assert_matches(first, point, dual_jacobian(f, point))
    assert_matches(jacobian_entries(method, first, inputs), point, dual_hessian(f, point))


def test_guenters_figure_17_takes_eight_multiplications():
    graph = Graph()
    d = [graph.variable(f"d{i}") for i in range(6)]
    below = [{}, {}, {}, {0: d[3], 1: d[4], 2: d[5]}, {3: d[2]}, {4: d[0]}, {4: d[1]}]
    entries = dstar(DerivativeGraph(graph, below, 3, [5, 6]), lambda i, j: True, Budget(math.inf))
    assert entries == {(i, j): d[i] * d[2] * d[3 + j] for i in range(2) for j in range(3)}
    assert count_operations(entries.values()) == 8


def test_a_chain_100000_deep_does_not_recurse():
    graph = Graph()
    x = y = graph.variable("0")
    value, slope = 0.5, 1.0
    for _ in range(100_000):
        y = graph.apply(ops.SIN, y)
        value, slope = math.sin(value), slope * math.cos(value)
    assert values_at(jacobian_entries(dstar, [y], [x]), [0.5]) == pytest.approx([slope], rel=1e-9)
    assert len(repr(y)) < 100


@every_method
def test_a_method_gives_up_at_its_budget(method):
    _, outputs, inputs = graph_of(TRAPS["a partial that is the value"], 2)
    with pytest.raises(OverBudgetError):
        jacobian_entries(method, outputs, inputs, steps=1)


def test_the_cheapest_method_is_kept():
    graph, outputs, inputs = graph_of(lambda *x: [np.sin(np.exp(x[0] * x[1] * x[2]))], 3)
    counts = [count_operations(jacobian_entries(m, outputs, inputs)) for m in METHODS.values()]
    kept = differentiate(graph, outputs, inputs, {1}, SearchOptions("quick", {}, print)).orders[1]
    assert count_operations(kept) <= min(counts) < max(counts)
