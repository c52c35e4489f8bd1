"""Tangent of a midpoint integration of predators and prey."""

import numpy as np


def rhs(y):
    return np.array([1.1 * y[0] - 0.4 * y[0] * y[1], 0.3 * y[0] * y[1] - 0.7 * y[1]])


def rhs_jac(y):
    prey = [1.1 - 0.4 * y[1], -0.4 * y[0]]
    predator = [0.3 * y[1], 0.3 * y[0] - 0.7]
    return np.array([prey, predator])


def flow(y, h=0.1):
    for _ in range(6):
        y = y + h * rhs(y + 0.5 * h * rhs(y))
    return y


# dstar: derivative_of(flow, returns="jvp", args={"v": "direction"},
#     inputs={"y": near([2.0, 1.0], 0.5)})
def flow_tangent(y, v, h=0.1):
    for _ in range(6):
        ym = y + 0.5 * h * rhs(y)
        vm = v + 0.5 * h * rhs_jac(y) @ v
        v = v + h * rhs_jac(ym) @ vm
        y = y + h * rhs(ym)
    return v
