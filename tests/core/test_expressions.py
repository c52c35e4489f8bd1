"""Expressions built by hand: simplification, `D` and `evaluate`."""

import math

import numpy as np
import pytest

from dstar_core import D, DstarError, evaluate, generate, real, unspecified, variables
from dstar_core.primitives import ELEMENTWISE, FORMULAS
from dstar_core.scalar.nodes import count_operations

x, y, t = variables("x y t")


def test_equal_expressions_are_one_object():
    assert variables("x") is x
    assert variables("x, y") == (x, y)
    assert x + y is y + x
    assert np.sin(x * y) is np.sin(y * x)
    assert x / y is not y / x


def test_identities_are_applied_as_nodes_are_built():
    assert all(each is x for each in (x * 1, 1 * x, x + 0, 0 + x, x - 0, x / 1, x**1))
    assert all(each is -x for each in (x * -1, x / -1, 0 - x))
    assert [float(each) for each in (x * 0, x - x, 0 / x, x / x, x**0)] == [0, 0, 0, 1, 1]


def test_constants_are_folded():
    two, five = x * 0 + 2, x * 0 + 5
    folded = (two * five, two + five, two - five, two / -five, np.exp(two), (-two) ** five)
    assert [float(each) for each in folded] == pytest.approx([10, 7, -3, -0.4, math.exp(2), -32])


def test_expressions_that_differ_in_sign_share_their_work():
    assert count_operations([x - y, y - x, -x * y, x * y, np.cos(-x), np.cos(x)]) == 3
    assert np.sin(-x) is -np.sin(x)


def test_math_functions_point_to_numpy():
    with pytest.raises(TypeError, match=r"np\.sin"):
        math.sin(x)


WRITTEN = [
    name
    for name, each in ELEMENTWISE.items()
    if isinstance(getattr(np, name, None), np.ufunc) and not each.is_test
    if name not in ("bitwise_and", "bitwise_or", "bitwise_xor", "invert", "maximum", "minimum")
]


@pytest.mark.parametrize("name", [*WRITTEN, "square", "reciprocal", "exp2", "log10", "fmod"])
def test_partials_of_an_expression_match_differences(name):
    assert name in ELEMENTWISE or name in FORMULAS
    f, h = getattr(np, name), 1e-6
    by, point = (x, y)[: f.nin], np.array([1.7 if name == "arccosh" else 0.7, 0.3][: f.nin])
    found = evaluate([D(f(*by), each) for each in by], dict(zip(by, point, strict=True)))
    expected = [(f(*point + d) - f(*point - d)) / (2 * h) for d in h * np.eye(f.nin)]
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("order", range(7))
def test_derivatives_nest_to_any_order(order):
    nested = x * np.exp(2 * x)
    at_once = D(nested, *[x] * order)
    for _ in range(order):
        nested = D(nested, x)
    assert nested is at_once
    assert evaluate(nested, {x: 0.3}) == pytest.approx(2**order * (0.3 + order / 2) * math.exp(0.6))


def test_mixed_partials_are_shared():
    f = np.exp(x - y) * y / np.cos(x * y)
    assert D(f, x, y) is D(f, y, x)
    assert D(D(f, y), x) is D(D(f, x), y)


def test_arrays_of_expressions_keep_their_shape():
    found = evaluate(D([[x * y, 3], [y, np.sin(x)]], x), {x: 0.0, y: 5.0})
    assert found.tolist() == [[5, 0], [0, 1]]


def test_an_unspecified_function_follows_the_chain_rule():
    q = unspecified("q")
    assert repr(D(q(t), t, t)) == "q''(t)"
    assert repr(D(q(np.exp(t)), t)) == "(exp(t) * q'(exp(t)))"


def test_euler_lagrange_gives_the_pendulum():
    q = unspecified("q")(t)
    speed = D(q, t)
    lagrangian = speed**2 / 2 + 9.8 * np.cos(q)
    residual = D(lagrangian, speed, t) - D(lagrangian, q)
    assert evaluate(residual, {q: 0.4, D(q, t, t): 2.0}) == pytest.approx(2 + 9.8 * math.sin(0.4))


def test_partials_that_do_not_commute_keep_their_order():
    q = unspecified("q")(t)
    r = unspecified("r")(q)
    speed = D(q, t)
    assert float(D(q, t, speed)) == 1
    assert float(D(q, speed, t)) == 0
    assert float(D(r, q, D(r, q))) == 1
    assert float(D(r, D(r, q), q)) == 0


def test_mistakes_are_named():
    with pytest.raises(DstarError, match="needs variables"):
        D(x, x + y)
    with pytest.raises(DstarError, match="no value for y"):
        evaluate(x + y, {x: 1.0})
    with pytest.raises(DstarError, match="needs names"):
        variables(" ")


def test_evaluate_lets_generate_write_code_for_expressions():
    slopes = D([x * x * y, np.sin(y), x], x)

    def f(p):
        return evaluate(slopes, {x: p[0], y: p[1]})

    value, first = generate(f, returns=("value", "jacobian"), inputs=[real(2)]).function([2, 3])
    assert value.tolist() == [12, 0, 1]
    assert first.tolist() == [[6, 4], [0, 0], [0, 0]]
