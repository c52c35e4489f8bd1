"""Generated code for library functions, away from the point and the size at which it was traced."""

import functools
import math
import subprocess
import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
import scipy.special
from supported import compiled, differences, table

from dstar_core import generate, hessian, jacobian, real
from dstar_core.errors import UnsupportedError

BOTH_ORDERS = ("value", "jacobian", "hessian")
EVERY_KIND = pytest.mark.parametrize(
    "options", [{"unroll": True}, {"target": "numpy"}, {"target": "c"}, {"unroll": False}], ids=str
)


def of_x(text):
    return compiled(f"def f(x):\n    return {text}\n", text)


def code_for(f, inputs, returns=BOTH_ORDERS, **options):
    return generate(f, returns=returns, inputs=inputs, effort="quick", **options).function


@pytest.fixture
def without_rewriting(monkeypatch):
    monkeypatch.setattr("dstar_core.scalar.derivatives.contest.LARGEST", 0)


@pytest.mark.parametrize(
    "text",
    table("np.linalg.solve(x, np.arange(4.0)); np.linalg.inv(x)[0]; np.linalg.slogdet(x)[1]"),
)
def test_elimination_pivots_on_the_matrix_that_it_is_given(text):
    f, rng = of_x(text), np.random.default_rng(0)
    code = code_for(f, {"x": real((4, 4))}, ("value", "jacobian"), unroll=True)
    for _ in range(10):
        x = np.diag(rng.uniform(1, 2, 4))[rng.permutation(4)]
        value, first = code(x)
        np.testing.assert_allclose(value, f(x), 1e-12, 1e-12)
        np.testing.assert_allclose(first, jacobian(f)(x), 1e-12, 1e-12)


def test_a_determinant_has_its_derivatives_at_every_rank(without_rewriting):
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(2, 5, 5))

    def f(t, base):
        return np.linalg.det(base + t[0] * directions[0] + t[1] * directions[1])

    code = code_for(f, {"t": real(2), "base": real((5, 5))}, wrt="t", unroll=True)
    for rank in range(6):
        base = np.diag(np.arange(1.0, 6) * (np.arange(5) >= 5 - rank))[rng.permutation(5)]
        for order, found in zip(
            (lambda g: g, jacobian, hessian), code(np.zeros(2), base), strict=True
        ):
            expected = order(lambda t, base=base: f(t, base))(np.zeros(2))
            np.testing.assert_allclose(found, expected, 1e-10, 1e-10)


@pytest.mark.parametrize("name", ["inv", "det", "slogdet", "cholesky"])
def test_a_large_matrix_is_refused_in_scalar_code(name):
    f = of_x(f"np.sum(np.linalg.{name}(np.eye(9) + x * x){'[1]' * (name == 'slogdet')})")
    with pytest.raises(UnsupportedError, match=r"9 by 9 .* `unroll=False`"):
        code_for(f, {"x": 0.5}, target="c")


def test_the_sign_of_a_determinant_does_not_underflow():
    f = of_x("x * np.linalg.slogdet(-x * np.eye(41))[0]")
    assert jacobian(f)(1e-10) == -1.0


@EVERY_KIND
def test_a_power_is_right_at_zero_for_an_exponent_given_at_run_time(options):
    code = code_for(lambda x, p: x**p, {"x": 0.7, "p": 1.3}, wrt="x", **options)
    found = [[float(each) for each in code(0.0, p)] for p in (0.0, 1.0, 2.0, 3.0)]
    assert found == [[1, 0, 0], [0, 1, 0], [0, 0, 2], [0, 0, 0]]
    by_exponent = code_for(lambda x, p: x**p, {"x": 0.7, "p": 1.3}, wrt="p", **options)
    assert [float(each) for each in by_exponent(0.0, 2.0)] == [0, 0, 0]


@pytest.mark.parametrize("unroll", [True, False])
def test_a_constant_exponent_costs_no_test(unroll):
    made = generate(of_x("x**2.5"), returns="hessian", inputs={"x": 0.7}, unroll=unroll)
    assert "== 0" not in made.source


OF_ANY_LENGTH = table("""
np.pad(x, (1, 2), constant_values=3); np.pad(x, 1, "edge"); np.pad(x, 1, "symmetric"); np.flip(x)
np.pad(x, 1, "wrap"); np.tile(x, 2); np.repeat(x, 2); np.gradient(x, 0.5); np.sinc(x)
np.convolve(x, [1, -2, 3]); np.diff(x, prepend=0); np.interp(x, [-1, 0, 2], [1, 3, 2])
special.logsumexp(x); special.softmax(x); x * np.argmax(x); np.trace(np.outer(x, np.sin(x)))
""")


@pytest.mark.parametrize("text", OF_ANY_LENGTH)
def test_array_code_holds_at_any_length(text):
    f = of_x(f"np.sum(np.sin(np.cumsum({text})))")
    code = code_for(f, {"x": real("n")}, "gradient")
    for n in (4, 50):
        x = np.random.default_rng(n).uniform(-1, 1, n)
        np.testing.assert_allclose(code(x), differences(f, x)[0], 1e-5, 1e-5)


@EVERY_KIND
def test_order_is_found_at_run_time(options):
    f = of_x("np.hstack([np.sort(x) ** 2, x[np.argmax(x)], x * np.argsort(x), np.median(x)])")
    code = code_for(f, {"x": real(5)}, ("value", "jacobian"), **options)
    for x in np.random.default_rng(0).normal(size=(10, 5)):
        np.testing.assert_allclose(code(x)[0], f(x), 1e-14)
        np.testing.assert_allclose(code(x)[1], differences(f, x), 1e-8, 1e-8)


def test_a_long_sort_is_refused():
    with pytest.raises(UnsupportedError, match="at most 16"):
        code_for(of_x("np.sort(x)"), {"x": real(17)})


@EVERY_KIND
def test_the_conventions_at_kinks(options):
    slopes = {
        "abs(x[0] - 1)": [0, 0],
        "max(x[0], x[1])": [1, 0],
        "np.clip(x[0], 1, 2)": [1, 0],
        "np.max(x)": [0.5, 0.5] if options.get("unroll") is False else [1, 0],
        "np.sort(x)[1]": [0, 1],
        "np.interp(x[0], [0, 1, 2], [0, 1, 4])": [3, 0],
        "np.interp(x[0], [0, 1], [0, 5])": [5, 0],
    }
    for text, slope in slopes.items():
        code = code_for(of_x(text), {"x": real(2)}, "jacobian", **options)
        assert code(np.ones(2)).tolist() == slope, text


@pytest.mark.parametrize("text", ["math.lgamma(x)", "special.gammaln(x)"])
@pytest.mark.parametrize("target", ["python", "c"])
def test_the_slopes_of_the_gamma_function_are_accurate(text, target):
    code = code_for(of_x(text), {"x": 0.7}, target=target)
    for x in (-20.3, -0.9, 1e-8, 0.5, 3.0, 1e3, 1e12):
        expected = scipy.special.polygamma([0, 1], x)
        np.testing.assert_allclose(code(x)[1:], expected, 1e-12)


@pytest.mark.parametrize("unroll", [True, False])
def test_there_is_no_derivative_by_the_order_of_a_bessel_function(unroll):
    with pytest.raises(UnsupportedError, match="by its order"):
        code_for(of_x("special.jv(x, 2.0)"), {"x": 0.7}, unroll=unroll)


def test_scipy_is_not_imported_for_a_function_without_it(tmp_path):
    script = tmp_path / "plain.py"
    script.write_text(
        "import math, sys, dstar_core\n"
        "def f(x):\n"
        "    return math.lgamma(x) + math.gamma(x) * math.erf(x)\n"
        "dstar_core.generate(f, inputs={'x': 0.7}, returns='hessian', effort='quick')\n"
        "print('scipy' in sys.modules)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    assert done.stdout == "False\n", done.stderr


@dataclass(frozen=True)
class Spring:
    stiffness: float
    rest: float


class Pair(NamedTuple):
    stiffness: float
    rest: float


@EVERY_KIND
@pytest.mark.parametrize("kind", [Spring, Pair, dict])
def test_parameters_may_be_records(kind, options):
    def by_name(x, p):
        return p.stiffness * (x - p.rest) ** 3

    def by_key(x, p):
        return p["stiffness"] * (x - p["rest"]) ** 3

    inputs = {"x": 0.3, "p": kind(stiffness=2.0, rest=1.0)}
    code = code_for(by_key if kind is dict else by_name, inputs, wrt="x", **options)
    assert code(4.0, kind(stiffness=5.0, rest=2.0)) == pytest.approx((40, 60, 60))


@pytest.mark.parametrize("name", ["cache", "njit"])
def test_a_function_and_its_helper_may_be_decorated(name):
    decorator = functools.cache if name == "cache" else pytest.importorskip("numba").njit

    @decorator
    def helper(x):
        return math.exp(2 * x)

    @decorator
    def f(x):
        return x * helper(x)

    assert code_for(f, {"x": 0.3})(0.0) == pytest.approx((0, 1, 4))
    assert f(1.0) == pytest.approx(math.exp(2))
