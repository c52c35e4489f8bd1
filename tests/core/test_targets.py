"""Every operation in every target, against NumPy."""

import inspect
import itertools
import subprocess

import mpmath
import numpy as np
import pytest
from toolchains import COMPILED, EVERY_TARGET, needs_c, needs_rust, rustc

from dstar_core import primitives as ops
from dstar_core.backends import batched
from dstar_core.backends.backend import Routine
from dstar_core.backends.c import C
from dstar_core.backends.native import Compiled
from dstar_core.backends.rust import RUST
from dstar_core.backends.targets import TARGETS
from dstar_core.errors import UnsupportedError
from dstar_core.ir.interface import Argument, Interface
from dstar_core.primitives import ELEMENTWISE
from dstar_core.scalar.nodes import Graph, reachable

X = inspect.Parameter("x", inspect.Parameter.POSITIONAL_OR_KEYWORD)
INTERFACE = Interface("f", "Some operations.", [X], [Argument("x", (3,))], [])
NUMBERS = [-800.0, -2.5, -1.0, -0.3, 0.0, 0.5, 1.0, 3.0, 800.0, np.nan]
POINTS = np.array([(a, b, 0.7) for a, b in itertools.product(NUMBERS, repeat=2)])
FROM_SCIPY = [op for op in ELEMENTWISE.values() if "scipy" in (op.python or "")]
BITWISE = (ops.BITWISE_AND, ops.BITWISE_OR, ops.BITWISE_XOR)
SPECIAL = (*FROM_SCIPY, ops.INVERT, *BITWISE)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def leaves():
    graph = Graph()
    return graph, *(graph.variable(f"x[{i}]") for i in range(3))


def loaded(source):
    exec(source, namespace := {})
    return namespace["f"]


def routine_of(roots):
    return Routine(INTERFACE, np.array(roots, dtype=object))


def built(target, roots):
    routine, backend = routine_of(roots), TARGETS[target].backend
    source = backend.source(routine)
    if not backend.link:
        return loaded(source)
    return Compiled(routine, source, loaded(batched.reader(INTERFACE)), backend.link)


def expected(roots, points):
    values = {}
    for node in reachable(roots):
        if node.op is ops.VARIABLE:
            values[node] = points[:, int(node.value[2])]
        elif node.op is ops.CONSTANT:
            values[node] = np.full(len(points), node.value)
        else:
            with np.errstate(all="ignore"):
                values[node] = 1.0 * node.op.value(*map(values.get, node.args))
    return np.stack([values[root] for root in roots], axis=-1)


def assert_as_numpy(target, roots, points, rtol=1e-12):
    function, wanted = built(target, roots), expected(roots, points)
    np.testing.assert_allclose([function(point) for point in points], wanted, rtol, 1e-300)
    if target != "python":
        np.testing.assert_allclose(function(points), wanted, rtol, 1e-300)


def selected_operations(left_out):
    graph, a, b, d = leaves()
    return [
        graph.apply(ops.WHERE, d, graph.apply(op, *(a, b, d)[: len(op.partials)]), 2.0)
        for op in ELEMENTWISE.values()
        if op not in left_out
    ]


@pytest.mark.filterwarnings("ignore:invalid value encountered in logaddexp")
@pytest.mark.parametrize("target", EVERY_TARGET)
def test_no_operation_raises_under_a_selection(target):
    poles = () if TARGETS[target].is_python else (ops.TGAMMA,)  # at 0, inf where Python has nan
    assert_as_numpy(target, selected_operations((*SPECIAL, *poles)), POINTS)


@pytest.mark.parametrize("target", EVERY_TARGET)
def test_operations_nest(target):
    graph, a, b, d = leaves()
    chosen = [op for op in ELEMENTWISE.values() if op not in (*SPECIAL, ops.ARCCOSH)]
    roots = []
    for i, op in enumerate(chosen):
        args = ((i + 1) / 100 + a * d, (i + 2) * d - b, d / (a + i))
        roots.append(a - b / (2 - graph.apply(op, *args[: len(op.partials)])))
    assert_as_numpy(target, roots, np.random.default_rng(0).uniform(0.3, 0.55, (11, 3)))


@pytest.mark.parametrize("target", EVERY_TARGET)
def test_tests_are_numbers_and_numbers_are_conditions(target):
    graph, a, b, d = leaves()
    less, more = graph.apply(ops.LESS, a, b), graph.apply(ops.GREATER, a, d)
    either = graph.apply(ops.BITWISE_OR, less, graph.apply(ops.INVERT, more))
    roots = [less, less + more, less - more, -less, less * more, either * d, np.sin(more)]
    roots += [graph.apply(ops.WHERE, a - b, less, d), graph.apply(ops.EQUAL, less, more)]
    roots += [graph.apply(ops.LOGICAL_XOR, graph.apply(ops.LESS, b, d), a), np.exp(either)]
    assert_as_numpy(target, roots, POINTS)


@pytest.mark.parametrize("target", EVERY_TARGET)
def test_bitwise_operations_on_whole_numbers(target):
    graph, a, b, _ = leaves()
    function = built(target, [graph.apply(op, a, b) for op in BITWISE])
    assert function([6, 3, 0]).tolist() == [2, 7, 5]


@pytest.mark.parametrize("target", EVERY_TARGET)
def test_special_functions_are_right_or_refused(target):
    graph, a, b, _ = leaves()
    roots = []
    for op in FROM_SCIPY:
        root = graph.apply(op, *(b, a)[-len(op.partials) :])
        if TARGETS[target].is_python or op in C.spellings:
            roots.append(root)
        else:
            with pytest.raises(UnsupportedError, match=f"`{target}` target cannot write `{op}`"):
                built(target, [root])
    assert_as_numpy(target, [a, *roots], np.array([[0.4, 1, 0], [0.9, 2, 0]]), rtol=1e-10)


@needs_c
def test_sine_and_cosine_in_c_are_accurate_at_every_scale():
    _, a, _, _ = leaves()
    rng = np.random.default_rng(0)
    scales = rng.normal(size=2000) * 10 ** rng.uniform(-12, 12, 2000)
    zeros = np.pi / 2 * rng.integers(-600_000, 600_000, 2000)
    angles = np.concatenate([[np.inf, np.nan, 1e300, 0.0], scales, zeros, rng.uniform(-7, 7, 999)])
    assert_as_numpy("c", [np.sin(a), np.cos(a)], np.outer(angles, np.ones(3)), rtol=7e-16)


@pytest.mark.parametrize("target", EVERY_TARGET)
def test_long_code_reuses_its_temporaries_safely(target):
    _, a, b, d = leaves()
    roots = [a, b, d]
    for i in range(150):
        mixed = roots[-1] * roots[i // 2] - roots[-3]
        roots.append(mixed / (2 + mixed * mixed) + (np.cos(mixed) if i % 70 == 0 else 0.5))
    assert_as_numpy(target, roots[::7], np.random.default_rng(1).random((19, 3)), rtol=1e-9)


def test_every_operation_compiles_under_numba():
    numba = pytest.importorskip("numba")
    roots = selected_operations(SPECIAL)
    function = numba.njit(built("python", roots))
    np.testing.assert_allclose(
        [function(p) for p in POINTS], expected(roots, POINTS), 1e-12, 1e-300
    )


@pytest.mark.parametrize("target", EVERY_TARGET)
def test_zeros_keep_their_signs(target):
    graph, a, b, _ = leaves()
    differences = [graph.verbatim(ops.SUBTRACT, b, a), -graph.verbatim(ops.SUBTRACT, a, b)]
    choice = graph.apply(ops.WHERE, a, -0.0, 0.0)
    roots = [np.signbit(each) for each in (*differences, choice, np.remainder(-a, b))]
    found = built(target, [*roots, np.arctan2(-0.0, -a)])([2.0, 2.0, 0.0])
    assert found.tolist() == [0, 1, 1, 0, -np.pi]


@pytest.mark.parametrize("target", EVERY_TARGET)
def test_a_test_rounds_its_product_before_the_sum(target):
    _, a, b, d = leaves()
    function, point = built(target, [np.floor(a * b - d)]), [1 / 3, 3.0, 1.0]
    assert function(point) == 0
    if target != "python":
        assert not function(np.tile(point, (17, 1))).any()


def test_rust_has_every_operation_that_c_has():
    assert set(RUST.spellings) == set(C.spellings)


@needs_rust
@pytest.mark.parametrize("edition", ["2021", "2024"])
def test_every_operation_in_rust_compiles_without_warnings(edition, tmp_path):
    graph, a, b, d = leaves()
    test = np.less(a, b)
    choices = [graph.apply(ops.WHERE, test, *pair) for pair in [(1, -2), (d, np.inf), (np.nan, 0)]]
    operands = [a, -a, a * b, a - b, test, np.isnan(a + d), np.logical_or(test, d), *choices]
    pairs = [*((each, b) for each in operands), *((b, each) for each in operands)]
    pairs += [pair for number in (2.5, -1e-7, np.inf) for pair in [(number, a), (a, number)]]
    for i, pair in enumerate(pairs):  # apart, so that each operand is also folded into its user
        roots = [graph.apply(op, *(*pair, d)[: len(op.partials)]) for op in RUST.spellings]
        routines = [routine_of(roots), *(routine_of([root]) for root in roots)]
        modules = (
            f"pub mod m{i}_{j} {{\n{TARGETS['rust'].backend.source(each)}}}\n"
            for j, each in enumerate(routines)
        )
        with (tmp_path / "all.rs").open("a") as file:
            file.writelines(modules)
    flags = ["--edition", edition, "--crate-type=lib", "--emit=metadata", "-D", "warnings"]
    run = subprocess.run([*rustc(), *flags, "all.rs"], cwd=tmp_path, text=True, capture_output=True)
    assert run.returncode == 0, run.stderr[:4000]


def spread(low, high):
    return np.random.default_rng(0).uniform(low, high, 150)


SMALL = 10.0 ** np.arange(-300, 0, 13)
HELPED = {  # an oracle, and points across the domain
    ops.ERF: (mpmath.erf, [*spread(-7, 7), *spread(0.9, 1.1), *SMALL, 0.0, 1e200]),
    ops.ERFC: (mpmath.erfc, [*spread(-7, 26), *spread(0.9, 2), 1.0, 50.0]),
    ops.TGAMMA: (mpmath.gamma, [*spread(-170, 171), *spread(-13, 13), *SMALL, 1, 20, 171, 171.6]),
    ops.LGAMMA: (
        lambda x: mpmath.loggamma(x).real,
        [*spread(-99, -5), *spread(3, 30), *SMALL, *1 / SMALL, 1, 2],
    ),
    ops.PSI: (mpmath.digamma, [*spread(2, 50), *SMALL, *1 / SMALL]),
    ops.ARCCOSH: (mpmath.acosh, [*(1 + 10 ** spread(-15, 12)), 1.0, 1e308]),
    ops.ARCSINH: (mpmath.asinh, [*spread(-3, 3), *SMALL, *-1 / SMALL]),
    ops.ARCTANH: (mpmath.atanh, [*(10 ** spread(-15, 0) - 1), *SMALL]),
    ops.EXPIT: (mpmath.sigmoid, [*spread(-700, 40), -800.0, 800.0]),
}


@pytest.mark.parametrize("target", COMPILED)
def test_helpers_are_accurate_across_their_domains(target):
    graph, a, _, _ = leaves()
    function = built(target, [graph.apply(op, a) for op in HELPED])
    for place, (op, (oracle, points)) in enumerate(HELPED.items()):
        with mpmath.workdps(40):
            wanted = [float(oracle(mpmath.mpf(float(x)))) for x in points]
        found = function(np.outer(points, np.ones(3)))[:, place]
        np.testing.assert_allclose(found, wanted, 2e-14, 1e-305, err_msg=op.name)


@needs_rust
def test_rust_returns_results_larger_than_a_stack():
    graph, a, _, _ = leaves()
    nodes = np.full((1100, 1100), graph.zero)
    nodes[5, 7] = a
    assert built("rust", nodes)([3.0, 0, 0]).sum() == 3
