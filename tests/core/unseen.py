"""Holding every way of differentiating against differences, at points that it has not seen."""

import numpy as np
from differencing import slopes
from supported import compiled

from dstar_core import generate, hessian, jacobian, real

TOLERANCE = 2e-6  # of the largest entry: differences with a step of 1e-6, of a tested derivative


def function(body, **names):
    """From statements, or from one expression, in x."""
    lines = body.strip("\n") if "return" in body else f"return {body}"
    return compiled("def f(x):\n    " + lines.replace("\n", "\n    ") + "\n", body, **names)


def assert_near(found, expected):
    assert np.shape(found) == np.shape(expected)
    margin = TOLERANCE * max(1.0, np.abs(expected).max())
    np.testing.assert_allclose(found, expected, 0, margin, equal_nan=False)


def assert_derivatives(f, first, second, x):
    assert_near(first(x), slopes(f, x))
    assert_near(second(x), slopes(first, x))


def assert_traced(f, x):
    assert_derivatives(f, jacobian(f), hessian(f), x)


def assert_generated(f, shape, points, **options):
    inputs = {"x": real(tuple(shape))}
    code = generate(f, inputs=inputs, returns=("jacobian", "hessian"), effort="quick", **options)
    for x in points:
        assert_derivatives(f, lambda p: code.function(p)[0], lambda p: code.function(p)[1], x)


def drawn(*shapes):
    rng = np.random.default_rng(2718)
    return [rng.normal(size=shape) for shape in shapes]
