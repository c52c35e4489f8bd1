"""Sparse Jacobians and Hessians, and projected ones."""

from functools import cache

import numpy as np
import pytest
from compilers import needs_compiler
from complex_step import assert_close, hessian, jacobian
from scipy import special

from dstar_core import DstarError, compiled

pytestmark = needs_compiler


def springs(x, edges, rest):
    gaps = x[edges[:, 0]] - x[edges[:, 1]]
    return np.sum((np.sqrt(np.sum(gaps**2, axis=1)) - rest) ** 2)


def springs_in_a_loop(x, edges, rest):
    energy = 0.0
    for (i, j), length in zip(edges, rest, strict=True):
        gap = x[i] - x[j]
        energy += (np.sqrt(gap @ gap) - length) ** 2
    return energy


def embedded(x, edges, rest):
    density = np.ones_like(x[:, 0])
    for k in range(len(edges)):
        gap = x[edges[k, 0]] - x[edges[k, 1]]
        if gap @ gap < 2 * rest[k]:
            density[edges[k, 0]] += np.exp(-(gap @ gap))
    return np.sum(np.sqrt(density))


def strains(x, edges, rest):
    gaps = x[edges[:, 0]] - x[edges[:, 1]]
    return np.concatenate([x[0], np.sum(gaps**2, axis=1) * rest])


def strains_in_a_loop(x, edges, rest):
    found = []
    for k, (i, j) in enumerate(edges):
        found.extend([np.sin(x[i, 0]) * x[j, 1] if x[i, 0] > 0 else x[j, 0], rest[k] * x[i, 1]])
    return np.array(found)


def net_flows(x, edges, rest):
    flows, total = rest * np.tanh(x[edges[:, 0], 0] - x[edges[:, 1], 1]), x[:, 0] ** 2
    np.add.at(total, edges[:, 0], flows)
    np.add.at(total, edges[:, 1], -flows)
    return total


def mesh(nodes, count):
    rng = np.random.default_rng([nodes, count])
    first = rng.integers(nodes, size=count)
    second = (first + rng.integers(1, nodes, count)) % nodes - nodes
    return rng.normal(size=(nodes, 2)), np.c_[first, second], rng.uniform(1, 3, count)


ENERGIES, RESIDUALS = (
    [springs, springs_in_a_loop, embedded],
    [strains, strains_in_a_loop, net_flows],
)
each_function = pytest.mark.parametrize("function", ENERGIES + RESIDUALS)


@cache
def matrix_of(function):
    return compiled(
        function, returns="hessian" if function in ENERGIES else "jacobian", sparse=True
    )


def assert_right(function, x, *rest):
    found = matrix_of(function)(x, *rest)
    assert found.format == "csr"
    found.check_format()
    if function in ENERGIES:
        assert_close(found, hessian(function, x, *rest), 1e-7)
    else:
        assert_close(found, jacobian(function, x, *rest).reshape(-1, x.size))
    return found


@each_function
def test_other_meshes(function):
    for sizes in [(6, 9), (3, 2), (8, 21)]:
        assert_right(function, *mesh(*sizes))


@each_function
def test_the_pattern_follows_indices_and_values_that_change_in_place(function):
    x, edges, rest = mesh(6, 9)
    assert_right(function, x, edges, rest)
    edges[4] = (edges[4] + 2) % 6
    assert_right(function, x, edges, rest)
    x *= -0.7
    assert_right(function, x, edges, rest)


@each_function
def test_a_result_may_be_changed(function):
    spoilt = assert_right(function, *mesh(5, 7))
    spoilt.data[:], spoilt.indices[:], spoilt.indptr[:] = np.nan, 0, 0
    assert_right(function, *mesh(5, 7))


@each_function
def test_an_index_out_of_range_raises_each_time(function):
    x, edges, rest = mesh(5, 7)
    edges[6, 1] = 5
    for _ in range(2):
        with pytest.raises(IndexError):
            matrix_of(function)(x, edges, rest)


def test_a_large_mesh_needs_no_dense_matrix():
    x, edges, rest = mesh(60_000, 90_000)
    v = np.random.default_rng(0).normal(size=x.shape)
    expected = net_flows(x + 1e-30j * v, edges, rest).imag * 1e30
    assert_close(matrix_of(net_flows)(x, edges, rest) @ v.ravel(), expected)


def test_several_variables_stand_side_by_side():
    given = mesh(5, 7)
    blocks = [jacobian(strains, *given, at=at).reshape(9, -1) for at in (2, 0)]
    assert_close(compiled(strains, wrt=("rest", "x"), sparse=True)(*given), np.hstack(blocks))


@pytest.mark.parametrize("function", [springs, springs_in_a_loop])
def test_each_element_loses_its_negative_eigenvalues(function):
    found = compiled(function, returns="hessian", sparse=True, projected=True)
    for x, edges, rest in (mesh(6, 9), mesh(4, 14)):
        expected = np.zeros((x.size, x.size))
        for ends, length in zip(edges % len(x), rest, strict=True):
            block = hessian(springs, x[ends], np.array([[0, 1]]), length)
            values, vectors = np.linalg.eigh(block)
            places = np.ravel(2 * ends[:, None] + [0, 1])
            expected[np.ix_(places, places)] += vectors * np.maximum(values, 0) @ vectors.T
        assert not np.allclose(expected, hessian(springs, x, edges, rest), atol=0.1)
        assert_close(found(x, edges, rest), expected, 1e-7)


def test_a_function_of_a_sum_has_no_elements_to_project():
    with pytest.raises(DstarError, match="plain sum of elements"):
        compiled(lambda x: np.log(np.sum(np.exp(x))), returns="hessian", projected=True)(np.ones(9))


def test_elements_with_a_function_that_only_scipy_has():
    # `projected` is refused unless the matrix comes from elements; log_ndtr is concave.
    def probit(x):
        return -np.sum(special.log_ndtr(x[1:] - x[:-1]))

    x = np.random.default_rng(0).normal(size=7)
    found = compiled(probit, returns="hessian", sparse=True, projected=True)(x)
    assert_close(found, hessian(lambda z: -np.sum(np.log(special.ndtr(np.diff(z)))), x), 1e-7)
