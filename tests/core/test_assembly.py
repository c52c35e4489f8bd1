"""Generated NumPy that assembles sparse and projected matrices from elements."""

import tracemalloc

import elements
import numpy as np
import pytest
import scipy.sparse
from differencing import assert_close, slopes
from elements import MESH, RESIDUALS, SUMS, assert_curvatures, clamped_springs, mesh

from dstar_core import generate, integer, near, real
from dstar_core.errors import DstarError
from dstar_core.generation.assembly import helpers

OPTIONS = {"inputs": MESH, "sparse": True, "effort": "quick"}


def assembler(function, **options):
    """From the source alone."""
    made = generate(function, **OPTIONS | options)
    assert made.method.startswith("assembly")
    assert "dstar_" not in made.source
    exec(made.source, namespace := {})
    return namespace[made.name]


@pytest.mark.parametrize("function", SUMS)
def test_value_gradient_and_hessian(function):
    x, *rest = mesh(9, 14)
    value, gradient, hessian = assembler(function, returns=("value", "gradient", "hessian"))(
        x, *rest
    )
    assert value == pytest.approx(function(x, *rest))
    assert_close(gradient, slopes(lambda x: function(x, *rest), x))
    assert isinstance(hessian, scipy.sparse.csr_matrix)
    assert_curvatures(hessian.toarray(), lambda x: function(x, *rest), x)


@pytest.mark.parametrize("function", RESIDUALS)
def test_a_block_of_the_jacobian_for_each_variable(function):
    x, edges, rest = mesh(11, 17)
    made = assembler(function, wrt=("x", "rest"), returns=("value", "jacobian"))
    value, (by_x, by_rest) = made(x, edges.astype(np.int8), list(rest))
    assert_close(value, function(x, edges, rest))
    expected = slopes(lambda x: function(x, edges, rest), x)
    assert_close(by_x.toarray(), expected.reshape(value.size, -1))
    expected = slopes(lambda rest: function(x, edges, rest), rest)
    assert_close(by_rest.toarray(), expected.reshape(value.size, -1))


def test_inner_loops_whose_bounds_are_data():
    def rows(x, starts, columns):
        total = 0.0
        for i in range(len(starts) - 1):
            inner = 0.0
            for k in range(starts[i], starts[i + 1]):
                inner += x[columns[k]] ** 2
            total += np.sin(inner)
        return total

    inputs = [real("n"), integer("r", low=0, high=5), integer("m", low=0, high=5)]
    x, rest = np.linspace(0.1, 1, 9), (np.array([0, 3, 3, 4, 10]), np.arange(10) * 4 % 9)
    hessian = assembler(rows, returns="hessian", inputs=inputs)(x, *rest)
    assert_curvatures(hessian.toarray(), lambda x: rows(x, *rest), x)


def test_tetrahedra_are_verified_though_random_ones_are_inside_out():
    def rubber(x, tets):
        edges = x[tets[:, 1:]] - x[tets[:, :1]]
        return np.sum(edges**2) + np.sum(np.log(np.linalg.det(edges)) ** 2)

    made = assembler(
        rubber, returns="hessian", inputs=[real(("n", 3)), integer(("m", 4), low=0, high=6)]
    )
    x = np.array([[0, 0, 0], [1, 0, 0.1], [0.2, 1, 0], [0, 0.1, 1], [1, 1.1, 1]])
    tets = np.array([[0, 1, 2, 3], [1, 2, 3, 4]])
    assert_curvatures(made(x, tets).toarray(), lambda x: rubber(x, tets), x)


@pytest.mark.parametrize("function", [elements.springs, elements.springs_in_a_loop])
@pytest.mark.parametrize("sparse", [True, False])
def test_each_element_is_projected(function, sparse):
    x, edges, rest = mesh(9, 30)
    assert (np.linalg.norm(x[edges[:, 0]] - x[edges[:, 1]], axis=1) < rest).any()
    found = assembler(function, returns="hessian", projected=True, sparse=sparse)(x, edges, rest)
    expected = clamped_springs(x, edges, rest)
    assert_close(*(found.toarray(), expected) if sparse else (found, expected.reshape(9, 2, 9, 2)))


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (elements.softened, {}, "plain sum of elements"),
        (elements.gaps, {}, "one number"),
        (elements.springs, {"returns": "gradient"}, "is for Hessians"),
        (elements.springs, {"target": "c"}, "`python` target"),
    ],
)
def test_what_cannot_be_projected_is_refused(function, options, words):
    with pytest.raises(DstarError, match=words):
        generate(function, **{"returns": "hessian", "projected": True, "inputs": MESH} | options)


def test_bad_arguments_are_rejected():
    hessian, (x, edges, rest) = assembler(elements.springs, returns="hessian"), mesh(9, 14)
    for index in (9, -10):
        with pytest.raises(IndexError):
            hessian(x, np.vstack([edges[1:], [0, index]]), rest)
    with pytest.raises(ValueError, match="expected"):
        hessian(x, edges, rest[1:])
    with pytest.raises(TypeError):
        hessian(x, edges + 0.5, rest)
    assert hessian(x, edges[:0], rest[:0]).nnz == 0


def test_memory_is_linear_in_generating_verifying_and_running():
    x, edges, rest = mesh(20_000, 30_000)  # a dense Hessian would take 13 GB
    tracemalloc.start()
    try:
        made = assembler(elements.springs, returns="hessian", inputs=[near(x), edges, rest])
        hessian = made(x, edges[::-1], rest)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
    v = np.random.default_rng(1).normal(size=x.shape)
    ends = [elements.springs(x + t * v, edges[::-1], rest) for t in (-1e-5, 0, 1e-5)]
    assert v.ravel() @ hessian @ v.ravel() == pytest.approx(np.diff(ends, 2)[0] / 1e-10, 1e-3)


def test_names_of_the_code_give_way_to_those_of_the_parameters():
    def f(block, columns, checked):
        return np.sum(checked * block[columns] ** 3)

    inputs = [real("e"), integer("rows", low=0, high=3), real()]
    found = assembler(f, returns="hessian", inputs=inputs)([1.0, 2.0], [1, 1, 0], 0.5)
    assert_close(found.toarray(), np.diag([3.0, 12.0]))


@pytest.mark.parametrize("projected", [False, True])
def test_wrong_code_is_not_handed_over(monkeypatch, projected):
    wrong = helpers.HELPERS["add_block"].replace("(entry, row", "(1.001 * entry, row")
    monkeypatch.setitem(helpers.HELPERS, "add_block", wrong)
    with pytest.raises(DstarError, match="disagrees"):
        generate(elements.springs, returns="hessian", projected=projected, **OPTIONS)
