"""Derivatives along a line by extrapolated differences. It shares nothing with dstar.

A central difference is the mean of a forward and a backward one. Here each of the two is
extrapolated to the step 0 by Richardson's scheme before they are averaged, so that their gap shows
a kink, and a function whose next derivative jumps still converges. The error estimate is the sum
of that gap, the last corrections, and the rounding of the samples.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]

# The samples on each side, as shares of the step.
NODES = np.longdouble(0.5) ** np.arange(5)
# Smaller steps are tried where a kink or strong curvature spoils a larger one. Second
# differences of doubles drown in rounding unless they start from a wide step.
STEPS, WIDE_STEP = (1.7e-3, 1.3e-4, 1.1e-5, 1e-6), 2e-2
# The units in the last place that one run of a function is taken to lose.
ULPS = 4
# Errors are relative to |derivative| + FLOOR * (1 + |value|). An estimate decides if its error is
# within DECISIVE. A result is wrong if it is off by TOLERANCE plus MARGIN times that error.
FLOOR, DECISIVE, TOLERANCE, MARGIN = 1e-2, 1e-5, 1e-6, 10
# Where a run in doubles is further than this from one in long doubles, rounding rules the function.
AGREEMENT = 1e-10
# Calls that round a long double to a double, or refuse it, and tests that depend on the precision.
DOUBLES_ONLY = re.compile(
    r"\b(math|special|stats|linalg|distance|Rotation|float|dtype|level)\b"
    r"|np\.(zeros\(|interp|bincount|round|vectorize|fft)"
)


@dataclass(frozen=True)
class Estimate:
    value: Array
    error: Array
    scale: Array

    @property
    def decides(self) -> bool:
        return bool(np.all(self.error <= DECISIVE * self.scale))

    @property
    def allowed(self) -> Array:
        """How far from `value` a right result may lie."""
        return TOLERANCE * self.scale + MARGIN * self.error

    def weighted(self, weights: Array) -> "Estimate":
        """The estimate of the sum of the entries under these weights."""
        error, scale = (np.asarray(np.sum(abs(weights) * a)) for a in (self.error, self.scale))
        return Estimate(np.asarray(np.sum(weights * self.value)), error, scale)


def richardson(rows: Array) -> tuple[Array, Array]:
    """The limit of rows at halving steps with errors in all powers, and its last correction."""
    finest = rows[-1]
    for power in range(1, len(rows)):
        finest = rows[-1]
        rows = rows[1:] + (rows[1:] - rows[:-1]) / (2**power - 1)
    return rows[0], rows[0] - finest


def stencils() -> dict[int, tuple[Array, Array]]:
    """For each order, the weights of the rises f(node) - f(0) in the limit and its correction."""
    slopes = np.diag(1 / NODES)
    curvatures = 2 * np.diff(slopes, axis=0) / np.diff(NODES)[:, None]
    return {1: richardson(slopes), 2: richardson(curvatures)}


STENCILS = stencils()


def precision(source: str) -> type[np.floating[Any]]:
    """The widest type that a function with this source computes in throughout."""
    return np.float64 if DOUBLES_ONLY.search(source) else np.longdouble


class Oracle:
    """The derivatives of a function at one point. Each method gives None where it is undecided."""

    def __init__(
        self,
        function: Callable[[Array], Any],
        x: Array,
        dtype: type[np.floating[Any]] = np.longdouble,
    ) -> None:
        self.function, self.x = function, x.astype(dtype)
        self.epsilon = float(np.finfo(dtype).eps)
        self.plain = self.run(x)
        self.centre = self.plain if self.x.dtype == x.dtype else self.run(self.x)

    def run(self, x: Array) -> Array:
        """The function's value, or NaN outside its domain."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                return np.array(self.function(x.copy()), dtype=np.longdouble)
        except (ArithmeticError, IndexError, RuntimeError, TypeError, ValueError):
            return np.array(np.nan, dtype=np.longdouble)

    @property
    def defined(self) -> bool:
        return bool(np.all(np.isfinite(self.plain)))

    def estimate(self, value: Array, error: Array) -> Estimate:
        return Estimate(value, error, abs(value) + FLOOR * (1 + abs(self.centre)))

    def rises(self, step: Array) -> Array:
        """f(x + node * step) - f(x), with the nodes along the last axis."""
        points = (self.x + NODES[:, None] * step).astype(self.x.dtype)
        return np.stack(np.broadcast_arrays(*(self.run(p) - self.centre for p in points)), axis=-1)

    def extrapolated(self, ahead: Array, behind: Array, step: float, order: int) -> Estimate:
        limit, correction = STENCILS[order]
        forward, backward = ahead @ limit, (-1) ** order * (behind @ limit)
        size = 1 + abs(self.centre) + abs(ahead[..., 0]) / step
        rounding = ULPS * self.epsilon * size * np.sum(abs(limit))
        error = abs(forward - backward) + abs(ahead @ correction) + abs(behind @ correction)
        return self.estimate(
            (forward + backward) / 2 / step**order, (error + rounding) / step**order
        )

    @np.errstate(all="ignore")
    def along(self, direction: Array, order: int) -> Estimate | None:
        """The first or second derivative of f(x + t * direction) by t."""
        if not np.all(abs(self.plain - self.centre) <= AGREEMENT * (1 + abs(self.centre))):
            return None
        wide = order == 2 and self.epsilon >= np.finfo(float).eps
        for step in (WIDE_STEP, WIDE_STEP / 3, STEPS[0]) if wide else STEPS:
            ahead, behind = self.rises(step * direction), self.rises(-step * direction)
            estimates = [self.extrapolated(ahead, behind, step, k + 1) for k in range(order)]
            if all(each.decides for each in estimates):
                return estimates[-1]
        return None

    def value(self, direction: Array) -> Estimate | None:
        """The value, where it is not at a jump along the direction."""
        if self.along(direction, 1) is None:
            return None
        return self.estimate(self.plain, abs(self.plain - self.centre))

    def mixed(self, v: Array, w: Array) -> Estimate | None:
        """The second derivative along `v` and `w`, by polarisation."""
        plus = self.along((v + w) / 2, 2)
        minus = plus and self.along((v - w) / 2, 2)
        if plus is None or minus is None:
            return None
        return Estimate(
            plus.value - minus.value, plus.error + minus.error, plus.scale + minus.scale
        )
