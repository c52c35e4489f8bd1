"""Rewriting saves operations, and keeps the meaning and the accuracy."""

import math
import os
import random
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from dstar_core import primitives as ops
from dstar_core.scalar.derivatives.accumulation import forward, reverse
from dstar_core.scalar.derivatives.contest import (
    SearchOptions,
    differentiate,
    jacobian_entries,
    optimise,
)
from dstar_core.scalar.nodes import Graph, count_operations, reachable
from dstar_core.scalar.rewriter.accuracy import Reference
from dstar_core.scalar.rewriter.annealer import Annealer
from dstar_core.scalar.rewriter.circuit import CALL
from dstar_core.scalar.rewriter.conversion import Conversion
from dstar_core.scalar.rewriter.distinct import distinct_operations
from dstar_core.scalar.rewriter.factors import hoisted
from dstar_core.scalar.rewriter.samples import Samples
from dstar_core.scalar.rewriter.search import cheapest_form

EXAMPLE = {"x": 0.7, "y": 0.4, "z": 1.3}


def search(effort="normal", progress=lambda share: None):
    return SearchOptions(effort, EXAMPLE, progress)


def graph_of(f):
    graph = Graph()
    inputs = [graph.variable(name) for name in EXAMPLE]
    return graph, list(f(*inputs)), inputs


def at(nodes, *point, number=np.float64):
    known = {}
    for node in reachable(nodes):
        if node.args:
            known[node] = node.op.value(*(known[arg] for arg in node.args))
        else:
            variable = node.op is ops.VARIABLE
            known[node] = number(point["xyz".index(node.value)] if variable else node.value)
    return [known[node] for node in nodes]


def derived(f, orders, effort="normal"):
    graph, outputs, inputs = graph_of(f)
    return differentiate(graph, outputs, inputs, orders, search(effort)).roots(orders)


def random_function(seed, length, calls=True):
    rng = random.Random(seed)
    steps = [
        lambda a, b: a + b,
        lambda a, b: a - b,
        lambda a, b: a * b,
        lambda a, b: 3 * a + 0.25 * b,
        lambda a, b: -a / (1 + b * b),
    ]
    if calls:
        steps += [
            lambda a, b: np.sin(a) * b,
            lambda a, b: np.sqrt(1 + a * a),
            lambda a, b: abs(a) - b,
        ]

    def f(*inputs):
        made = list(inputs)
        for _ in range(length):
            made.append(rng.choice(steps)(rng.choice(made[-3:]), rng.choice(made)))
        return made[-2:]

    return f


@pytest.mark.parametrize(
    ("f", "operations"),
    [
        (lambda x, y, z: [x * y + x * z], 2),
        (lambda x, y, z: [x / z - y / z], 2),
        (lambda x, y, z: [(x * y) * z, x * (y * z)], 2),
        (lambda x, y, z: [2 * x * 3 * y * 5], 2),
        (lambda x, y, z: [x * x * x + 2 * x * x + 3 * x + 4], 5),
        (lambda x, y, z: [np.sin(x * (y + z)) + np.sin(x * y + x * z)], 4),
    ],
)
def test_known_savings(f, operations):
    graph, outputs, _ = graph_of(f)
    found = optimise(graph, outputs, search("max"))
    assert count_operations(found) == operations
    assert at(found, -1.5, 2.5, 0.3) == pytest.approx(at(outputs, -1.5, 2.5, 0.3))


@pytest.mark.parametrize("seed", range(20))
def test_moves_and_hoisting_are_identities_without_the_final_check(seed):
    graph, outputs, inputs = graph_of(random_function(seed, 7, calls=False))
    roots = outputs + jacobian_entries(reverse, outputs, inputs)
    reference = Reference(roots, Samples(EXAMPLE))
    conversion = Conversion(graph, roots, reference)
    forms = [hoisted(conversion, divisions) for divisions in (False, True)]
    circuit = conversion.circuit
    Annealer(circuit).run(3000, temperature=0.5)
    uses = circuit.uses.copy()
    for gate in circuit.recount():
        assert circuit.uses[gate] == uses[gate]
        if circuit.op[gate] < CALL:
            residue = circuit.residue_of(circuit.op[gate], *circuit.parts(gate))
            assert residue == circuit.residue[2 * gate]
    expected = [float(each) for each in at(roots, -0.3, 1.1, 0.6, number=Fraction)]
    for form in (*forms, conversion.nodes()):
        assert at(form, -0.3, 1.1, 0.6) == pytest.approx(expected, rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_derivatives_of_random_functions(seed):
    graph, outputs, inputs = graph_of(random_function(seed, 6))
    orders = [{0}, {1}, {0, 1}, {2}, {0, 2}, {0, 1, 2}][seed % 6]
    plain = [outputs, first := jacobian_entries(forward, outputs, inputs)]
    plain.append(jacobian_entries(forward, first, inputs))
    found = differentiate(graph, outputs, inputs, orders, search())
    for point in np.random.default_rng(seed).normal(size=(3, 3)):
        for order in orders:
            expected = at(plain[order], *point)
            assert at(found.orders[order], *point) == pytest.approx(expected, 1e-9, 1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_quick_is_never_worse_than_forward_or_reverse(seed):
    graph, outputs, inputs = graph_of(random_function(seed, 15))
    found = differentiate(graph, outputs, inputs, {1}, search("quick")).operations({1})
    for method in (forward, reverse):
        assert found <= count_operations(jacobian_entries(method, outputs, inputs))


def test_a_squared_difference_is_not_expanded():
    def f(x, y, z):  # the expansion would be the cheaper
        return [x * x + y * y - 2 * x * y, (x - y) ** 2]

    value = derived(f, {0, 1}, "max")
    assert at([value[1], *value[5:]], 1e8 + 1, 1e8, 0) == [1, 2, -2, 0]


def test_the_root_of_a_square_keeps_its_sign():
    found = derived(lambda x, y, z: [np.sqrt(x * x) * y + x], {0, 1}, "max")
    assert at(found, -3, 2, 0) == [3, -1, 3, 0]


def test_no_overflow_is_introduced():
    def f(x, y, z):  # the product of the other two outputs would be cheaper
        return [(x / z) * (y / z), x * y, 1 / (z * z)]

    found = derived(f, {0}, "max")
    assert at(found[:1], 3e200, 2e200, 1e200) == pytest.approx([6])
    assert at(found[:1], 3e-200, 2e-200, 1e-200) == pytest.approx([6])


def test_a_factor_that_may_be_zero_is_not_divided_by():
    found = derived(lambda x, y, z: [x * y * z * np.exp(x * y * z)], {0, 1, 2}, "normal")
    assert all(node.op is not ops.DIVIDE for node in reachable(found))


def test_a_value_does_not_borrow_another_outputs_division():
    found = derived(lambda x, y, z: [(x * y * z) / y, x * z], {0})
    assert at(found[1:], 2, 0, 3) == [6]


def test_a_tiny_angle_keeps_its_digits():
    found = derived(lambda x, y, z: [1 - np.cos(x) ** 2, np.sin(x) ** 2], {0}, "max")
    assert at(found[1:], 1e-9, 0, 0) == pytest.approx([1e-18], rel=1e-14, abs=0)


def test_the_argument_of_a_choice_stays_as_written():
    found = derived(lambda x, y, z: [np.floor(x / 49) + x / 49 * y], {0})
    assert 49 * (1 / 49) < 1
    assert at(found, 49, 0, 0) == [1]


def test_nothing_moves_out_of_its_branch():
    graph, (x, y, _), _ = graph_of(lambda *inputs: inputs)
    guarded = graph.apply(ops.WHERE, graph.apply(ops.GREATER, x, 0), y / x + y / x * y, 0)
    assert guarded in reachable(optimise(graph, [guarded * x + guarded * y], search()))


@pytest.mark.parametrize("constant", [2.0**60, 2.0**61, 1 + 2.0**-52, 1e-310, math.inf])
def test_constants_are_not_confused(constant):
    graph, outputs, _ = graph_of(lambda x, y, z: [constant * x + y, x + y])
    assert at(optimise(graph, outputs, search()), 1, 0, 0) == [constant, 1]


def test_the_reference_refuses_what_is_wrong_or_much_less_accurate():
    _, (x, y, _), _ = graph_of(lambda *inputs: inputs)
    reference = Reference([(x - y) * (x + y)], Samples(EXAMPLE))
    assert reference.accepts([(x - y) * x + (x - y) * y])
    assert not reference.accepts([x * x - y * y])
    assert not reference.accepts([(x - y) * (x + y) * (1 + 1e-9)])


@pytest.mark.parametrize("moves", [0, 4000])
def test_a_cheaper_form_that_the_reference_refuses_is_not_returned(moves):
    graph, form, _ = graph_of(lambda x, y, z: [2 * x * y + 2 * x * z + x * x])
    reference = Reference(form, Samples(EXAMPLE))
    reference.accepts = lambda roots: count_operations(roots) >= 6
    _, found = cheapest_form(graph, [form], reference, moves)
    assert count_operations(found) == 6
    assert at(found, 2, 3, 5) == [36]


@pytest.mark.parametrize(
    ("f", "operations"),
    [
        (lambda x, y, z: [(x * y) * z, x * (y * z)], 2),
        (lambda x, y, z: [x * (y - z), x * z - x * y], 2),
        (lambda x, y, z: [np.sin(x * (y + z)), np.sin(x * y + x * z), np.cos(x)], 4),
        (lambda x, y, z: [x / y, y / x, x * math.inf, x / (x * (y * z) - (x * y) * z)], 7),
        (lambda x, y, z: [x, -y], 0),
    ],
)
def test_equal_values_are_counted_once(f, operations):
    assert distinct_operations(graph_of(f)[1]) == operations


def test_a_stage_survives_where_its_value_does():
    graph, (x, y, z), inputs = graph_of(lambda *inputs: inputs)
    stage = x * y + x * z
    found = differentiate(graph, [np.sin(stage)], inputs, {0, 1}, search())
    assert found.method.endswith("with rewriting")
    assert found.survivors[stage] is x * (y + z)
    assert found.survivors[stage] in reachable(found.roots({0, 1}))


def test_progress_rises_to_one():
    graph, outputs, inputs = graph_of(random_function(3, 8))
    shares = []
    differentiate(graph, outputs, inputs, {1}, search(progress=shares.append))
    assert shares == sorted(shares)
    assert 0 <= shares[0] < shares[-1] == 1


def test_a_deep_chain_is_rewritten_without_recursion():
    graph, (x, y, _), _ = graph_of(lambda *inputs: inputs)
    for _ in range(1000):
        x = np.sin(x * y + x * 0.5)
    assert count_operations(optimise(graph, [x], search("quick"))) < 3000


PROGRAM = """
import numpy as np
from dstar_core import generate

def f(u):
    return np.sum(u * u) ** 1.5 * u[0] / (1.0 + u[1] * u[2])

print(generate(f, wrt="u", returns="hessian", inputs={"u": np.array([0.3, 0.5, 0.9])}).source)
"""


def test_the_code_is_the_same_on_every_run(tmp_path):
    (script := tmp_path / "script.py").write_text(PROGRAM)

    def source(seed):
        environment = {**os.environ, "PYTHONHASHSEED": seed, "DSTAR_NO_SEARCH_CACHE": "1"}
        return subprocess.check_output([sys.executable, script], env=environment, timeout=100)

    assert b"def " in (first := source("1"))
    assert source("2") == first
