"""Central differences: their error bounds must hold, and be small enough to use."""

import math

import numpy as np
import pytest

from dstar_core.numerics.differences import (
    central_difference,
    first_differences,
    second_differences,
)


def vector(f):
    return np.errstate(all="ignore")(lambda *steps: np.atleast_1d(f(*steps)))


SLOPES = {
    "smooth": (lambda t: np.exp(1 + t), math.e, 1e-10),
    "fast": (lambda t: np.sin(1e4 * t), 1e4, 1e-3),
    "large offset": (lambda t: 1e9 + np.sin(t), 1, 1e-3),
    "near a pole": (lambda t: 1 / (1e-4 + t), -1e8, 10),
    "near the end of its domain": (lambda t: np.sqrt(1e-4 + t), 50, 1e-5),
    "near a kink": (lambda t: abs(t + 1e-4), 1, 1e-8),
    "single precision": (lambda t: np.exp(np.float32(1 + t)), math.e, 1e-2),
    "stationary": (np.cos, 0, 1e-10),
    "constant": (lambda t: 3.0, 0, 1e-10),
}


@pytest.mark.parametrize(("f", "slope", "bound"), SLOPES.values(), ids=SLOPES)
def test_the_true_slope_lies_within_a_small_bound(f, slope, bound):
    estimate = first_differences(vector(f)).fine
    assert abs(estimate.value - slope) <= estimate.error < bound
    assert estimate.rules_out(slope + 3 * bound)
    assert estimate.rules_out(math.nan)


def test_neither_slope_at_a_kink_is_ruled_out():
    estimate = first_differences(vector(lambda t: max(t, 0.0))).fine
    assert not estimate.rules_out(np.array([0.0, 1.0])).any()


def test_an_undefined_function_rules_nothing_out():
    assert not first_differences(vector(lambda t: math.nan)).fine.rules_out(1.0)


def test_a_staircase_has_the_slope_of_larger_steps():
    estimate = first_differences(vector(lambda t: round(math.exp(t + 0.1), 7))).coarsest()
    assert abs(estimate.value - math.exp(0.1)) <= estimate.error < 1e-2


def test_one_quotient_confirms_a_smooth_slope():
    assert central_difference(vector(np.exp)).value == pytest.approx([1], abs=1e-9)


def test_a_mixed_second_derivative():
    estimate = second_differences(lambda s, t: np.array([np.exp(2 * s - 3 * t), s * s + t])).fine
    assert np.all(abs(estimate.value - [-6, 0]) <= estimate.error)
    assert np.all(estimate.error < 1e-6)
