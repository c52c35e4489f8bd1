"""Smooth functions that are written with kinks, at those kinks and in far tails."""

import warnings

import mpmath
import numpy as np
import pytest
from supported import compiled

from dstar_core import generate, gradient, hessian, real

WAYS = {
    "scalar": {"inputs": [real(2)], "unroll": True},
    "arrays": {"inputs": [real("n")]},
    "batched": {"inputs": [real(2)], "target": "numpy"},
    "callable": None,
}
EVERY_WAY = pytest.mark.parametrize("options", WAYS.values(), ids=WAYS)


def softplus(t):
    return mpmath.log1p(mpmath.exp(t))


def logistic(t):
    return 1 / (1 + mpmath.exp(-t))


def log_cosh(t):
    return mpmath.log(mpmath.cosh(t))


def derivatives(text, options, t):
    """The first and second, of the sum over two entries, by the first of them."""
    f, x = compiled(f"def f(x):\n    return np.sum({text})\n", text), np.array([t, t])
    with np.errstate(all="ignore"):
        if options is None:
            return gradient(f)(x)[0], hessian(f)(x)[0, 0]
        first = generate(f, effort="quick", **options).function(x)
        second = generate(f, returns="hessian", effort="quick", **options).function(x)
    return first[0], second[0, 0]


def assert_like(text, smooth, options, t):
    with mpmath.workdps(60):
        expected = [float(mpmath.diff(smooth, t, order)) for order in (1, 2)]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        np.testing.assert_allclose(derivatives(text, options, t), expected, 1e-6, 1e-12)


@EVERY_WAY
@pytest.mark.parametrize(
    ("text", "smooth", "t"),
    [
        ("np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))", softplus, 0.0),
        ("np.maximum(0, x) + np.log1p(np.exp(-abs(x)))", softplus, 0.0),
        ("np.clip(x, 0, None) + np.log(1 + np.exp(-np.abs(x)))", softplus, 0.0),
        ("x * (x > 0) + np.log1p(np.exp(-np.abs(x)))", softplus, 0.0),
        ("np.where(x >= 0, x, 0) + np.log1p(np.exp(-np.abs(x)))", softplus, 0.0),
        ("(x + np.abs(x)) / 2 + np.log1p(np.exp(-np.abs(x)))", softplus, 0.0),
        ("x - np.minimum(x, 0) + np.log1p(np.exp(-np.fabs(x)))", softplus, 0.0),
        ("np.maximum(x, 0) + np.log1p(np.exp(np.minimum(x, -x)))", softplus, 0.0),
        ("np.maximum(x - 2, 0) + np.log1p(np.exp(-abs(2 - x)))", lambda t: softplus(t - 2), 2.0),
        ("np.exp(np.minimum(x, 0)) / (1 + np.exp(-np.abs(x)))", logistic, 0.0),
        ("np.where(x > 0, 1, np.exp(-np.abs(x))) / (1 + np.exp(-np.abs(x)))", logistic, 0.0),
        ("np.abs(x) + np.log1p(np.exp(-2 * np.abs(x))) - np.log(2)", log_cosh, 0.0),
        ("np.sign(x) * (1 - 2 / (1 + np.exp(2 * np.abs(x))))", mpmath.tanh, 0.0),
        ("np.copysign(np.tanh(np.abs(x)), x)", mpmath.tanh, 0.0),
        ("np.log(special.i0e(x)) + np.abs(x)", lambda t: mpmath.log(mpmath.besseli(0, t)), 0.0),
        ("np.abs(x) ** 2", lambda t: t * t, 0.0),
        ("np.cos(np.abs(x))", mpmath.cos, 0.0),
        ("np.maximum(x, 0) + np.minimum(x, 0)", lambda t: t, 0.0),
        ("np.maximum(x, 0) - np.maximum(-x, 0)", lambda t: t, 0.0),
        ("np.maximum(x, 1) * np.minimum(x, 1)", lambda t: t, 1.0),
        ("np.maximum(x, 0) ** 2 + np.minimum(x, 0) ** 2", lambda t: t * t, 0.0),
        ("x * np.abs(x) * np.sign(x)", lambda t: t * t, 0.0),
    ],
)
def test_kinks_that_cancel_agree(text, smooth, t, options):
    assert_like(text, smooth, options, t)


@EVERY_WAY
@pytest.mark.parametrize(
    ("text", "smooth", "t"),
    [
        ("1 / (1 + np.exp(-x))", logistic, -800.0),
        ("1 / (1 + np.exp(x))", lambda t: logistic(-t), 800.0),
        ("(1 + np.exp(-x)) ** -1", logistic, -800.0),
        ("1 - 2 / (np.exp(2 * x) + 1)", mpmath.tanh, 500.0),
        ("np.exp(-np.exp(x))", lambda t: mpmath.mpf(0), 800.0),
        ("1 / np.cosh(x) ** 2", lambda t: mpmath.sech(t) ** 2, 800.0),
        ("np.minimum(np.exp(x), 5.0)", lambda t: mpmath.mpf(5), 800.0),
        ("np.tanh(np.exp(x))", lambda t: mpmath.mpf(1), 800.0),
        ("np.logaddexp(0, x)", softplus, 800.0),
        ("np.logaddexp(0, x)", softplus, -800.0),
        ("special.log_expit(x)", lambda t: -softplus(-t), -800.0),
        ("special.log_ndtr(x)", lambda t: mpmath.log(mpmath.ncdf(t)), -40.0),
        ("special.log_ndtr(x)", lambda t: mpmath.log(mpmath.ncdf(t)), -1e5),
        ("special.log_ndtr(x)", lambda t: mpmath.log(mpmath.ncdf(t)), -1e9),
        ("stats.norm.logsf(x)", lambda t: mpmath.log(mpmath.ncdf(-t)), 1e5),
        ("1e9 * special.erfcx(x)", lambda t: 1e9 * mpmath.exp(t * t) * mpmath.erfc(t), 1e4),
        ("1e14 * special.i0e(x)", lambda t: 1e14 * mpmath.besseli(0, t) * mpmath.exp(-t), 2e9),
        ("1e14 * special.k1e(x)", lambda t: 1e14 * mpmath.besselk(1, t) * mpmath.exp(t), 2e9),
    ],
)
def test_far_tails_hold(text, smooth, t, options):
    assert_like(text, smooth, options, t)


def opposite_entries(x):
    gap = x - x[::-1]
    return np.sum(gap / (1 + np.abs(gap)))  # 0 everywhere


def test_ties_that_cannot_agree_give_a_warning():
    with pytest.warns(UserWarning, match=r"test_ties.py:\d+: where the variables are 0"):
        generate(opposite_entries, returns="hessian", inputs=[real("n")])
    with pytest.warns(UserWarning, match="at this point"):
        hessian(lambda x: opposite_entries(x) + np.sum(np.where(x > 0, x, np.abs(x) * np.sign(x))))(
            np.zeros(2)
        )


@pytest.mark.filterwarnings("error")
def test_a_true_kink_gives_none():
    def f(x):
        return np.sum(np.maximum(x, 0) + np.abs(x) + np.maximum(x, 0) ** 2)

    generate(f, returns=("gradient", "hessian"), inputs=[real(3)], effort="quick")
    for order in (np.max, np.median):
        generate(lambda x, order=order: order(x), inputs=[real(9)], effort="quick", unroll=False)
    assert gradient(f)(np.zeros(3)).tolist() == [2, 2, 2]
