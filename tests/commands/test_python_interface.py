"""`check` and `assert_derivative`."""

import functools

import numpy as np
import pytest

from dstar_check import assert_derivative, check
from dstar_core import near, real


def energy(x, k=2.0):
    return k * np.sum(np.sin(x))


def gradient(x, k=2.0):
    return k * np.cos(x)


def flipped(x, k=2.0):
    return -k * np.cos(x)


def test_a_right_derivative_passes():
    result = check(energy, gradient, inputs={"x": near(np.array([1.0, 2.0]))})
    assert (result.status, result.findings) == ("pass", [])


def test_a_wrong_derivative_is_blamed_on_its_line():
    result = check(energy, flipped, inputs={"x": real(3)})
    assert result.status == "fail"
    assert result.findings[0].line == flipped.__code__.co_firstlineno + 1


def test_scale_is_honoured():
    assert check(energy, flipped, inputs={"x": real(3)}, scale=-1).status == "pass"


def test_any_callables_are_taken():
    stiff = [functools.partial(each, k=5.0) for each in (energy, gradient)]
    assert check(*stiff, inputs=[real(3)]).status == "pass"
    assert check(np.sin, np.cos, inputs=[real()]).status == "pass"


def test_a_wrong_option_is_an_error():
    assert check(energy, gradient, wrt="y", inputs={"x": real(3)}).status == "error"


def test_the_assertion_carries_the_text_report():
    assert_derivative(energy, gradient, inputs={"x": real(3)})
    with pytest.raises(AssertionError, match=r"return -k \* np.cos\(x\)\n.*\^"):
        assert_derivative(energy, flipped, inputs={"x": real(3)})
