"""One slip of each kind, in code of its own, is mended to the very text that was right."""

import re

import pytest
from checking import check_source, fixed

TEMPLATE = """\
import numpy as np
from scipy.special import digamma, gammaln
AREA = np.array([2.0, 3.5, 1.5])
def f(x):
    {}
# dstar: derivative_of(f, inputs={{"x": {}}})
def df(x):
    {}
"""
POSITIVE = "real(3, low=0.5, high=3)"
# The function, its inputs, and the derivative with <<right|wrong>> at the slip.
SLIPS = {
    "a reversed mask": (
        "return np.sum(np.maximum(x, 0.1 * x) ** 2)",
        "real(6)",
        "g = 2 * x; g[x <<<|>>> 0] *= 0.01; return g",
    ),
    "a threshold": (
        "return np.sum(np.clip(x, -9, 1.5) ** 3)",
        "real(6, low=-3, high=3)",
        "return np.where(x < <<1.5|2.5>>, 3 * x**2, 0.0)",
    ),
    "a connective": (
        "return np.sum(np.sin(np.clip(x, -1, 1)))",
        "real(6, low=-3, high=3)",
        "return np.cos(x) * ((x > -1) <<&||>> (x < 1))",
    ),
    "a loop that stops short": (
        "return np.sum(np.sin(x))",
        "real(4)",
        "g = np.zeros(4); for k in range(len(x) - 1, <<-1|0>>, -1):"
        ";     g[k] = np.cos(x[k]); return g",
    ),
    "a break": (
        "return np.sum(np.delete(x, 1) ** 2)",
        "real(4)",
        "g = np.zeros(4); for k in range(4):;     if k == 1:;         <<continue|break>>"
        ";     g[k] = 2 * x[k]; return g",
    ),
    "a stride": (
        "return sum(np.sin(x[2 * i]) for i in range(3))",
        "real(6)",
        "g = np.zeros(6); for i in range(3):;     s = <<2 * i|i>>"
        ";     g[s] = np.cos(x[s]); return g",
    ),
    "a special function": (
        "return np.sum(gammaln(x))",
        POSITIVE,
        "return <<digamma|gammaln>>(x)",
    ),
    "a reversal": (
        "return np.sum(np.cumsum(x) ** 3)",
        "real(4)",
        "return np.cumsum(3 * np.cumsum(x)[::-1] ** 2)<<[::-1]|>>",
    ),
    "an option": (
        "return np.sum(np.sin(x.reshape(2, 3)))",
        "real(6)",
        "return np.r_[np.cos(x).reshape(2, 3).ravel(<<|order='F'>>)]",
    ),
    "a value computed otherwise": (
        "r = np.sqrt(x @ x + AREA @ x); return np.exp(r)",
        POSITIVE,
        "r = <<np.sqrt(x @ x + AREA @ x)|np.abs(x).sum()>>; return np.exp(r) * (x + AREA / 2) / r",
    ),
    "a factor of a matrix with zeros": (
        "return (x**2 + np.r_[0, x[0], 0]) / AREA",
        POSITIVE,
        "J = np.diag(2 * x); J[1, 0] = 1.0; return J<< / AREA[:, None]|>>",
    ),
    "a factor of a whole number in a list": (
        "return [x[0] * x[1], -x[0] ** 2]",
        "real(2)",
        "return [[x[1], x[0]], [-2<< * x[0]|>>, 0]]",
    ),
    "an array that leaves a number": (
        "return np.sum(x * x) + 0.3 * np.sum(np.sin(x))",
        "real(4)",
        "g = 2 * x; g += 0.3<< * np.cos(x)|>>; return g",
    ),
    "a factor of a long array": (
        "return np.sum(x[1:] ** 2 * x[:-1])",
        "real(400)",
        "g = np.zeros(400); g[:-1] = x[1:] ** 2; g[1:] += 2 * x[1:]<< * x[:-1]|>>; return g",
    ),
    "the array that is indexed": (
        "return np.sin(x[0]) * np.sin(x[1])",
        "real(2)",
        "s, c = np.sin(x), np.cos(x); return [c[0] * s[1], s[0] * <<c|x>>[1]]",
    ),
    "digits in single precision": (
        "return np.sum(x + 0.044715 * x**3)",
        "real(8, dtype=np.float32)",
        "return 1 + <<0.134145|0.143145>> * x**2",
    ),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_the_slip_is_undone(tmp_path, slip):
    function, inputs, derivative = SLIPS[slip]
    text = TEMPLATE.format(function, inputs, derivative).replace("; ", "\n    ")
    before, right, wrong, after = re.split(r"<<(.*?)\|(.*)>>", text)
    (result,) = check_source(tmp_path, before + wrong + after)
    assert result.findings[0].line == before.count("\n") + 1
    assert fixed(tmp_path, result.findings[0]) == before + right + after
