"""Whether the comparisons that passed could have failed."""

from typing import Any

import numpy as np

from dstar_check.verdict.comparison import Comparison, References, off_diagonal
from dstar_check.verdict.probes import entry_name
from dstar_core.trace.program import ancestors

OF_ENTRY = 1e-2  # an entry is decided where its tolerance is this share of it,
OF_LARGEST = 1e-3  # or this share of the largest


def decided(references: References, comparison: Comparison) -> Any:
    size, claimed = np.abs(np.nan_to_num(comparison.expected)), 3 * (references.mark.rtol or 0)
    limit = np.maximum(min(OF_ENTRY + claimed, 0.9) * size, (OF_LARGEST + claimed) * size.max())
    mask = (comparison.tolerance <= limit) & (size.max() > 0)
    if references.is_diagonal(comparison.part) and comparison.probes.right is None:
        mask |= np.isinf(off_diagonal(comparison))
    return mask


def is_sharp(references: References, comparison: Comparison) -> bool:
    """Whether every entry is known well, even if all are zero."""
    usual = references.usual.get((comparison.part, comparison.expected.shape), np.zeros(1)).max()
    return bool(np.all(decided(references, comparison) | (comparison.tolerance <= 0.01 * usual)))


def doubt(references: References, comparisons: list[Comparison]) -> str | None:
    """Why a wrong derivative might have passed too, if it might."""
    for part in references.harness.parts:
        own = [each for each in comparisons if each.part == part]
        if not own:
            return "the derivative gave no result at any input where the function is smooth"
        masks: dict[Any, Any] = {}
        for each in own:
            masks[each.found.shape] = masks.get(each.found.shape, False) | decided(references, each)
        if part.order == 0 or any(m.all() for m in masks.values()) or _is_zero(references, own):
            continue
        if not any(each.found.any() or np.nan_to_num(each.expected).any() for each in own):
            return f"the {part.title} is zero at every input tried; give `inputs` where it is not"
        row, column = np.argwhere(~masks[own[0].found.shape])[0]
        name = entry_name(references.harness, own[0].sample, part, own[0].probes, row, column)
        reason = f"{references.obstacle.message}, and " if references.obstacle else ""
        return f"no reference is accurate enough for {name}: {reason}differences do not converge"
    return None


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
        each.tolerance.max() * each.sample.point.scales.min() ** each.part.order < 1e-4 * variation
        for each in comparisons
    )
