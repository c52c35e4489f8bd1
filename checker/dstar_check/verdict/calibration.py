"""Whether the tolerances of a passing check were tight enough to show a fault."""

from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.verdict.comparison import Comparison, References
from dstar_check.verdict.entries import off_diagonal
from dstar_check.verdict.probes import entry_name
from dstar_check.verdict.roundoff import SAFETY
from dstar_core.ir.program import ancestors

OF_ENTRY = 1e-2  # an entry is decided where its tolerance is this share of it,
OF_LARGEST = 1e-3  # or this share of the largest
SUSPICIOUS = 5e-4  # half of what a constant that is off by 0.1% would show
# A declared `rtol` enters a tolerance twice, and once more is margin; a sign must stay known.
OF_CLAIM, LOOSEST = 3, 0.9
CLAIMED = 100  # times the bound on its rounding: an entry that is surely not meant to be zero
# Shares of the function's size or variation, below which a slope cannot matter.
NEGLIGIBLE_NOISE, NEGLIGIBLE_SLOPE = 1e-10, 1e-4


def decided(references: References, comparison: Comparison) -> Array:
    size = np.abs(np.nan_to_num(comparison.expected))
    claimed = OF_CLAIM * (references.subject.rtol or 0)
    limit = np.maximum(min(OF_ENTRY + claimed, LOOSEST) * size, (OF_LARGEST + claimed) * size.max())
    mask: Array = (comparison.tolerance <= limit) & (size.max() > 0)
    if (
        references.is_diagonal(comparison.part, comparison.sample)
        and comparison.probes.right is None
    ):
        mask |= np.isinf(off_diagonal(comparison))
    return mask


def is_sharp(references: References, comparison: Comparison) -> bool:
    """Whether every entry is known well, even if all are zero."""
    usual = references.usual.get((comparison.part, comparison.expected.shape), np.zeros(1)).max()
    return bool(
        np.all(decided(references, comparison) | (comparison.tolerance <= OF_ENTRY * usual))
    )


def doubt(references: References, comparisons: list[Comparison]) -> str | None:
    """Why a wrong derivative might have passed too, if it might."""
    for part in references.subject.parts:
        own = [each for each in comparisons if each.part == part]
        if not own:
            return "the derivative gave no result at any input where the function is smooth"
        masks: dict[Any, Any] = {}
        for each in own:
            masks[each.found.shape] = masks.get(each.found.shape, False) | decided(references, each)
        if part.order == 0:
            continue
        if any(mask.all() for mask in masks.values()):
            if gap := _unexplained(references, own):
                return (
                    f"it differs from the function's slope by {gap:.2%}, which the loose tolerance "
                    "of the solver inside may explain; tighten that, or declare `rtol`"
                )
            if name := _drowned(references, own):
                return f"{name} is too small beside the function's value for differences to see"
            continue
        if references.subject.projected and part.kind == "hessian" and not references.obstacle:
            return (
                "it may be a projection of the Hessian, but is of no form that dstar can confirm; "
                "widen `inputs` to where nothing is clamped, or check it before the projection"
            )
        if _is_zero(references, own) or _cancels(references, own):
            continue
        if not any(
            each.found.any() or (np.abs(each.expected) > each.tolerance).any() for each in own
        ):
            return f"the {part.title} is zero at every input tried; give `inputs` where it is not"
        row, column = np.argwhere(~masks[own[0].found.shape])[0]
        name = entry_name(references.subject, own[0].sample, part, own[0].probes, row, column)
        reason = f"{references.obstacle.message}, and " if references.obstacle else ""
        return f"no reference is accurate enough for {name}: {reason}differences do not converge"
    return None


def _unexplained(references: References, comparisons: list[Comparison]) -> float | None:
    """The typical relative gap, where it passed only because a solver is loose."""
    if references.accuracy <= SUSPICIOUS or references.subject.rtol:
        return None
    gaps = [
        np.nanmax(np.abs(each.found - each.expected)) / np.nanmax(np.abs(each.expected))
        for each in comparisons
        if np.nan_to_num(each.expected).any()
    ]
    return float(np.median(gaps)) if gaps and np.median(gaps) > SUSPICIOUS else None


def _drowned(references: References, comparisons: list[Comparison]) -> str | None:
    """An entry by an input whose every claimed slope could be doubled unnoticed."""
    first = comparisons[0]
    if first.part.order != 1 or first.probes.right is not None or references.subject.rtol:
        return None
    alike = [each for each in comparisons if each.found.shape == first.found.shape]
    if any("symbolic" in each.oracles for each in alike):
        return None
    seen = np.any([np.abs(each.found) > each.tolerance for each in alike], axis=(0, 1))
    if not np.any(first.found.any(axis=0) & ~seen):
        return None
    # What moves with the last digits of the input is a rounded zero, and claims nothing.
    claimed = np.abs(first.found) > CLAIMED * SAFETY * references.own_noise(first)
    for row, column in np.argwhere(claimed & ~seen & (first.found != 0))[:1]:
        return entry_name(references.subject, first.sample, first.part, first.probes, row, column)
    return None


def _cancels(references: References, comparisons: list[Comparison]) -> bool:
    """Whether the trace's terms cancel to zero, as in an identity. Terms that underflow do not."""
    cancelled = False
    for each in comparisons:
        symbolic = references.symbolic(each.sample)
        if not symbolic or "symbolic" not in each.oracles:
            continue
        noise = abs(references.subject.scale) * symbolic.noise(each.part, each.probes)
        reach = each.sample.point.scales.min() ** each.part.order
        precise = noise.max() * reach <= NEGLIGIBLE_NOISE * max(
            np.abs(each.sample.value).max(), 1.0
        )
        if not precise or np.any(np.abs(each.expected) > SAFETY * noise):
            return False
        cancelled |= bool(noise.any())
    return cancelled


def _is_zero(references: References, comparisons: list[Comparison]) -> bool:
    """Whether zero is truly the derivative, and no accident of the inputs or of rounding."""
    if any(each.found.any() for each in comparisons):
        return False
    first = comparisons[0]
    values = [
        c.sample.value for c in comparisons if c.sample.value.shape == first.sample.value.shape
    ]
    variation = float(np.ptp(values, axis=0).max())
    if symbolic := references.symbolic(first.sample):
        depends = not set(symbolic.inputs).isdisjoint(ancestors([symbolic.output]))
        return variation > 0 or not (depends or symbolic.trace.program.decisions)
    return any(
        each.tolerance.max() * each.sample.point.scales.min() ** each.part.order
        < NEGLIGIBLE_SLOPE * variation
        for each in comparisons
    )
