"""`args`, renamed parameters, the callables that `check` takes, and wrong options."""

import functools
import math

import numpy as np
import pytest
from scipy import interpolate, special
from verdicts import assert_tells_apart, verdict

from dstar_check import assert_derivative, check
from dstar_core import drawn, near, perturbed, real


def affine(x, w, b):
    return x @ w + b, (x, w)


def affine_backward(dout, cache):
    x, w = cache
    return dout @ w.T, x.T @ dout, dout.sum(axis=0)


def test_a_backward_pass_with_a_cache():
    inputs = {"x": real(("n", "d")), "w": real(("d", "m")), "b": real("m")}
    options = {"wrt": ("x", "w", "b"), "returns": "vjp", "args": {"cache": "result[1]"}}
    assert_tells_apart(affine, affine_backward, inputs=inputs, **options)


def test_a_cache_in_the_shape_of_the_value():
    options = {"returns": "vjp", "args": {"x": "result[1]"}, "inputs": [real((2, 3))]}
    assert_tells_apart(lambda u: (np.maximum(u, 0), u), lambda dout, x: dout * (x > 0), **options)


def test_a_derivative_in_terms_of_the_result():
    options = {"args": {"y": "result"}, "inputs": [real(3)]}
    assert_tells_apart(special.expit, lambda y: y * (1 - y), **options)


def wave(a, b):
    return np.sum(np.sin(b * a))


def slope(p, q):
    assert np.shape(p) == (2,)
    return q * np.cos(q * p)


AB, PQ = {"a": real(2), "b": real()}, {"p": real(2), "q": real()}


@pytest.mark.parametrize(
    ("derivative", "options"),
    [
        (slope, {"inputs": AB}),
        (slope, {"inputs": PQ}),
        (slope, {"inputs": PQ, "wrt": "p"}),
        (lambda p, q=1.0: slope(p, q), {"inputs": PQ}),
        (lambda p, q=1.0: slope(p, q), {"inputs": AB}),
        (lambda b, a: slope(a, b), {"inputs": AB}),
        (lambda q, p: slope(p, q), {"inputs": PQ, "args": {"p": "a", "q": "b"}}),
        (lambda p, q, v: slope(p, q) @ v, {"inputs": PQ | {"v": real(2)}, "returns": "jvp"}),
        (lambda a, v, b: slope(a, b) @ v, {"inputs": AB | {"v": real(2)}, "returns": "jvp"}),
        (
            lambda g, p, q: g * slope(p, q),
            {"inputs": PQ, "returns": "vjp", "args": {"g": "direction"}},
        ),
    ],
)
def test_renamed_parameters(derivative, options):
    assert_tells_apart(wave, derivative, **options)


def test_a_direction_in_the_place_of_a_parameter_left_out():
    options = {"inputs": {"x": real(2), "v": real(2)}, "returns": "jvp"}
    assert_tells_apart(lambda x, c: x @ x + c, lambda x, v: 2 * x @ v, **options)


def test_a_renamed_parameter_with_a_default():
    inputs = {"x": real(), "k": real()}
    assert_tells_apart(lambda x, k=2.0: k * x * x, lambda x, c=2.0: 2 * c * x, inputs=inputs)


class Dense:
    def __init__(self):
        self.w = np.arange(6.0).reshape(2, 3) / 10

    def __call__(self, x):
        self.x, self.y = x, np.tanh(self.w @ x)
        return self.y

    def jacobian(self):
        return (1 - self.y**2)[:, None] * self.w

    def backward(self, dout):
        return np.outer(dout * (1 - self.y**2), self.x)


@pytest.mark.parametrize(
    "inputs",
    [
        {"x": real(3)},
        [real(3)],
        [drawn(lambda rng: rng.normal(size=3))],
        [Dense(), real(3)],
        [drawn(lambda rng: Dense()), real(3)],
    ],
)
def test_methods_on_the_same_self(inputs):
    assert_tells_apart(Dense.__call__, Dense.jacobian, inputs=inputs)
    assert_tells_apart(Dense.__call__, Dense.backward, inputs=inputs, wrt="self.w", returns="vjp")


def test_bound_methods_and_callable_objects_are_left_unchanged():
    layer = Dense()
    for function in (layer, layer.__call__):
        assert check(function, layer.jacobian, inputs=[real(3)]).status == "pass"
        options = {"inputs": [real(3)], "wrt": "self.w", "returns": "vjp"}
        assert check(function, layer.backward, **options).status == "pass"
        assert verdict(function, layer.jacobian, inputs=[real(3)], scale=2).status == "fail"
    assert list(vars(layer)) == ["w"]


SPLINE = interpolate.CubicSpline([0, 1, 2, 3], [0, 1, 0, 2])
POSITIVE = real(low=0.5, high=2.5)


@pytest.mark.parametrize(
    ("function", "derivative", "inputs"),
    [
        (np.sin, np.cos, [real(3)]),
        (np.sin, np.cos, {"t": real(3)}),
        (math.sin, math.cos, None),
        (math.log, lambda t: 1 / t, [POSITIVE]),
        (special.gammaln, special.digamma, [POSITIVE]),
        (np.arctan2, lambda y, x: x / (x * x + y * y), [POSITIVE, POSITIVE]),
        (np.arctan2, lambda y, x: x / (x * x + y * y), {"x": POSITIVE, "y": POSITIVE}),
        (lambda *a: a[0] ** 2 * a[1], lambda y, x: 2 * y * x, [real(), real()]),
        (functools.partial(wave, b=2.0), functools.partial(slope, q=2.0), [real(2)]),
        (functools.partial(np.power, 2.0), lambda t: np.log(2) * 2**t, [real()]),
        (SPLINE, SPLINE.derivative(), [POSITIVE]),
        (np.poly1d([1, 2, 3]), np.poly1d([2, 2]), [near(2.0)]),
        (np.vectorize(math.sin), np.vectorize(math.cos), [real(3)]),
    ],
)
def test_any_callable(function, derivative, inputs):
    assert check(function, derivative, inputs=inputs).status == "pass"
    result = check(function, derivative, inputs=inputs, scale=1.02)
    assert (result.status, len(result.findings)) == ("fail", 1)


def test_directions_for_functions_whose_parameters_have_no_names():
    inputs = {"x": real(3), "v": real(3)}
    assert_tells_apart(
        lambda *a: np.sin(*a), lambda x, v: np.cos(x) * v, inputs=inputs, returns="jvp"
    )
    assert_tells_apart(np.arctan2, lambda y, x, v: v * x / (x * x + y * y), returns="jvp")


def test_assert_derivative():
    assert_derivative(wave, slope, inputs=AB, seed=3)
    with pytest.raises(AssertionError, match="slope"):
        assert_derivative(wave, slope, inputs=AB, scale=-1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"wrt": "c"}, "`wrt` names `c`"),
        ({"wrt": 0}, "not a parameter"),
        ({"wrt": "a.size.x"}, "does not exist"),
        ({"returns": "hesian"}, "hessian"),
        ({"returns": "value"}, "no derivative"),
        ({"layout": "diag"}, "diagonal"),
        ({"layout": ["diagonal"]}, "`layout`"),
        ({"scale": 0}, "`scale`"),
        ({"rtol": -1}, "`rtol`"),
        ({"seed": -1}, "`seed`"),
        ({"args": {"r": "a"}}, "`args` names `r`"),
        ({"args": {"p": "reslt"}}, "result"),
        ({"args": {"p": "result[3]"}}, "result[3]"),
        ({"args": {"p": "direction"}}, "`returns"),
        ({"inputs": real(2)}, "`inputs` is a dict"),
        ({"inputs": [1.0, 2.0, 3.0]}, "3 inputs"),
        ({"inputs": {"c": real()}}, "`inputs` names `c`"),
        ({"inputs": {"a": real(2, low=[0, 0, 0])}}, "fit the shape"),
        ({"inputs": {"a": real(2, low=1, high=0)}}, "above"),
        ({"inputs": {"a": drawn(3)}}, "`drawn` needs"),
        ({"inputs": {"a": near([1, 2], 0)}}, "`spread`"),
        ({"inputs": {"a": perturbed(real(2), lambda x: x, 2)}}, "`plus"),
        ({"inputs": {"a": perturbed(real(2), lambda x, d: x + d + 1)}}, "`plus"),
    ],
)
def test_wrong_options_are_errors(options, words):
    result = check(wave, slope, **{"inputs": AB} | options)
    assert result.status == "error"
    assert words in result.findings[0].message


def test_an_object_is_checked_as_it_is_and_not_as_it_would_be_unpickled():
    class Model:
        def __setstate__(self, state):
            vars(self).update(state, gain=5.0)

        def value(self, x):
            return 2.0 * np.sin(x)

        def slope(self, x):
            return self.gain * np.cos(x)

    model = Model()
    model.gain = 2.0
    assert_tells_apart(Model.value, Model.slope, inputs={"self": model, "x": real()})


def test_the_verdict_outlives_a_fault_in_the_search(monkeypatch):
    monkeypatch.setattr("dstar_check.checks.diagnosis.find_suspects", lambda *_: 1 / 0)
    result = check(lambda x: x * x, lambda x: x)
    assert result.status == "fail"
    assert [each.code for each in result.findings] == ["wrong-derivative", "internal-error"]
