"""Derivatives of generated derivatives, against mpmath's differences in high precision."""

from functools import cache
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from toolchains import COMPILED

from dstar_core import D, evaluate, generate, real, variables

MPMATH = SimpleNamespace(**vars(mpmath), arctan2=mpmath.atan2, abs=abs, maximum=max)
POINTS = [(0.7, 0.4), (-0.3, 1.1)]
WRITERS = {
    "scalar": {"unroll": True},
    "arrays": {"unroll": False},
    "staged": {"target": "staged"},
    "numpy": {"target": "numpy"},
}


def smooth(x, m=np):
    return m.exp(x[0] * x[1]) * m.sin(x[0]) / m.sqrt(1 + x[1] ** 2) + m.arctan2(x[0], 2 + x[1] ** 2)


def piecewise(x, m=np):
    near = m.log(1 + x[0] ** 2) if x[0] > 0 else m.tanh(x[0] * x[1])
    return near * m.abs(x[1]) ** 2.5 + m.maximum(x[0], x[1]) ** 5


def chain(x, m=np):
    return sum(m.sin(x[1:] * x[:-1])) * sum(x * x)


@cache
def oracle(f, point, order):
    def precise(*x):
        vectorised = SimpleNamespace(sin=np.frompyfunc(mpmath.sin, 1, 1))
        return f(np.array(x), vectorised if f is chain else MPMATH)

    @cache
    def partial(counts):
        with mpmath.workdps(30):
            return float(mpmath.diff(precise, point, counts))

    shape = (len(point),) * order
    entries = [partial(tuple(map(i.count, range(len(point))))) for i in np.ndindex(shape)]
    return np.reshape(entries, shape)


def assert_right(found, f, point, order):
    np.testing.assert_allclose(found, oracle(f, point, order), 1e-10, 1e-11)


def derived(f, size=2, returns="jacobian", **options):
    inputs = {"x": real(size)}
    return generate(f, returns=returns, inputs=inputs, effort="quick", **options).function


@pytest.mark.parametrize("f", [smooth, piecewise])
@pytest.mark.parametrize("options", WRITERS.values(), ids=WRITERS)
def test_each_order_is_generated_from_the_one_before(f, options):
    function = f
    for order in range(1, 5):
        function = derived(function, **options)
        for point in POINTS:
            assert_right(function(np.array(point)), f, point, order)


@pytest.mark.parametrize("target", COMPILED)
def test_compiled_code_nests(target):
    second = derived(smooth, returns="hessian", target=target)
    assert_right(derived(second, target=target)(POINTS[0]), smooth, POINTS[0], 3)


@pytest.mark.parametrize("f", [smooth, piecewise])
def test_the_hessian_of_a_hessian_with_the_whole_optimiser(f):
    options = {"returns": "hessian", "inputs": {"x": real(2)}}
    fourth = generate(generate(f, **options).function, **options).function
    for point in POINTS:
        assert_right(fourth(point), f, point, 4)


def test_an_open_size_stays_open():
    def f(x):
        return np.sum(np.sin(x[1:] * x[:-1])) * np.sum(x * x)

    for order in range(1, 5):
        f = derived(f, "n")
        for point in [(0.7, 0.4), (0.2, -0.5, 0.9)]:
            assert_right(f(np.array(point)), chain, point, order)


def test_scalar_code_nests_far():
    def f(t: float):
        return t * np.exp(2 * t)

    for order in range(1, 9):
        f = generate(f, name="slope").function
        assert f(0.3) == pytest.approx(2**order * (0.3 + order / 2) * np.exp(0.6), 1e-13)


@pytest.mark.parametrize("order", [3, 4])
def test_expressions_nest(order):
    x = variables("x0 x1")
    expression = smooth(x)
    for _ in range(order):
        expression = np.stack([D(expression, each) for each in x], axis=-1)
    assert_right(
        evaluate(expression, dict(zip(x, POINTS[0], strict=True))), smooth, POINTS[0], order
    )
