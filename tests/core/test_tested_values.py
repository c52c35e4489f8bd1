"""Tests and roundings in scalar code read the same floating-point values as the user's do."""

import math

import numpy as np
import pytest
from toolchains import EVERY_TARGET

from dstar_core import generate, real

# A cube that two products round otherwise than `pow` does.
BASE = next(x for x in np.linspace(1, 2, 100).tolist() if x * x * x != x**3)
POINTS = [
    (BASE, BASE**3),
    (1000.0, 3.0),
    (1.0, 0.1),
    (2.0, 2.0),
    (0.0, 0.0),
    (0.3, 0.1),
    (49.0, 49.0),
]


def decisions(x):
    a, b = x
    return np.array(
        [
            a**3 == b,
            np.log10(a) >= b,
            np.fmod(a, b),
            a // b,
            np.floor(a / b),
            np.floor(a / 49.0),
            np.sign(a * 10 - b * 30),
            (a + b) - b == a,
            a / a > 0.5,
            np.isnan(0.0 * np.log(a)),
            np.copysign(1.0, b - a),
            np.copysign(1.0, a - b),
            np.copysign(1.0, -(a - b)),
            np.copysign(1.0, -0.0 * a),
            np.signbit(np.where(a > 1, -0.0, 0.0)),
            math.copysign(a, -0.0),
        ]
    )


@pytest.mark.parametrize("target", EVERY_TARGET)
def test_decisions_are_the_users_own(target):
    def f(x, y):
        return np.where(y > 0, y * decisions(x), 0.0)

    inputs = {"x": real(2, low=0.5, high=2), "y": real(low=0.5, high=2)}
    function = generate(f, wrt="y", inputs=inputs, target=target, unroll=True).function
    for point in map(np.array, POINTS):
        with np.errstate(all="ignore"):
            wanted = decisions(point)
        if target == "python" and np.isnan(wanted).any():  # Python raises in place of a NaN
            continue
        np.testing.assert_array_equal(function(point, 1.0), wanted, str(point))


@pytest.mark.parametrize("target", EVERY_TARGET)
def test_an_angle_takes_the_side_of_the_cut_that_numpy_takes(target):
    def bearings(x):
        gaps = x[1:] - x[:-1]
        rises = [x[1] - x[0], x[0] - x[1], -(x[1] - x[0]), -gaps[1], gaps[1], x[1] - x[2]]
        return np.array([np.arctan2(rise, -x[k % 3]) for k, rise in enumerate(rises)]) ** 3

    made = generate(bearings, returns=("value", "jacobian"), inputs=[real(3)], target=target)
    np.testing.assert_allclose(made.function(np.ones(3))[0], bearings(np.ones(3)))


def test_so_do_angles_in_code_for_any_size():
    def bearings(x):
        return np.arctan2(x[1:] - x[:-1], -1.0) + 2 * np.arctan2(x[:-1] - x[1:], -2.0)

    made = generate(bearings, returns="value", inputs=[real("n")])
    np.testing.assert_allclose(made.function(np.ones(4)), 3 * np.pi)
