"""A spring between two points, with a hand-written gradient and Hessian. One line is wrong."""

import numpy as np


# dstar: differentiable(inputs={"x": real(3), "anchor": real(3), "k": real(low=1, high=10)})
def energy(x, anchor, k, rest=1.0):
    arm = x - anchor
    length = np.linalg.norm(arm)
    stretch = length - rest
    return 0.5 * k * stretch**2


# dstar: derivative_of(energy)
def energy_gradient(x, anchor, k, rest=1.0):
    arm = x - anchor
    length = np.linalg.norm(arm)
    return k * (length - rest) * arm / length


# dstar: derivative_of(energy, returns="hessian")
def energy_hessian(x, anchor, k, rest=1.0):
    arm = x - anchor
    length = np.linalg.norm(arm)
    length_x = arm / length
    length_xx = (np.eye(3) + np.outer(length_x, length_x)) / length
    return k * np.outer(length_x, length_x) + k * (length - rest) * length_xx
