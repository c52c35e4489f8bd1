"""Forces of a periodic torsion on four atoms."""

import numpy as np


def geometry(r):
    F, G, H = r[0] - r[1], r[1] - r[2], r[3] - r[2]
    A, B = np.cross(F, G), np.cross(H, G)
    phi = np.arctan2(np.cross(B, A) @ G / np.linalg.norm(G), A @ B)
    return F, G, H, A, B, phi


def energy(r, k=1.4, n=3, phase=0.4):
    return k * (1 + np.cos(n * geometry(r)[5] - phase))


# dstar: derivative_of(energy, scale=-1, inputs={"r": real((4, 3))})
def forces(r, k=1.4, n=3, phase=0.4):
    F, G, H, A, B, phi = geometry(r)
    g = np.linalg.norm(G)
    torque = k * n * np.sin(n * phi - phase)
    first = -g / (A @ A) * A
    last = g / (B @ B) * B
    shear = -(F @ G) / g**2 * first - (H @ G) / g**2 * last
    return torque * np.array([first, shear - first, -shear - last, last])
