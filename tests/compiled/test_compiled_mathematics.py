"""The elementary functions on vectors, against NumPy's and SciPy's."""

import itertools

import numpy as np
import pytest
from compilers import needs_compiler
from scipy import special

from dstar_core import compiled

pytestmark = needs_compiler

UNARY = (np.exp, np.expm1, np.log, np.log1p, np.tanh, special.expit, np.sin, np.cos, np.sqrt)
UNARY += (np.abs, np.sign)
BINARY = (np.power, np.logaddexp, np.maximum, np.minimum)
SIZES = [0, 5e-324, 1e-310, 1e-300, 1e-17, 1e-8, 0.34657, 0.5, 1 - 1e-16, 1, 1 + 3e-16, 2, 3, 19.9]
SIZES += [np.pi / 2, np.pi, 37, 707.9, 708.1, 709.7, 710, 745, 747, 1e5 * np.pi, 1e6, 1e15, 1e22]
EDGES = np.array([*SIZES, 1e300, 1.7e308, np.inf, np.nan])
EDGES = np.r_[EDGES, -EDGES]


def table(x, y):
    return np.stack([f(x) for f in UNARY] + [f(x, y) for f in BINARY])


@pytest.fixture(scope="module")
def values():
    found = compiled(table, returns="value")
    found(*np.random.default_rng(0).uniform(1, 2, (2, 1000)))
    return found


def assert_agree(values, x, y):
    with np.errstate(all="ignore"):
        expected = table(x, y)
    for function, found, wanted in zip(UNARY + BINARY, values(x, y), expected, strict=True):
        # A power loses as many last places as its logarithm is large. logaddexp may cancel.
        share = 2e-14 if function is np.power else 1e-15
        floor = 4e-16 if function is np.logaddexp else 1e-307
        np.testing.assert_allclose(found, wanted, share, floor, err_msg=function.__name__)


def test_edge_values_that_fill_their_vectors(values):
    x, y = np.array(list(itertools.product(EDGES, EDGES))).T
    assert_agree(values, np.repeat(x, 8), np.repeat(y, 8))


def test_edge_values_among_ordinary_ones(values):
    x = np.full((len(EDGES), 9), 1.5)
    x[:, 3] = EDGES
    assert_agree(values, x.ravel(), x.ravel()[::-1])


@pytest.mark.parametrize("reach", [1e-6, 1, 30, 700, 1e6])
def test_ordinary_values(values, reach):
    rng = np.random.default_rng(0)
    assert_agree(values, np.sort(rng.uniform(-reach, reach, 20_003)), rng.uniform(-3, 3, 20_003))
