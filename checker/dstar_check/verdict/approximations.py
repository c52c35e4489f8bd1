"""Telling the truncation of a series from a mistake in it.

A branch for small arguments, or for large ones, may stand in for the exact formula. Its error is
then of a higher order than its last term, so deeper inside the branch the error shrinks faster
than that term does. The error of a wrong coefficient shrinks only as fast as its own term.
"""

import ast
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Sample
from dstar_check.subjects.user_code import NoResultError
from dstar_check.verdict.boxes import Box
from dstar_check.verdict.comparison import SERIES, Comparison, References
from dstar_check.verdict.probes import Probes
from dstar_check.verdict.sampler import Sampler
from dstar_check.verdict.switches import Form, Switch, outcome
from dstar_check.verdict.watcher import Watcher
from dstar_core.source.hooks import Hooks
from dstar_core.source.rewriter import Site

SMALL, LARGE = 1.0, 3.0  # thresholds below which, and above which, a series may take over
CRUDEST = 1e-3  # of an entry's size at ordinary inputs: the most that a series for small ones loses
DEEPER = (4.0, 1.6)  # the factors by which the argument may be moved into the branch
LEAST_MOVE = 0.8  # the ratio that it must reach, where bounds are in the way
MOST_ENTRIES, MOST_SERIES, MOST_OUTSIDE = 64, 60, 8
STANDS_IN = (
    0.01  # the most by which the two sides of a test differ, if one is a series for the other
)
TYPICAL = 0.75  # the quantile that stands for an entry's size outside the branch
LEEWAY = 0.9  # of half an order, so that an error which gains just that much does not pass
CLEAR = 10  # times its tolerance: an error whose rate of decay can be measured
MOST_STEPS, STEP, NEAR_ENOUGH = 6, 1e-6, 0.05  # of Newton's method, which need only go deeper
GAINS = 1e-3, 1e3, 1e9  # a term of high order is lost in the rounding of its sum
VISIBLE, FOR_ZERO = 1e-11, 1e-9  # a relative change above rounding; what is scaled in place of 0
_ARITHMETIC = (ast.BinOp, ast.UnaryOp)

Branch = dict[Switch, Array]  # the entries of each switch that lie in it


@dataclass(frozen=True)
class _Series:
    """An arithmetic expression with a number in it, and the terms of its sums."""

    root: ast.AST
    terms: tuple[ast.AST, ...]


class _Scaler(Hooks):
    """Scales one expression, forces some tests, and lists the outermost arithmetic that runs."""

    def __init__(self) -> None:
        super().__init__()
        self.node: ast.AST | None = None
        self.gain = 0.0
        self.roots: dict[ast.AST, None] = {}
        self.forced: dict[Site, bool] = {}

    def compare(self, site: Site, left: Any, right: Any) -> Any:
        own = super().compare(site, left, right)
        return own & False | self.forced[site] if site in self.forced else own

    def value(self, site: Site, value: Any) -> Any:
        node, is_part = site.node, isinstance(site.parent, (*_ARITHMETIC, ast.Compare))
        if isinstance(node, (*_ARITHMETIC, ast.Constant)) and not is_part:
            self.roots[node] = None
        if node is not self.node:
            return value
        return value + self.gain * (FOR_ZERO if getattr(node, "value", None) == 0 else value)


class Approximations:
    def __init__(
        self,
        sampler: Sampler,
        watcher: Watcher,
        references: References,
        compare: Callable[[Sample, Comparison], Comparison | None],
    ) -> None:
        """`compare` holds the same part of the derivative against the references elsewhere."""
        self.sampler, self.watcher, self.compare = sampler, watcher, compare
        self.subject, self.references, self.scaler = sampler.subject, references, _Scaler()

    def branches(self, sample: Sample) -> Iterator[tuple[Branch, bool]]:
        """Those for small arguments together, then those for large ones; with which it is."""
        for is_small in (True, False):
            found: Branch = {}
            for switch, level in self.watcher.of(sample).levels.items():
                threshold = self.watcher.thresholds.get(switch)
                if not threshold or switch.form in (Form.KINK, Form.WINNER):
                    continue
                limit, quantity = threshold.value, threshold.quantity(level)
                if is_small and switch.form is Form.TEST and 0 < abs(limit) <= SMALL:
                    found[switch] = np.abs(quantity) < abs(limit)
                elif not is_small and abs(limit) >= LARGE:
                    found[switch] = quantity / limit > 1
            if found := {switch: mask for switch, mask in found.items() if mask.any()}:
                yield found, is_small

    def explain(self, comparison: Comparison, samples: list[Sample]) -> bool:
        """Whether every miss is the truncation of a series."""
        wrong, excess = comparison.wrong, _excess(comparison, comparison.wrong)
        for branch, is_small in self.branches(comparison.sample):
            usual = self._size(comparison, samples, is_small)[wrong]
            size = np.maximum(usual, np.abs(comparison.expected[wrong]))
            if np.any(excess > (CRUDEST if is_small else SERIES) * size):
                continue
            is_clamped = any(switch.form is not Form.TEST for switch in branch)
            if is_clamped and not comparison.expected[wrong].any():
                return True  # the function was cut off where it had all but levelled out
            shrinks = self._shrinks(comparison, excess, branch, is_small, size)
            # Far out another term may be huge, and that is no measure for this one.
            is_slight = np.all(excess <= SERIES * (size if is_small else usual))
            if shrinks or (shrinks is None and is_slight):
                return True
        return False

    def _size(self, comparison: Comparison, samples: list[Sample], is_small: bool) -> Array:
        """How large each entry typically is where no branch of this kind is taken; else here."""
        size: Array = np.abs(np.nan_to_num(comparison.expected))
        outside = (s for s in samples if all(kind != is_small for _, kind in self.branches(s)))
        sizes, key = [], ("size", comparison.part)
        for sample in islice(outside, MOST_OUTSIDE):
            if key not in sample.memo:
                other = self.compare(sample, comparison)
                sample.memo[key] = np.abs(np.nan_to_num(other.expected)) if other else 0 * size
            theirs = sample.memo[key]
            sizes.append(theirs if theirs.shape == size.shape else np.median(theirs) + 0 * size)
        return np.quantile(sizes, TYPICAL, axis=0) if sizes else size

    def _shrinks(
        self, comparison: Comparison, excess: Array, branch: Branch, is_small: bool, size: Array
    ) -> bool | None:
        """Whether the error falls off faster than the last terms do. None if it cannot be told."""
        sample, wrong = comparison.sample, comparison.wrong
        if not self.references.has_source:
            return None
        moves = self._moves(comparison, branch, is_small)
        if not moves:
            return None
        there, ratio = moves[-1]
        deeper, left = there.sample, _excess(there, wrong)
        if np.all(left <= 0):
            return True
        # Each derivative lowers the order of the function's terms by one.
        lowering = ratio**-comparison.part.order if is_small else 1.0
        rate = np.full(excess.shape, np.nan)
        for series in self._series(comparison, branch, size):
            here, below = (
                [self._effect(term, comparison, at) for term in series.terms]
                for at in (sample, deeper)
            )
            of_value = [
                b[0].max() / a[0].max() for a, b in zip(here, below, strict=True) if a[0].any()
            ]
            of_entries = [(b[1] / a[1])[wrong] for a, b in zip(here, below, strict=True)]
            last = lowering * min(of_value) if of_value else np.fmin.reduce(of_entries)
            rate = np.fmax(rate, np.where(np.isfinite(last), last, np.nan))
        # A truncation gains a whole order, which is a factor of `ratio`; ask for half of that.
        allowed = LEEWAY * math.sqrt(ratio) * np.nan_to_num(rate, nan=1.0) * excess
        return bool(np.all(left <= allowed))

    def _moves(
        self, comparison: Comparison, branch: Branch, is_small: bool
    ) -> list[tuple[Comparison, float]]:
        """Deep in the same pieces, and less deep if the error is hardly seen there."""
        sample, wrong, found = comparison.sample, comparison.wrong, []
        # A tail may die away exponentially, so it is not followed far.
        for factor in [1 / each for each in DEEPER] if is_small else DEEPER[1:]:
            deeper, ratio = self._deeper(sample, branch, factor)
            if deeper and ratio <= LEAST_MOVE and self._tests(deeper) == self._tests(sample):
                there = self.compare(deeper, comparison)
                if there and there.found.shape == wrong.shape:
                    found.append((there, ratio))
                    if np.all(_excess(there, wrong) > CLEAR * there.tolerance[wrong]):
                        break
        return found

    def _tests(self, sample: Sample) -> dict[Switch, bytes]:
        levels = self.watcher.of(sample).levels
        return {switch: each.pattern for switch, each in levels.items() if switch.form is Form.TEST}

    def _deeper(self, sample: Sample, branch: Branch, factor: float) -> tuple[Sample | None, float]:
        """A sample at which the branch's arguments are so many times what they are here, and the
        ratio that was reached, as a number below 1. By the method of Gauss and Newton."""
        box = Box(self.sampler, sample)
        x, free = box.x, np.flatnonzero(box.is_variable)

        def arguments(vector: Array) -> Array:
            levels = self.watcher.read(sample, box.at(vector)).levels
            quantities = (
                self.watcher.thresholds[s].quantity(levels[s])[m] for s, m in branch.items()
            )
            return np.concatenate(list(quantities))

        if not 0 < len(free) <= MOST_ENTRIES:
            return None, 1.0
        try:
            start = arguments(x)
            moves = np.abs(start) > 0
            for _ in range(MOST_STEPS):
                now = arguments(x)
                steps = STEP * np.where(x != 0, np.abs(x), STEP) * np.eye(len(x))
                slopes = np.array([(arguments(x + steps[i]) - now) / steps[i, i] for i in free]).T
                moves &= slopes.any(axis=1)
                misfit = (factor - now[moves] / start[moves]) / factor
                if not moves.any() or np.abs(misfit).max() < NEAR_ENOUGH:
                    break
                weighted = slopes[moves] / (factor * start[moves, None])
                x = x.copy()
                x[free] += np.linalg.lstsq(weighted, misfit, rcond=None)[0]
                x = np.clip(x, box.low, box.high)
            ratios = np.abs(arguments(x)[moves] / start[moves]) ** (1 if factor < 1 else -1)
        except (LookupError, np.linalg.LinAlgError):  # the move led into other code
            return None, 1.0
        deeper = self.sampler.sample(box.at(x), "sought", sample.variation)
        if deeper is None or not moves.any():
            return None, 1.0
        deeper.tangent, deeper.adjoint = sample.tangent, sample.adjoint
        return deeper, float(np.median(ratios))

    def _series(self, comparison: Comparison, branch: Branch, size: Array) -> list[_Series]:
        """The expressions that count here, but not if the branch's tests go the other way."""
        sample, scaler = comparison.sample, self.scaler
        levels, scaler.roots = self.watcher.of(sample).levels, {}
        value, found = self._run(None, 0.0, comparison, sample)
        roots = [each for each in scaler.roots if _has_coefficient(each)][:MOST_SERIES]
        flips, own = dict[Site, bool](), list[ast.AST]()
        for switch, mask in branch.items():
            scaler.forced = {switch.site: not outcome(switch, int(levels[switch].pieces[mask][0]))}
            with suppress(NoResultError):  # the user's formula, at an argument not meant for it
                other_value, other = self._run(None, 0.0, comparison, sample)
                is_close = np.all(np.abs(other - found)[comparison.wrong] <= STANDS_IN * size)
                if is_close and np.allclose(other_value, value, STANDS_IN, STANDS_IN * size.max()):
                    flips |= scaler.forced
        scaler.forced = flips
        with suppress(NoResultError):
            own = [e for e in roots if not any(map(np.any, self._effect(e, comparison, sample)))]
        scaler.forced = {}
        return [_Series(root, (root, *_terms(root))) for root in own]

    def _run(self, node: ast.AST | None, gain: float, like: Comparison, at: Sample) -> list[Array]:
        self.scaler.node, self.scaler.gain = node, gain
        value, result = self.subject.run(at, self.scaler)
        probes = like.probes if at.point.scales.size == like.sample.point.scales.size else Probes()
        return [at.comparable(value), self.references.found(result, at, like.part, probes)]

    def _effect(self, node: ast.AST, like: Comparison, at: Sample) -> list[Array]:
        """How much an expression adds to the function's value, and to each entry of the result."""
        plain = self._run(None, 0.0, like, at)
        effects = [np.zeros(each.shape) for each in plain]
        for gain in GAINS:
            with suppress(NoResultError):
                moved = self._run(node, gain, like, at)
                changes = [np.nan_to_num(np.abs(a - b)) for a, b in zip(moved, plain, strict=True)]
                effects = [each / gain for each in changes]
                if any(
                    np.any(c > VISIBLE * np.abs(p)) for c, p in zip(changes, plain, strict=True)
                ):
                    break
        return effects


def _excess(comparison: Comparison, entries: Array) -> Array:
    """How far these entries lie outside their tolerance."""
    gap = np.abs(comparison.found - comparison.expected)
    return np.asarray(np.nan_to_num(gap - comparison.tolerance, nan=np.inf)[entries])


def _terms(root: ast.AST) -> Iterator[ast.expr]:
    for each in ast.walk(root):
        if isinstance(each, ast.BinOp) and isinstance(each.op, ast.Add | ast.Sub):
            yield from (each.left, each.right)


def _has_coefficient(node: ast.AST) -> bool:
    """Whether it has a sign, or a number that is no exponent."""
    if isinstance(node, ast.BinOp):
        is_power = isinstance(node.op, ast.Pow)
        return _has_coefficient(node.left) or (not is_power and _has_coefficient(node.right))
    return isinstance(node, ast.UnaryOp | ast.Constant)
