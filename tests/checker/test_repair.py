"""What a fix changes, and what it must never change."""

import numpy as np
import pytest
from checking import check_source, fixed

from dstar_check import check
from dstar_core import real


def repaired(folder, text):
    result = next(each for each in check_source(folder, text) if each.status == "fail")
    return fixed(folder, result.findings[0]) if result.findings[0].fix else None


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("3*x*x  +  math.sin( x )  # slope", "3*x*x  -  math.sin( x )  # slope"),
        ("2*x*x - math.sin(x)", "3*x*x - math.sin(x)"),
        ("3.001 * x**2 - math.sin(x)", "3.0 * x**2 - math.sin(x)"),
        ("3 * x**3 - math.sin(x)", "3 * x**2 - math.sin(x)"),
        ("3 * x**2", "3 * x**2 - math.sin(x)"),
        ("3 * x**2 - math.sin(x) + x", "3 * x**2 - math.sin(x)"),
        ("(\n        3 * x**2  # cubic\n        + math.sin(x)\n    )", None),
    ],
)
def test_the_edit_is_small_and_keeps_the_formatting(tmp_path, wrong, right):
    text = "import math\ndef f(x):\n    return x**3 + math.cos(x)\n"
    text += "# dstar: derivative_of(f)\ndef df(x):\n    return {}\n"
    right = right or wrong.replace("+", "-")
    assert repaired(tmp_path, text.format(wrong)) == text.format(right)


def test_a_shared_body_keeps_its_value(tmp_path):
    text = """\
# dstar: differentiable(returns=("value", "gradient"))
def f(x):
    y = 3 * x
    return y * y, 2 * y
"""
    assert repaired(tmp_path, text) == text.replace("2 * y", "6 * y")


def test_a_helper_that_the_function_uses_is_left_alone(tmp_path):
    text = """\
import math
def wave(x):
    return math.exp(2 * x)
def f(x):
    return wave(x)
# dstar: derivative_of(f)
def df(x):
    return wave(x)
"""
    assert repaired(tmp_path, text).endswith("def df(x):\n    return 2 * wave(x)\n")


def test_another_checked_function_is_left_alone(tmp_path):
    text = """\
import math
def g(x):
    return 3 * math.sin(x)
# dstar: derivative_of(g)
def dg(x):
    return 3 * math.cos(x)
def f(x):
    return math.sin(x)
# dstar: derivative_of(f)
def df(x):
    return dg(x)
"""
    assert repaired(tmp_path, text) == text.replace("return dg(x)", "return dg(x) / 3")


def test_no_constant_is_fitted_to_a_fixed_input(tmp_path):
    text = """\
def f(x, k):
    return k * x**3
# dstar: derivative_of(f, inputs={"x": 2.0, "k": 4.0})
def df(x, k):
    return 3 * x
"""
    namespace = {}
    exec(repaired(tmp_path, text), namespace)
    assert namespace["df"](5.0, 7.0) == 3 * 7 * 25


def test_an_edit_that_would_never_end_is_given_up(tmp_path):
    text = """\
def f(x):
    return x + x**2 + x**3
# dstar: derivative_of(f)
def df(x):
    total, n = 0.0, 1
    while n <= 3:
        total += x ** (n - 1)
        n += 1
    return total
"""
    namespace = {}
    exec(repaired(tmp_path, text), namespace)
    assert namespace["df"](2.0) == 17


@pytest.mark.parametrize(
    ("wrong", "code"), [("np.outer(x, w)", "wrong-shape"), ("np.outer(v, x)", "raises")]
)
def test_a_derivative_without_a_result_is_repaired_too(tmp_path, wrong, code):
    text = """\
import numpy as np
def f(x, w):
    return w * (x @ x) / 2
# dstar: derivative_of(f, inputs=[real(3), real(2)])
def df(x, w):
    return {}
"""
    [result] = check_source(tmp_path, text.format(wrong))
    assert (result.findings[0].code, result.findings[0].line) == (code, 6)
    assert check_source(tmp_path, fixed(tmp_path, result.findings[0]))[0].status == "pass"


WEIGHTS = np.array([1.0, 2.0, 3.0])


def weighted(x):
    return WEIGHTS @ x**2 + x[0] * x[1]


def weighted_gradient(x):
    g = WEIGHTS * x
    g[0] += x[1]
    g[1] += np.sin(x[0])
    return g


def test_the_search_leaves_the_callers_code_and_arrays_as_they_were():
    code = weighted_gradient.__code__
    assert check(weighted, weighted_gradient, inputs=[real(3)]).status == "fail"
    assert weighted_gradient.__code__ is code
    assert WEIGHTS.tolist() == [1, 2, 3]
