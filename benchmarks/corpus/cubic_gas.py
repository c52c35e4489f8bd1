"""Peng-Robinson pressure by temperature and molar volume."""

import numpy as np

R, TC, A, B, KAPPA = 8.314, 304.1, 0.396, 2.67e-5, 0.706


def pressure(T, v):
    m = 1 + KAPPA * (1 - np.sqrt(T / TC))
    return R * T / (v - B) - A * m**2 / (v**2 + 2 * B * v - B**2)


# dstar: derivative_of(pressure, wrt=("T", "v"), inputs={"T": near(350.0), "v": near(3e-4, 0.5)})
def partials(T, v):
    m = 1 + KAPPA * (1 - np.sqrt(T / TC))
    den = v**2 + 2 * B * v - B**2
    dadT = -A * KAPPA * m / np.sqrt(T * TC)
    dPdT = R / (v - B) - dadT / den
    dPdv = -R * T / (v - B) ** 2 + A * m**2 * (2 * v + 2 * B) / den**2
    return dPdT, dPdv
