"""Derivatives by central differences, each entry with an estimate of its error.

No single step suits every function, so the quotients are taken on a ladder of steps and
extrapolated. A function can have two slopes: one below the tolerance of a solver inside it, and
one above. Both readings are kept, and the caller chooses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_core.ir.primitive import Array, Operand

RATIO = 4.0
# From a fifth of the input's scale down to 1e-11 of it. Not round, so no period divides them.
STEPS = 0.2137 / RATIO ** np.arange(18)
DELTA = 6e-6  # the cube root of the machine precision balances rounding against truncation
MIXED_DELTA = DELTA**0.75 * 3  # for a second derivative, the balance is near the fourth root
SAFETY = 8.0  # an error bound is this many times the disagreement between neighbouring steps
FLAT_STEPS = 5  # enough to extrapolate twice and compare
CONVERGED = 0.3  # a second reading counts where its error is below this share of it


@dataclass(frozen=True)
class Estimate:
    """Values and bounds on their errors. An infinite bound means that nothing is known."""

    value: Any
    error: Any

    def where(self, mask: Array, other: "Estimate") -> "Estimate":
        return Estimate(
            np.where(mask, self.value, other.value), np.where(mask, self.error, other.error)
        )

    def rules_out(self, value: Operand, slack: Operand = 0.0) -> Array:
        is_within: Array = np.abs(value - self.value) <= self.error + slack
        is_known: Array = np.isfinite(self.error)
        return is_known & ~is_within


@dataclass(frozen=True)
class Readings:
    fine: Estimate
    coarse: Estimate  # known only where larger steps converge to something else

    def coarsest(self) -> Estimate:
        return self.coarse.where(np.isfinite(self.coarse.error), self.fine)

    def closest_to(self, value: Operand) -> Estimate:
        return self.coarsest().where(
            self.fine.rules_out(value) & ~self.coarse.rules_out(value), self.fine
        )


def central_difference(along: Callable[[float], Array]) -> Estimate:
    """One quotient at the usual step, with its rounding error alone: enough to confirm a value."""
    up, down = along(DELTA), along(-DELTA)
    with np.errstate(all="ignore"):
        rounding = _resolution(up) * np.maximum(np.abs(up), np.abs(down))
        return Estimate((up - down) / (2 * DELTA), rounding / DELTA)


def mixed_difference(across: Callable[[float, float], Array]) -> Estimate:
    """One quotient for a mixed second derivative, with its rounding error alone."""
    h = MIXED_DELTA
    a, b, c, d = across(h, h), across(h, -h), across(-h, h), across(-h, -h)
    with np.errstate(all="ignore"):
        return Estimate(((a - b) - (c - d)) / (4 * h * h), _resolution(a) * np.abs(a) / (h * h))


def first_differences(along: Callable[[float], Array], smallest: float = 0.0) -> Readings:
    """The slope at 0 of a vector function of t in (-1, 1), which may be NaN where undefined."""
    steps, centre = STEPS[smallest <= STEPS], along(0.0)
    up, down = (np.array([along(sign * h) for h in steps], dtype=float) for sign in (1, -1))
    h = steps[:, None]
    with np.errstate(all="ignore"):
        # Half the gap between the one-sided slopes: it vanishes with h, except across a kink.
        bend = _extrapolated(_extrapolated(((up - centre) + (down - centre)) / (2 * h), 1), 3)
        rounding = _resolution(centre) * np.maximum(np.abs(up), np.abs(down))
        flat = (up == centre) & (down == centre)
        # Level on one side at every step: the point is in a flat piece, and larger steps leave it.
        is_level = (up == centre).all(axis=0) | (down == centre).all(axis=0)
        leaves = ~flat & is_level & (flat.sum(axis=0) >= FLAT_STEPS)
        return _read(
            np.where(leaves, np.nan, (up - down) / (2 * h)), h, rounding, flat, np.abs(bend)
        )


def second_differences(across: Callable[[float, float], Array]) -> Readings:
    """The mixed second derivative at (0, 0) of a vector function of s and t in (-1/2, 1/2)."""
    steps, centre = STEPS[:14], across(0.0, 0.0)
    a, b, c, d = (
        np.array([across(s * h, t * h) for h in steps], dtype=float)
        for s, t in ((1, 1), (1, -1), (-1, 1), (-1, -1))
    )
    area = steps[:, None] ** 2
    with np.errstate(all="ignore"):
        rounding = _resolution(centre) * np.max(np.abs([a, b, c, d]), axis=0)
        flat = (a == b) & (c == d) | (a == c) & (b == d)
        return _read(((a - b) - (c - d)) / (4 * area), area, rounding, flat, np.zeros_like(a)[2:])


def _resolution(values: Array) -> float:
    return float(np.finfo(values.dtype if values.dtype.kind == "f" else float).eps)


def _extrapolated(quotients: Array, power: int) -> Array:
    """Richardson's step: removes the term in h**power."""
    extrapolated: Array = quotients[1:] + (quotients[1:] - quotients[:-1]) / (RATIO**power - 1)
    return extrapolated


def _read(quotients: Array, divisor: Array, rounding: Array, flat: Array, bend: Array) -> Readings:
    # A step over which nothing changes says nothing, unless that is so of them all.
    constant = (flat | np.isnan(quotients)).all(axis=0)
    quotients = np.where(flat & ~constant, np.nan, quotients)
    once = _extrapolated(quotients, 2)
    twice = _extrapolated(once, 4)
    value, divisor = twice[:-1], divisor[2:-1]
    spread = np.abs(value - twice[1:]) + bend[:-1]
    # Noise that shows at some step is there at every larger one; the smallest steps pool theirs.
    noise = np.where(np.isfinite(spread), spread * divisor, 0.0)
    noise = np.maximum.accumulate(noise[::-1])[::-1]
    rank_from_last = np.cumsum(np.isfinite(spread)[::-1], axis=0)[::-1]
    noise = np.maximum(noise, np.max(noise * (rank_from_last <= 3), axis=0))
    error = SAFETY * (noise + rounding[2:-1] / 4) / divisor
    error = np.where(np.isfinite(spread) & np.isfinite(error), error, np.inf)

    unknown = Estimate(np.full(value.shape[1], np.nan), np.full(value.shape[1], np.inf))
    fine = coarse = unknown
    for rung in map(Estimate, value[::-1], error[::-1]):
        agrees = ~fine.rules_out(rung.value, rung.error)
        converged = rung.error < np.minimum(coarse.error, CONVERGED * np.abs(rung.value))
        coarse = rung.where(~agrees & converged, coarse)
        fine = rung.where(agrees & (rung.error < fine.error), fine)
    return Readings(fine, coarse)
