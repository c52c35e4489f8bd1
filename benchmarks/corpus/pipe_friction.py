"""Colebrook friction factor by fixed-point iteration."""

import numpy as np


def solve(re, eps):
    x = 7.0
    for _ in range(60):
        x = -2 * np.log10(eps / 3.7 + 2.51 * x / re)
    return x


def friction(re, eps):
    return solve(re, eps) ** -2


# dstar: derivative_of(friction, wrt=("re", "eps"),
#     inputs={"re": near(2e4, 0.5), "eps": near(0.002)})
def sensitivities(re, eps):
    x = solve(re, eps)
    inner = eps / 3.7 + 2.51 * x / re
    c = 2 / (np.log(10) * inner)
    r_x = 1 + c * 2.51 / re
    r_re = -c * 2.51 * x / re**2
    r_eps = c / 3.7
    outer = 2 / x**3 / r_x
    return outer * r_re, outer * r_eps
