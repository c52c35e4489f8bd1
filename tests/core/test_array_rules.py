"""Every operation and library rule, through both sweeps, against central differences."""

import math

import numpy as np
import pytest
from supported import CASES, X, differences, function_of

from dstar_core import hessian, jacobian
from dstar_core.arrays.library.registry import RULES
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff.sweeps import forward, join_rows, replay, reverse, split_rows
from dstar_core.frontend.tracer import tracing
from dstar_core.ir.program import ancestors
from dstar_core.primitives import ELEMENTWISE


def by_forward(instructions, values, output, x):
    tangents = forward(instructions, values, split_rows(np.eye(6), [x]))
    return join_rows(tangents, [output], 6)


def by_reverse(instructions, values, output, x):
    size = output.example.size
    adjoints = reverse(instructions, values, split_rows(np.eye(size), [output]), [x])
    return join_rows(adjoints, [x], size).T


def swept(f, point, *sweeps):
    """The program of f, then each sweep's program in turn, and the value of the last."""
    with tracing() as tracer:
        recorder = tracer.recorder
        x = recorder.input("x", point)
        start, output = x.instruction, recorder.lift(tracer.run(f, x)).instruction
        for sweep in sweeps:
            instructions = ancestors([output])
            values = {each: Traced(recorder, each) for each in instructions}
            output = recorder.lift(sweep(instructions, values, output, start)).instruction
        return output, start


def assert_close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(np.reshape(found, expected.shape), expected, tolerance, tolerance)


@pytest.mark.parametrize("case", CASES)
def test_both_sweeps_match_differences_at_first_and_second_order(case):
    f = function_of(case)
    output, x = swept(f, X)
    instructions = ancestors([output])
    with np.errstate(all="ignore"):
        value = np.array(f(X.copy()))
        assert output.example.shape == value.shape
        assert_close(output.example, value, 1e-13)
        values = replay(instructions, lambda exact: exact)
        for sweep in (by_forward, by_reverse):
            assert_close(sweep(instructions, values, output, x), differences(f))
    # A central difference of the first derivative, which is now known to be right.
    second = differences(lambda point: swept(f, point, by_forward)[0].example)
    for sweeps in ((by_forward, by_reverse), (by_reverse, by_forward)):
        assert_close(swept(f, X, *sweeps)[0].example, second)


def test_the_table_reaches_every_rule_and_operation(monkeypatch):
    # Singular values and eigenvalues have a suite of their own.
    modules = {key: getattr(rule, "func", rule).__module__ for key, rule in RULES.items()}
    unused = {key for key in RULES if not modules[key].endswith(".spectral")}
    unused |= {op for name, op in ELEMENTWISE.items() if name != "absolute_right"}  # made by a pass

    def noting(key, rule):
        return lambda *arguments, **options: unused.discard(key) or rule(*arguments, **options)

    for key, rule in RULES.items():
        monkeypatch.setitem(RULES, key, noting(key, rule))
    for case in CASES:
        unused -= {each.op for each in ancestors([swept(function_of(case), X)[0]])}
    assert jacobian(lambda x: x * math.isqrt(math.floor(x)))(10.5) == 3
    if hasattr(math, "fmin"):  # from Python 3.15
        slopes = jacobian(lambda x: math.fmin(*x) + 2 * math.fmax(*x))(np.arange(2.0))
        assert slopes.tolist() == [1, 2]
    if hasattr(math, "signbit"):
        assert jacobian(lambda x: 2 * x if math.signbit(x) else x)(-1.0) == 2
    assert not unused


def test_a_polynomial_has_its_derivatives_at_zero():
    def polynomial(x):
        return np.array([5.0, 3.0, 2.0, 1.0]) @ x ** np.arange(4)

    assert (jacobian(polynomial)(0.0), hessian(polynomial)(0.0)) == (3.0, 4.0)


def test_a_zero_exponent_keeps_its_mixed_derivative():
    assert hessian(lambda x: x[0] ** x[1])([4.0, 0.0])[0, 1] == 0.25


def test_entries_that_tie_for_the_maximum_share_its_slope():
    assert jacobian(lambda x: np.max(x))(np.array([2.0, 1.0, 2.0])).tolist() == [0.5, 0.0, 0.5]


def test_an_infinite_slope_stays_in_its_own_entry():
    assert jacobian(lambda x: np.sqrt(x))(np.array([0.0, 4.0])).tolist() == [[np.inf, 0], [0, 0.25]]
