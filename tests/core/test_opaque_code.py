"""Solvers, users' own rules, products and tangent spaces."""

import math

import numpy as np
import pytest
from scipy import optimize

from dstar_check import check
from dstar_core import (
    DstarError,
    derivative_of,
    generate,
    hessian,
    implicit,
    jacobian,
    perturbed,
    real,
)

TOLERANCE = 1e-13


@implicit(lambda anomaly, mean, ecc: anomaly - ecc * math.sin(anomaly) - mean)
def kepler(mean, ecc, steps=200):
    low, high = mean - 1, mean + 1
    while high - low > TOLERANCE:
        middle = (low + high) / 2
        low, high = (middle, high) if middle - ecc * math.sin(middle) < mean else (low, middle)
    return low


def radius(mean, ecc):
    return 1 - ecc * math.cos(kepler(mean, ecc))


def radius_slope(mean, ecc):
    anomaly = kepler(mean, ecc)
    return ecc * math.sin(anomaly) / (1 - ecc * math.cos(anomaly))


ORBIT = [real(), real(low=0.1, high=0.8)]


def test_a_bisection_has_its_implicit_derivatives_in_code_that_stands_alone():
    g = generate(radius, returns=("gradient", "hessian"), inputs=ORBIT)
    namespace = {}
    exec(g.source, namespace)
    slope, curvature = namespace[g.name](0.9, 0.4)
    assert "dstar_" not in g.source
    assert slope == pytest.approx(radius_slope(0.9, 0.4), rel=1e-10)
    difference = (radius_slope(0.9 + 1e-4, 0.4) - radius_slope(0.9 - 1e-4, 0.4)) / 2e-4
    assert curvature == pytest.approx(difference, rel=1e-6)


def test_a_marked_solver_gives_the_checker_an_exact_reference():
    result = check(radius, radius_slope, inputs=ORBIT)
    assert (result.status, result.oracles[0]) == ("pass", "symbolic")
    assert check(radius, radius_slope, inputs=ORBIT, scale=1.00001).status == "fail"


def balance(x, load):
    return x**3 + np.array([[3.0, 1.0], [1.0, 2.0]]) @ x - load


@implicit(balance)
def rest(load):
    return optimize.fsolve(balance, np.zeros(2), args=(load,), xtol=1e-13)


def test_a_system_that_scipy_solves():
    load, x = np.array([1.0, -2.0]), rest(np.array([1.0, -2.0]))
    slope, curvature = generate(rest, returns=("jacobian", "hessian"), inputs=[real(2)]).function(
        load
    )
    np.testing.assert_allclose(slope, np.linalg.inv(jacobian(balance)(x, load)))
    np.testing.assert_allclose(curvature, hessian(rest)(load))
    with pytest.raises(DstarError, match="only the `python` target"):
        generate(rest, inputs=[real(2)], target="c")


def test_a_residual_that_is_not_zero_is_refused():
    @implicit(lambda x, a: x * x - a)
    def root(a):
        return a / 3

    with pytest.raises(DstarError, match="not zero"):
        generate(root, inputs=[real(low=1, high=2)])


def table(x):
    return np.frombuffer(np.float64(x**3).tobytes())[0]


@derivative_of(table)
def table_slope(x):
    return 3 * x**2


def reading(v):
    return table(v[0] * v[1]) + v[0]


def test_an_untraceable_function_is_used_through_its_marked_derivative():
    g = generate(reading, returns=("gradient", "hessian"), inputs=[real(2)]).function
    slope, curvature = g(np.array([1.0, 2.0]))
    assert (slope.tolist(), curvature.tolist()) == ([25, 12], [[48, 36], [36, 12]])


def test_the_checker_does_not_take_a_marked_derivative_as_its_reference():
    result = check(reading, lambda v: table_slope(v[0] * v[1]) * v[::-1] + [1, 0], inputs=[real(2)])
    assert (result.status, result.oracles) == ("pass", ["numeric"])


def chain(x, k=2.0):
    y = x
    for _ in range(3):
        y = np.sin(y) * np.roll(y, 1) + k * y / (1 + y @ y)
    return y


@pytest.mark.parametrize("form", [{}, {"target": "numpy"}, {"unroll": False}], ids=str)
def test_products_are_right_and_cost_a_few_evaluations(form):
    x, v = np.random.default_rng(0).normal(size=(2, 12))

    def energy(x):
        return np.sum(chain(x) ** 2)

    for f, kind, expected, most in (
        (chain, "jvp", jacobian(chain)(x) @ v, 4),
        (chain, "vjp", v @ jacobian(chain)(x), 4),
        (energy, "hvp", hessian(energy)(x) @ v, 12),
    ):
        value, product = (
            generate(f, returns=each, inputs=[real(12)], effort="quick", **form)
            for each in ("value", kind)
        )
        np.testing.assert_allclose(product.function(x, v), expected, rtol=1e-9)
        assert product.operations <= most * value.operations


def test_the_derivative_in_a_tangent_space():
    def f(rate, t):
        return np.exp(-rate * t)

    rate = perturbed(real(low=0.5, high=2), lambda rate, d: rate * np.exp(d))
    slope, curvature = generate(f, returns=("gradient", "hessian"), inputs=[rate, real()]).function(
        2.0, 1.0
    )
    assert (slope, curvature) == pytest.approx((-2 * math.exp(-2), 2 * math.exp(-2)))


def test_the_refusal_of_a_library_function_shows_a_way_forward():
    with pytest.raises(DstarError, match=r"`hfft` is not supported; .*`derivative_of`"):
        generate(lambda x: np.fft.hfft(x), inputs=[real(4)])
