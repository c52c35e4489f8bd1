"""The entries of one part of a derivative at a sample, beside what they should be."""

from dataclasses import dataclass

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Part, Sample
from dstar_check.verdict.probes import Probes
from dstar_check.verdict.roundoff import SAFETY
from dstar_core.numerics.differences import Estimate

EPS = 2.0**-52


@dataclass
class Comparison:
    sample: Sample
    part: Part
    probes: Probes
    expected: Array
    tolerance: Array  # infinite where the references know nothing
    found: Array
    oracles: tuple[str, ...]

    def misses(self, found: Array) -> Array:
        return np.asarray(Estimate(self.expected, self.tolerance).rules_out(found))

    @property
    def wrong(self) -> Array:
        return self.misses(self.found)


def dust(comparison: Comparison, noise: Array) -> Array:
    """Room for a zero written where the other side has the likes of cos(pi / 2)."""
    size, found = np.abs(np.nan_to_num(comparison.expected)), comparison.found
    beside = np.where(found.any(axis=1), size.max(axis=1), size.max())[:, None]
    if (symbolic := comparison.sample.memo.get("symbolic")) and not symbolic.has_dust:
        beside = 0.0 * beside
    # One huge entry says nothing of the rounding in other rows and columns.
    rows, columns = (np.where(m > 0, m, size.max()) for m in (size.max(axis=1), size.max(axis=0)))
    around = np.sqrt(rows)[:, None] * np.sqrt(columns)
    return SAFETY * EPS * np.where(size <= noise, around, np.where(found == 0, beside, 0.0))


def off_diagonal(comparison: Comparison) -> Array | float:
    """Infinite for the entries that a diagonal leaves out."""
    if comparison.probes.right is not None:
        return np.inf
    (height, width), (rows, columns) = comparison.found.shape, np.indices(comparison.found.shape)
    return np.where(rows == columns * (1 if height == width else width + 1), 0.0, np.inf)
