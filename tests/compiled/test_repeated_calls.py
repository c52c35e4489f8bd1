"""A repeated call takes a shortcut, which must notice all that the long way does."""

import numpy as np
import pytest

from dstar_core import compiled

SCALES = np.array([1.0, 2.0])
OFFSETS = np.linspace(0, 1, 100)
POWER = 2


def misfit(x, at, weight=0.5):
    return weight * np.sum(SCALES * (x[at] - OFFSETS.sum()) ** POWER)


def by_hand(x, at, weight=0.5):
    gradient = np.zeros(len(x))
    terms = weight * SCALES * POWER * (np.asarray(x, float)[at] - OFFSETS.sum()) ** (POWER - 1)
    np.add.at(gradient, at.ravel(), terms.ravel())
    return gradient


@pytest.fixture(scope="module")
def gradient():
    return compiled(misfit)


def twice(gradient, *arguments):
    first, second = gradient(*arguments), gradient(*arguments)
    assert not np.shares_memory(first, second)
    np.testing.assert_allclose([first, second], [by_hand(*arguments)] * 2, rtol=1e-11)


def test_other_numbers_layouts_and_sizes(gradient):
    rng = np.random.default_rng(0)
    for rows in (5, 3000):
        x, at = rng.normal(size=18), rng.integers(-9, 9, (rows, 2))
        for each in (x, 2 * x, x[::2], x[::-1], x.astype(np.float32)):
            twice(gradient, each, at)
        for each in (np.asfortranarray(at), np.asfortranarray(at[::-1], np.int32), at):
            twice(gradient, x, each)
        for weight in (0.25, 3.0, np.float64(7)):
            twice(gradient, x, at, weight)


def test_an_index_that_leaves_the_range_in_place(gradient):
    x, at = np.arange(4.0), np.array([[0, 1], [2, 3]])
    twice(gradient, x, at)
    at[1, 1] = 4
    with pytest.raises(IndexError):
        gradient(x, at)


def test_globals_that_change(gradient, monkeypatch):
    x, at = np.arange(4.0), np.array([[0, 1], [2, 3]])
    monkeypatch.setitem(globals(), "SCALES", SCALES.copy())
    monkeypatch.setitem(globals(), "OFFSETS", OFFSETS.copy())
    twice(gradient, x, at)
    OFFSETS[3] = 40.0
    twice(gradient, x, at)
    SCALES[0] = 5.0
    twice(gradient, x, at)
    monkeypatch.setitem(globals(), "POWER", 3)
    twice(gradient, x, at)


def test_the_value_and_several_variables():
    both = compiled(lambda a, b: a * np.sum(b**2), wrt=("b", "a"), returns=("gradient", "value"))
    for a in (2.0, 3.0):
        (by_b, by_a), value = both(a, np.array([1.0, a]))
        assert (list(by_b), by_a, value) == ([2 * a, 2 * a * a], 1 + a * a, a + a**3)


@pytest.mark.parametrize("order", "CF")
def test_a_sparse_matrix_from_a_table_in_either_order(order):
    jacobian = compiled(lambda x, at: x[at[:, 0]] * x[at[:, 1]], sparse=True)
    rng = np.random.default_rng(1)
    x, at = rng.normal(size=7), np.array(rng.integers(7, size=(2500, 2)), order=order)
    for _ in range(2):
        expected = np.eye(7)[at[:, 0]] * x[at[:, 1:]] + np.eye(7)[at[:, 1]] * x[at[:, :1]]
        np.testing.assert_allclose(jacobian(x, at).toarray(), expected)
        at[:, 0] = at[::-1, 1]
