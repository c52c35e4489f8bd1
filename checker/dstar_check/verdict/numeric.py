"""The numeric reference: central differences of the function alone."""

from collections.abc import Callable

import numpy as np

from dstar_check.arrays import TINY, Array
from dstar_check.subjects.subject import Part, Sample, Subject
from dstar_check.verdict.probes import Probes
from dstar_check.verdict.solvers import largest_jump
from dstar_core.numerics.differences import (
    CONVERGED,
    DELTA,
    Estimate,
    Readings,
    central_difference,
    first_differences,
    mixed_difference,
    second_differences,
)

AGREEMENT = 1e-6  # the relative accuracy asked of a derivative when differences are the judge
MOST_WRONG = 12  # columns; the verdict is clear by then
ZOOM = 4.0**6  # takes the ladder of steps down to the last digits of the input
GUARD_STEP = 1e-5  # beside a singularity, smaller steps would only see the guard itself
DECISIVE, STEEPER = (
    1e-3,
    1e-3,
)  # an error beside a gap, and a curve's slope beside that of its teeth
CHORD = 0.05  # half the width over which the overall slope is taken
MATERIAL = 100  # a slope that is so many times the gap makes the gap no evidence


class Numeric:
    def __init__(self, subject: Subject, sample: Sample, has_solver: bool) -> None:
        self.subject, self.sample, self.has_solver = subject, sample, has_solver
        self.scales = sample.point.scales

    def _function(self, part: Part) -> Callable[[Array], Array]:
        def value(step: Array) -> Array:
            flat = self.subject.value_along(self.sample, step)
            if part.kind != "vjp":
                return flat
            return np.array([flat @ self.sample.adjoint.ravel()], dtype=flat.dtype)

        return value

    def _reach(self, direction: Array) -> float:
        """The multiple of a direction that is large, yet stays within the bounds."""
        moving = direction != 0
        return (
            float(np.min(self.scales[moving] / np.abs(direction[moving]))) if moving.any() else 1.0
        )

    def directions(self, probes: Array | None) -> list[int] | list[Array]:
        return list(range(len(self.scales))) if probes is None else list(probes.T)

    def _vector(self, direction: int | Array) -> Array:
        return (
            np.eye(1, len(self.scales), direction)[0] if isinstance(direction, int) else direction
        )

    def slope(
        self, part: Part, right: int | Array, left: int | Array | None, found: Array
    ) -> Estimate:
        """The derivative of each output along one direction, or along two for second order.

        `found` only saves work, and chooses between two slopes that the function really has.
        """
        value, v = self._function(part), self._vector(right)
        unit = self._reach(v)
        v = unit * v
        if part.order == 2:
            assert left is not None
            u = self._vector(left)
            unit, u = unit * self._reach(u), self._reach(u) * u
            rough = mixed_difference(lambda s, t: value(s * u + t * v))
        else:
            rough = central_difference(lambda t: value(t * v))
        if not unit:
            return Estimate(found, np.full(found.shape, np.inf))
        guarded = self.sample.role == "guard"
        if not self.has_solver and not guarded and _confirms(rough, found * unit):
            return Estimate(
                rough.value / unit, (rough.error + AGREEMENT * np.abs(rough.value)) / unit
            )
        if part.order == 2:
            readings = second_differences(lambda s, t: value(s * u + t * v))
        else:
            readings = first_differences(lambda t: value(t * v), GUARD_STEP if guarded else 0.0)
        chosen = self._chosen(readings, found * unit)
        if part.order == 1 and not self.has_solver and not guarded:
            chosen = _settled(lambda t: value(t * v), readings.fine, chosen, found * unit)
            chosen = _magnified(lambda t: value(t * v), chosen, found * unit)
        return Estimate(
            chosen.value / unit, (chosen.error + AGREEMENT * np.abs(chosen.value)) / unit
        )

    def _chosen(self, readings: Readings, found: Array) -> Estimate:
        return readings.coarsest() if self.has_solver else readings.closest_to(found)

    def derivative(
        self, part: Part, probes: Probes, found: Array, only: Array | None = None
    ) -> Estimate:
        """The part in the form of `probes.project`. With the mask `only`, just those entries."""
        given = part.kind in ("jvp", "hvp")
        rights = [self.sample.tangent] if given else self.directions(probes.right)
        lefts = self.directions(probes.left) if part.order == 2 else [None]
        shape = (-1, len(lefts), len(rights))
        claimed = found.reshape(shape)
        value, error = np.full(claimed.shape, np.nan), np.full(claimed.shape, np.inf)
        wrong = 0
        for j, k in (
            np.ndindex(claimed.shape[1:])
            if only is None
            else np.argwhere(only.reshape(shape).any(0))
        ):
            column = self.slope(part, rights[k], lefts[j], claimed[:, j, k])
            value[:, j, k], error[:, j, k] = column.value, column.error
            wrong += bool(column.rules_out(claimed[:, j, k]).any())
            if wrong == MOST_WRONG and not self.subject.projected:
                break
        return Estimate(value.reshape(found.shape), error.reshape(found.shape))


def _magnified(along: Callable[[float], Array], estimate: Estimate, found: Array) -> Estimate:
    """Look below the ladder before failing: a wave shorter than its steps reads as noise."""
    refuted = estimate.rules_out(found)
    if not np.any(refuted & (estimate.error > AGREEMENT * np.abs(estimate.value))):
        return estimate
    deep = first_differences(lambda t: along(t / ZOOM)).fine
    deep = Estimate(deep.value * ZOOM, deep.error * ZOOM)
    resolved = deep.error < CONVERGED * np.abs(deep.value)
    return deep.where(refuted & resolved & estimate.rules_out(deep.value, deep.error), estimate)


def _settled(
    along: Callable[[float], Array], fine: Estimate, chosen: Estimate, found: Array
) -> Estimate:
    """Two slopes belong to a sawtooth alone. Under a smooth ripple, the fine one is the slope."""
    refuted = fine.rules_out(found)
    if not refuted.any():
        return chosen
    excused = refuted & ~chosen.rules_out(found) & (chosen.error < CONVERGED * np.abs(chosen.value))
    excused &= fine.error < DECISIVE * np.abs(fine.value - found)
    # Cancellation makes teeth far steeper than the curve that they follow.
    overall = np.abs(along(CHORD) - along(-CHORD)) / (2 * CHORD)
    steep = refuted & (np.maximum(overall, np.abs(found)) < STEEPER * np.abs(fine.value))
    if not np.any(excused | steep):
        return chosen
    if largest_jump(lambda t: along(2 * CHORD * t)[excused | steep]):
        return Estimate(chosen.value, np.where(steep & ~excused, np.inf, chosen.error))
    is_material = np.abs(chosen.value) < MATERIAL * np.abs(fine.value - found)
    return fine.where(excused & is_material, chosen)


def _confirms(rough: Estimate, found: Array) -> bool:
    """Close agreement is no accident, provided that rounding leaves it some meaning."""
    size = np.abs(rough.value)
    resolved = (rough.error <= AGREEMENT * size) | (
        (size == 0) & (found == 0) & (rough.error <= AGREEMENT * size.max())
    )
    return bool(np.all(resolved & (np.abs(found - rough.value) <= AGREEMENT * size)))


def schroeder_score(
    value: Callable[[Array], Array], slope: Callable[[Array], Array], direction: Array
) -> tuple[float, float, float]:
    """A central difference against a central average.

    From Schroeder, "Practical course on computing derivatives in code", section 4.1.
    Given z and z' * direction as functions of a step, gives the size of each side and their
    relative error, which is of order DELTA**2 for a right derivative and 1 for a wrong one.
    """
    step = DELTA * direction
    difference = (value(step) - value(-step)) / (2 * DELTA)
    average = (slope(step) + slope(-step)) / 2
    sizes = float(np.linalg.norm(difference)), float(np.linalg.norm(average))
    return *sizes, float(np.linalg.norm(difference - average)) / max(*sizes, TINY)
