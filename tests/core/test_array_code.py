"""Derivatives as whole-array NumPy, and in stages."""

import numpy as np

from dstar_check import check
from dstar_core import generate, real


def course(u, v):
    a = u @ v
    b = np.linalg.norm(u)
    w = a**2 * u - b**3 * v
    return w @ w


def test_staged_code_has_a_right_derivative_for_each_variable():
    options = {"returns": ("gradient", "hessian"), "inputs": [real(3), real(3)]}
    staged = generate(course, target="staged", **options)
    result = check(course, staged.function, stages=True, **options)
    meanings = {each.name: each.meaning for each in result.stages if each.status == "right"}
    assert result.status == "pass"
    assert [meanings[name] for name in ("a_u", "b_u", "w_u", "b_uu")] == [
        "d(a)/d(u)",
        "d(b)/d(u)",
        "d(w)/d(u)",
        "d2(b)/d(u)d(u)",
    ]
