"""Telling a kink from a point at which only the formula for a derivative fails."""

from collections.abc import Callable

import numpy as np

from dstar_core.ir.primitive import Array

STEP = 1e-5  # short beside any curvature, and long enough for formulas that cancel near the point
PAIRS = 4  # of opposite neighbours; at a true kink, all fall on equal sides once in 2**3
CONTRAST = 100.0  # by which the neighbours must be nearer to one another than to the point
DUST = 1e-7  # of the largest entry, or of 1


def is_isolated(derivative: Callable[[Array], Array], size: int) -> bool:
    """Whether it has one value all round a point, and another at the point itself.

    `derivative` takes a step of this size from the point. A true derivative never jumps in that
    way, since it takes every value in between (Darboux).
    """
    centre, rng = np.ravel(derivative(np.zeros(size))), np.random.default_rng(0)
    around: list[Array] = []
    for _ in range(PAIRS):
        step = STEP * rng.uniform(0.5, 1.0, size) * rng.choice((-1.0, 1.0), size)
        around += [np.ravel(derivative(step)), np.ravel(derivative(-step))]
        if not (centre.size and np.isfinite(around).all()):
            return False
        scale = np.max(np.abs(around), initial=1.0)
        gap = np.abs(centre - around[0]).max() if np.isfinite(centre).all() else scale
        if gap <= CONTRAST * np.ptp(around, axis=0).max() + DUST * scale:
            return False
    return True
