"""Every operation in every target, against NumPy."""

import inspect
import itertools
import shutil

import numpy as np
import pytest

from dstar_core.backends import batched, c, python
from dstar_core.backends.native import Compiled
from dstar_core.errors import UnsupportedError
from dstar_core.generation.request import load
from dstar_core.ir.interface import Argument, Interface
from dstar_core.primitives import OPERATIONS
from dstar_core.scalar.nodes import Graph, reachable

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
TARGETS = ["python", "numpy", pytest.param("c", marks=needs_compiler)]
X = inspect.Parameter("x", inspect.Parameter.POSITIONAL_OR_KEYWORD)
INTERFACE = Interface("f", "Some operations.", [X], [Argument("x", (3,))], [])
NUMBERS = [-800.0, -2.5, -1.0, -0.3, 0.0, 0.5, 1.0, 3.0, 800.0, np.nan]
POINTS = np.array([(a, b, 0.7) for a, b in itertools.product(NUMBERS, repeat=2)])
FROM_SCIPY = [name for name, each in OPERATIONS.items() if "scipy" in (each.python or "")]
SPECIAL = (*FROM_SCIPY, "invert", "bitwise_and", "bitwise_or")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def leaves():
    graph = Graph()
    return graph, *(graph.variable(f"x[{i}]") for i in range(3))


def built(target, roots):
    result = np.array(roots, dtype=object)
    if target == "c":
        reader = load(python.module(*batched.reader(INTERFACE)), INTERFACE)
        return Compiled(c.emit(INTERFACE, result, ["value"]), INTERFACE, reader, result)
    emit = python.emit if target == "python" else batched.emit
    return load(python.module(*emit(INTERFACE, result, {})), INTERFACE)


def expected(roots, points):
    values = {}
    for node in reachable(roots):
        if node.op == "variable":
            values[node] = points[:, int(node.value[2])]
        elif node.op == "constant":
            values[node] = np.full(len(points), node.value)
        else:
            with np.errstate(all="ignore"):
                values[node] = 1.0 * OPERATIONS[node.op].value(*map(values.get, node.args))
    return np.stack([values[root] for root in roots], axis=-1)


def assert_as_numpy(target, roots, points, rtol=1e-12):
    function, wanted = built(target, roots), expected(roots, points)
    np.testing.assert_allclose([function(point) for point in points], wanted, rtol, 1e-300)
    if target != "python":
        np.testing.assert_allclose(function(points), wanted, rtol, 1e-300)


def selected_operations(left_out):
    graph, a, b, d = leaves()
    return [
        graph.apply("where", d, graph.apply(name, *(a, b, d)[: len(each.partials)]), 2.0)
        for name, each in OPERATIONS.items()
        if name not in left_out
    ]


@pytest.mark.filterwarnings("ignore:invalid value encountered in logaddexp")
@pytest.mark.parametrize("target", TARGETS)
def test_no_operation_raises_under_a_selection(target):
    poles = ("tgamma",) if target == "c" else ()  # at 0, C gives inf where the table gives nan
    assert_as_numpy(target, selected_operations((*SPECIAL, *poles)), POINTS)


@pytest.mark.parametrize("target", TARGETS)
def test_operations_nest(target):
    graph, a, b, d = leaves()
    names = [name for name in OPERATIONS if name not in (*SPECIAL, "arccosh")]
    roots = []
    for i, name in enumerate(names):
        args = ((i + 1) / 100 + a * d, (i + 2) * d - b, d / (a + i))
        roots.append(a - b / (2 - graph.apply(name, *args[: len(OPERATIONS[name].partials)])))
    assert_as_numpy(target, roots, np.random.default_rng(0).uniform(0.3, 0.55, (11, 3)))


@pytest.mark.parametrize("target", TARGETS)
def test_tests_are_numbers_and_numbers_are_conditions(target):
    graph, a, b, d = leaves()
    less, more = graph.apply("less", a, b), graph.apply("greater", a, d)
    either = graph.apply("bitwise_or", less, graph.apply("invert", more))
    roots = [less, less + more, less - more, -less, less * more, either * d, np.sin(more)]
    roots += [graph.apply("where", a - b, less, d), graph.apply("equal", less, more)]
    roots += [graph.apply("logical_xor", graph.apply("less", b, d), a), np.exp(either)]
    assert_as_numpy(target, roots, POINTS)


@pytest.mark.parametrize("target", TARGETS)
def test_bitwise_operations_on_whole_numbers(target):
    graph, a, b, _ = leaves()
    function = built(target, [graph.apply(name, a, b) for name in ("bitwise_and", "bitwise_or")])
    assert function([6, 3, 0]).tolist() == [2, 7]


@pytest.mark.parametrize("target", TARGETS)
def test_special_functions_are_right_or_refused(target):
    graph, a, b, _ = leaves()
    roots = []
    for name in FROM_SCIPY:
        operation = OPERATIONS[name]
        root = graph.apply(name, *(b, a)[-len(operation.partials) :])
        if getattr(operation, target):
            roots.append(root)
        else:
            with pytest.raises(UnsupportedError, match=f"`{target}` target cannot write `{name}`"):
                built(target, [root])
    assert_as_numpy(target, [a, *roots], np.array([[0.4, 1, 0], [0.9, 2, 0]]), rtol=1e-10)


@needs_compiler
def test_sine_and_cosine_in_c_are_accurate_at_every_scale():
    _, a, _, _ = leaves()
    rng = np.random.default_rng(0)
    scales = rng.normal(size=2000) * 10 ** rng.uniform(-12, 12, 2000)
    zeros = np.pi / 2 * rng.integers(-600_000, 600_000, 2000)
    angles = np.concatenate([[np.inf, np.nan, 1e300, 0.0], scales, zeros, rng.uniform(-7, 7, 999)])
    assert_as_numpy("c", [np.sin(a), np.cos(a)], np.outer(angles, np.ones(3)), rtol=7e-16)


@pytest.mark.parametrize("target", TARGETS)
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
