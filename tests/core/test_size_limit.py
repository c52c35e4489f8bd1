"""A dense result that is too large is refused before its memory is taken."""

import tracemalloc

import numpy as np
import pytest

from dstar_core import generate, real
from dstar_core.errors import UnsupportedError


def chain(x):
    return np.sin(x) * np.roll(x, 1) + np.exp(x)


def energy(x):
    return np.sum(chain(x))


@pytest.mark.parametrize(
    ("function", "size", "options", "product"),
    [
        (chain, 20_000, {}, "jvp"),
        (chain, 20_000, {"target": "numpy"}, "jvp"),
        (chain, 9_000, {}, "jvp"),  # the result would fit, but not the values on the way
        (lambda x: chain(x)[::3], 14_000, {}, "vjp"),
        (energy, 20_000, {"returns": "hessian", "projected": True}, "hvp"),
        (energy, 8_000, {"returns": "hessian"}, "hvp"),
    ],
)
def test_the_refusal_is_cheap_and_names_the_ways_out(function, size, options, product):
    tracemalloc.start()
    try:
        with pytest.raises(UnsupportedError, match=f"too large.*`sparse=True`.*{product}"):
            generate(function, inputs=[real(size)], **options)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_the_ways_out_work():
    x = np.linspace(-1, 1, 20_000)
    expected = np.cos(x) * np.roll(x, 1) + np.sin(x) + np.exp(x)  # the sum of each row
    matrix = generate(chain, inputs=[real(x.size)], sparse=True).function(x)
    np.testing.assert_allclose(matrix @ np.ones(x.size), expected, atol=1e-13)
    product = generate(chain, returns="jvp", inputs=[real(x.size)]).function(x, np.ones(x.size))
    np.testing.assert_allclose(product, expected, atol=1e-13)
