"""`jacobian`, `gradient` and `hessian` as callables."""

import math

import numpy as np
import pytest

from dstar_core import DstarError, generate, gradient, hessian, jacobian, real


def energy(x, k=2.0):
    return k * x[0] ** 3 * x[1]


def test_the_layout_is_output_then_input():
    a = np.arange(6.0).reshape(2, 3)
    found = jacobian(lambda m: m.T * 2)(a)
    assert found.shape == (3, 2, 2, 3)
    assert found[2, 1, 1, 2] == 2
    assert hessian(lambda x: x[:2] * x[2])(np.ones(3)).shape == (2, 3, 3)


def test_the_callable_takes_the_parameters_of_its_function():
    assert gradient(energy)([1, 2]).tolist() == [12, 2]
    assert gradient(energy)(k=1.0, x=[1, 2]).tolist() == [6, 1]
    assert gradient(energy, "k")([2.0, 3.0]) == 24
    assert hessian(energy)([1.0, 2.0]).tolist() == [[24, 6], [6, 0]]


def test_derivatives_nest():
    assert jacobian(hessian(lambda x: x**5))(2.0) == 240
    assert jacobian(gradient(energy), "k")([1.0, 2.0]).tolist() == [6, 1]


def test_an_inner_derivative_is_told_apart_from_an_outer_one():
    def outer(x):
        return x * gradient(lambda y: x + y)(x)

    assert gradient(outer)(3.0) == 1


@pytest.mark.parametrize("function", [math.sin, np.sin])
def test_library_functions_have_derivatives(function):
    assert hessian(function)(0.5) == pytest.approx(-math.sin(0.5))


def test_a_constant_has_the_derivative_zero():
    assert jacobian(lambda x: [1, 2])(np.ones(3)).tolist() == [[0, 0, 0]] * 2


def test_a_branch_goes_the_way_of_the_point():
    slope = gradient(lambda x: math.sqrt(x) if x > 0 else -x)
    assert (slope(4.0), slope(-4.0)) == (0.25, -1)


def test_derivatives_inside_a_generated_function():
    def f(x):
        return gradient(energy)(x) @ hessian(energy)(x)[1]

    value, first = generate(f, returns=("value", "gradient"), inputs=[real(2)]).function([1, 2])
    assert (value, first.tolist()) == (72, [288, 36])  # f is 36 x**4 y


def test_generated_code_keeps_a_run_time_exponent():
    def f(x, p):
        return gradient(lambda y: y**p)(x)

    slope = generate(f, returns="value", inputs={"x": real(low=1), "p": 0.0}).function
    assert slope(2.0, 3.0) == 12


def test_an_unknown_parameter_is_named():
    with pytest.raises(DstarError, match="did you mean `k`"):
        jacobian(energy, "kk")
    with pytest.raises(DstarError, match="no parameter"):
        jacobian(lambda: 1.0)
