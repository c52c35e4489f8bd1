"""GGX distribution times a masking term, by perceptual roughness."""

import numpy as np


def lobe(rough, nh, nv):
    a2 = rough**4
    t = nh**2 * (a2 - 1) + 1
    D = a2 / (np.pi * t**2)
    G = 2 * nv / (nv + np.sqrt(a2 + (1 - a2) * nv**2))
    return D * G


# dstar: derivative_of(lobe, inputs={"rough": near(0.6, 0.5), "nh": near(0.8), "nv": near(0.5)})
def lobe_slope(rough, nh, nv):
    a2 = rough**4
    da2 = 4 * rough**3
    t = nh**2 * (a2 - 1) + 1
    D = a2 / (np.pi * t**2)
    dD = (t - 2 * a2 * nh**2) / (np.pi * t**3)
    root = np.sqrt(a2 + (1 - a2) * nv**2)
    G = 2 * nv / (nv + root)
    dG = -G / (nv + root) * (1 - nv**2) / (2 * root)
    return (dD * G + D * dG) * da2
