"""Patterns in the wrong entries, such as a common factor or a transpose."""

import numpy as np

from dstar_check.arrays import TINY, Array
from dstar_check.codes import Code
from dstar_check.results import Entry
from dstar_check.verdict.comparison import Comparison
from dstar_check.verdict.judge import Judge
from dstar_check.verdict.layouts import SparseMatrix
from dstar_check.verdict.probes import Probes, entry_name

SHOWN = 5
CRUDEST = 1e-4  # the relative error of an approximation, such as a difference quotient
TIE_BREAK = 1e-3  # among entries that are wholly wrong, the largest comes first
NOT_FINITE = 3.0  # the severity of such an entry: a wrong sign has 2
_SPLIT = 8  # groups into which a wrong direction is divided, to find its wrong entries


def severity(comparison: Comparison) -> Array:
    """The relative error of each wrong entry, and -1 for the others."""
    gap = np.abs(comparison.found - comparison.expected)
    scale = np.maximum(np.abs(comparison.found), np.abs(comparison.expected))
    share = gap / scale + TIE_BREAK * gap / np.nanmax(gap, initial=TINY)
    return np.where(comparison.wrong, np.nan_to_num(share, nan=NOT_FINITE, posinf=NOT_FINITE), -1.0)


def worst_entries(judge: Judge, comparison: Comparison) -> list[Entry]:
    comparison = _narrowed(judge, comparison)
    scores = severity(comparison)
    entries = []
    for flat in np.argsort(-scores, axis=None, kind="stable")[: min(SHOWN, (scores >= 0).sum())]:
        at = np.unravel_index(flat, scores.shape)
        name = entry_name(judge.subject, comparison.sample, comparison.part, comparison.probes, *at)
        entries.append(Entry(name, float(comparison.expected[at]), float(comparison.found[at])))
    return entries


def _narrowed(judge: Judge, comparison: Comparison) -> Comparison:
    """Follow a wrong direction down to single coordinates."""
    result = judge.outcome(comparison.sample)
    while comparison.probes.right is not None:
        direction = comparison.probes.right[:, severity(comparison).max(axis=0).argmax()]
        support = np.flatnonzero(direction)
        groups = np.array_split(support, min(_SPLIT, len(support)))
        right = np.zeros((len(direction), len(groups)))
        for column, group in enumerate(groups):
            right[group, column] = direction[group] if len(support) > _SPLIT else 1.0
        probes = Probes(right, comparison.probes.left)
        finer = judge.references.compare(comparison.sample, comparison.part, result, probes)
        comparison = finer if finer.wrong.any() else comparison
        if len(support) <= _SPLIT or comparison is not finer:
            break
    return comparison


def structural_faults(judge: Judge, comparison: Comparison) -> list[tuple[Code, str]]:
    """The code and message of an asymmetric Hessian, or of a hole in a sparse pattern."""
    sample, part, found = comparison.sample, comparison.part, comparison.found
    if comparison.probes.right is not None:
        return []

    def first(mask: Array) -> str:
        return entry_name(judge.subject, sample, part, comparison.probes, *np.argwhere(mask)[0])

    faults = []
    if part.kind == "hessian" and len(found) == sample.value.size * found.shape[1]:
        n = found.shape[1]
        mirrored = found.reshape(-1, n, n).swapaxes(1, 2).reshape(found.shape)
        if (odd := comparison.wrong & (np.abs(found - mirrored) > 2 * comparison.tolerance)).any():
            message = f"the Hessian is not symmetric: {first(odd)} differs from its mirror image"
            faults.append((Code.ASYMMETRIC_HESSIAN, message))
    matrix = judge.references.matrix(judge.outcome(sample), sample, part)
    if isinstance(matrix, SparseMatrix) and matrix.is_pattern and matrix.shape == found.shape:
        holes = comparison.wrong
        holes[matrix.rows, matrix.columns] = False
        if holes.any():
            message = f"{first(holes)} is not zero, but is missing from the sparse pattern"
            faults.append((Code.MISSING_ENTRY, message))
    return faults


def constant_multiple(comparisons: list[Comparison]) -> float | None:
    """The k for which every result is k times the truth, if there is one."""
    found, expected = (
        np.concatenate([getattr(each, side)[each.wrong] for each in comparisons])
        for side in ("found", "expected")
    )
    ratio = float(f"{np.median(found / expected):.10g}")
    if not ratio or not np.isfinite(ratio) or len(found) < 2:
        return None
    return None if any(each.misses(each.found / ratio).any() for each in comparisons) else ratio


def approximation(comparisons: list[Comparison]) -> float | None:
    """A round `rtol` under which all would pass, if the errors are small enough to be meant."""
    shares = []
    for each in comparisons:
        size = np.abs(np.nan_to_num(each.expected))
        gaps = np.abs(each.found - each.expected) / np.maximum(size, size.max() / 10)
        shares.append(gaps[each.wrong].max(initial=0))
    worst = np.max(shares)
    return float(f"1e{np.ceil(np.log10(2 * worst)):.0f}") if 0 < worst < CRUDEST else None


def is_transposed(comparisons: list[Comparison]) -> bool:
    def flipped(each: Comparison) -> Array:
        shape = each.sample.point.blocks[0].shape
        if len(each.found) == 1 and len(shape) == 2 and each.found.size == shape[0] ** 2:
            return each.found.reshape(shape).T.reshape(1, -1)
        return each.found.T

    return all(
        flipped(each).shape == each.found.shape and not each.misses(flipped(each)).any()
        for each in comparisons
    )


def is_not_holomorphic(comparison: Comparison) -> bool:
    """Whether a complex value of one complex variable breaks the Cauchy-Riemann equations."""
    sample = comparison.sample
    is_whole = comparison.part.kind in ("gradient", "jacobian") and comparison.probes.right is None
    if not (sample.has_complex_value and is_whole and len(sample.point.blocks) == 1):
        return False
    real, imaginary = np.vsplit(comparison.expected, 2)
    by_x, by_y = np.hsplit(real + 1j * imaginary, 2)
    return bool(np.abs(by_y - 1j * by_x).max() > 4 * comparison.tolerance.max())
