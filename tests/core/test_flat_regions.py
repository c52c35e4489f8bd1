"""Where a function is flat or a value is not used, no infinity or NaN reaches the derivative."""

import numpy as np
import pytest
from differencing import assert_close, slopes

from dstar_core import generate, real

POINTS = np.array([[0.3, 0.6, 0.2, 0.7], [-0.4, -0.2, -0.8, -0.5], [1.4, 0.5, -1.7, 0.3]])


def through_a_sum(x):
    rows = x.reshape(2, 2)
    return np.sum(np.where(rows.min(1) > 0, np.log(rows).sum(1), 0.0))


def through_a_reshape(x):
    return np.sum(np.where(x.reshape(2, 2) > 0, np.sqrt(x).reshape(2, 2), 0.0))


def through_a_slice_and_a_stack(x):
    return np.sum(np.where(x[1:, None] > 0, np.stack([np.sqrt(x)[1:], x[:-1]], 1), 0.0) ** 3)


def contact(x):
    return np.sum(np.maximum(x, 0) ** 1.5 + np.sqrt(np.maximum(x, 0)))


def angle(x):
    c = np.clip(x, -1, 1)
    return np.sum(np.sin(np.outer(x, x) @ np.arccos(c)) + np.sqrt(1 - c**2))


def outside_a_box(x):
    return np.linalg.norm(np.maximum(np.abs(x) - 1, 0)) + np.linalg.norm(x - np.clip(x, -1, 1))


def aliased_without_axes(x):
    total = np.array(x[0])
    same, number = total, np.float64(x[1])
    other = number
    same += x[2] ** 2
    other += x[3]
    return total * number


@pytest.mark.parametrize("unroll", [True, False])
@pytest.mark.parametrize(
    "f",
    [
        through_a_sum,
        through_a_reshape,
        through_a_slice_and_a_stack,
        contact,
        angle,
        outside_a_box,
        aliased_without_axes,
    ],
)
def test_both_derivatives_are_right_on_every_side(f, unroll):
    options = {"inputs": [real(4)], "unroll": unroll, "effort": "quick"}
    code = generate(f, returns=("gradient", "hessian"), **options).function
    for x in POINTS:
        assert_close(code(x)[0], slopes(f, x))
        assert_close(code(x)[1], slopes(lambda y: code(y)[0], x))


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_array_code_for_a_small_determinant_holds_at_singular_matrices(n):
    def volume(a):
        return np.linalg.det(a)

    options = {"inputs": [real((n, n))], "unroll": False}
    code = generate(volume, returns=("gradient", "hessian"), **options).function
    for a in (np.zeros((n, n)), np.ones((n, n)), np.diag(np.arange(n, dtype=float))):
        assert_close(code(a)[0], slopes(volume, a))
        assert_close(code(a)[1], slopes(lambda b: code(b)[0], a))


def test_a_tangent_that_is_zero_by_chance_keeps_its_own_slope():
    def f(x):
        return np.sqrt(np.array([0.0, 1.0]) * (1 + x**2))

    code = generate(f, returns="hessian", inputs=[real()], unroll=False).function
    with np.errstate(all="ignore"):
        assert code(0.0)[1] == pytest.approx(1.0)
