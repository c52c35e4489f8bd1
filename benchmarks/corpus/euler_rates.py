"""Euler-angle rates from body angular velocity."""

import numpy as np


def kinematics(angles, omega):
    phi, theta = angles
    p, q, r = omega
    a = q * np.sin(phi) + r * np.cos(phi)
    return np.array([p + a * np.tan(theta), q * np.cos(phi) - r * np.sin(phi), a / np.cos(theta)])


# dstar: derivative_of(kinematics, inputs={"angles": real(2, low=-1, high=1), "omega": real(3)})
def transition(angles, omega):
    sp, st = np.sin(angles)
    cp, ct = np.cos(angles)
    _, q, r = omega
    F = np.zeros((3, 2))
    F[0, 0] = (q * cp - r * sp) * st / ct
    F[0, 1] = (q * sp + r * cp) / ct**2
    F[1, 0] = -q * sp - r * cp
    F[2, 0] = (q * cp - r * sp) / ct
    F[2, 1] = (q * sp + r * cp) * st / ct**2
    return F
