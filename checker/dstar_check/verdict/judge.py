"""Deciding whether a derivative is right: the cheap checks first, then each order in turn."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dstar_check.pairs import Pair
from dstar_check.results import Finding
from dstar_check.verdict import calibration
from dstar_check.verdict.comparison import SERIES, Comparison, References
from dstar_check.verdict.coverage import Coverage, Watcher
from dstar_check.verdict.harness import Harness, Part, Sample
from dstar_check.verdict.layouts import ComplexError, ShapeError, Sparse
from dstar_check.verdict.sampling import (
    LARGE_SAMPLES,
    SAMPLES,
    Sampler,
    UnusableError,
    plain_inputs,
)
from dstar_check.verdict.screening import screen
from dstar_check.verdict.singularities import first_non_finite, is_flat_across
from dstar_core.errors import Span
from dstar_core.inputs.paths import copied
from dstar_core.source.definitions import definition_of, innermost
from dstar_core.source.text import describe, raised_at

STRAY = 1e-2  # how far a solver's slope may be off at an unlucky input
REPEATABLE = 1e-9  # of the largest entry: room for threads that add in another order


@dataclass
class Failure:
    code: str
    message: str
    sample: Sample
    span: Span | None = None
    comparison: Comparison | None = None


@dataclass
class Verdict:
    status: str
    failure: Failure | None = None
    warnings: list[Finding] = field(default_factory=list)
    doubt: str | None = None  # why it is inconclusive


class Judge:
    def __init__(self, pair: Pair, seed: Any) -> None:
        self.pair, self.harness = pair, Harness(pair)
        self.sampler = Sampler(self.harness, np.random.default_rng(seed))
        self.references = References(self.harness)
        self.samples: list[Sample] = []
        self.comparisons: list[Comparison] = []
        self.warnings: list[Finding] = []
        self._beyond_series: dict[tuple[Part, tuple[int, ...]], Any] = {}

    @property
    def oracles(self) -> list[str]:
        used = {oracle for each in self.comparisons for oracle in each.oracles}
        return [oracle for oracle in ("symbolic", "numeric") if oracle in used]

    def decide(self) -> Verdict:
        """Raises `DstarError` where there is nothing to judge."""
        self.samples = self.sampler.ordinary()
        self.references.symbolic(self.samples[0])
        if self.references.is_long:
            del self.samples[LARGE_SAMPLES:]
        self.samples += self.sampler.discrete(self.samples)
        self._require_repeatable_function()
        failure = self.examine(self.samples) or self._examine_branches()
        if failure:
            self._excuse_wrong_guess(failure)
            return Verdict("fail", failure, self.warnings)
        doubt = calibration.doubt(self.references, self.comparisons)
        return Verdict("inconclusive" if doubt else "pass", None, self.warnings, doubt)

    def examine(self, samples: list[Sample]) -> Failure | None:
        results = {}
        for sample in samples:
            outcome = self.outcome(sample)
            if not isinstance(outcome, Failure):
                results[sample] = outcome
            elif outcome.code != "raises" or self._is_differentiable(sample):
                return outcome
        first = next(iter(results), None)
        if first and first.role == "ordinary" and not self._repeats(first, results[first]):
            message = "gives another result when it is called again with the same input"
            return Failure("not-repeatable", message, first)
        for part in self.harness.parts:
            for sample, result in results.items():
                comparison = self.references.compare(sample, part, result)
                self.comparisons.append(comparison)
                if comparison.wrong.any() and not self._is_excused(comparison):
                    code = "wrong-derivative" if part.order else "wrong-value"
                    return Failure(code, f"returns a wrong {part.title}", sample, None, comparison)
                self.references.learn_sizes(comparison)
        return None

    def _is_excused(self, comparison: Comparison) -> bool:
        return self._is_stray(comparison) or self._is_truncation(comparison)

    def _is_stray(self, comparison: Comparison) -> bool:
        """Whether a near miss is the solver's: one that stops early by luck has a poor slope.

        A wrong constant misses at most of the ordinary samples, and the solver at few.
        """
        if not self.references.has_solver or not comparison.part.order:
            return False
        slack = STRAY * np.abs(np.nan_to_num(comparison.expected))
        gap = np.abs(comparison.found - comparison.expected)
        if not np.all((gap <= comparison.tolerance + slack)[comparison.wrong]):
            return False
        share = np.min(STRAY * (gap / slack)[comparison.wrong])
        misses = witnesses = 0
        for other in self.samples:
            if other.role != "ordinary" or isinstance(result := self.outcome(other), Failure):
                continue
            each = self.references.compare(other, comparison.part, result)
            misses += bool(each.wrong.any())
            sharp = np.any(each.tolerance < share * np.abs(each.expected))
            witnesses += bool(sharp and not each.wrong.any())
            if misses > 2:
                return False
        if witnesses < 2 * max(misses, 1):
            return False
        comparison.tolerance = comparison.tolerance + slack
        return True

    def _is_truncation(self, comparison: Comparison) -> bool:
        """Whether an ordinary sample fell in a series branch, and misses by the dropped terms."""
        sample, watcher = comparison.sample, Watcher()
        if sample.role != "ordinary" or not comparison.part.order:
            return False
        watcher.watch(self.harness, sample)
        if not watcher.in_series:
            return False
        key = comparison.part, comparison.found.shape
        if key not in self._beyond_series:
            self._beyond_series[key] = self._size_beyond_series(*key)
        comparison.tolerance = comparison.tolerance + SERIES * self._beyond_series[key]
        return not comparison.wrong.any()

    def _size_beyond_series(self, part: Part, shape: tuple[int, ...]) -> Any:
        """How large each entry gets at fresh inputs that take no series branch."""
        sizes, watcher = [np.zeros(shape)], Watcher()
        for number in range(8 * len(self.samples[:SAMPLES])):
            if not (sample := self.sampler.sample(self.sampler.draw(number))):
                continue
            watcher.watch(self.harness, sample)
            if watcher.in_series or isinstance(result := self.outcome(sample), Failure):
                continue
            whole = self.references.compare(sample, part, result)
            if whole.wrong.any() or len(sizes) > SAMPLES:
                break
            if whole.found.shape == shape:
                sizes.append(np.abs(np.nan_to_num(whole.expected)))
        return np.max(sizes, axis=0)

    def outcome(self, sample: Sample) -> Any:
        """A copy of the derivative's result, or the failure if there is none that can be read."""
        try:
            result = copied(self.harness.run(sample)[1])
        except MemoryError:
            raise
        except Exception as error:
            return Failure("raises", f"raises {describe(error)}", sample, raised_at(error))
        for part in self.harness.parts:
            try:
                self.references.matrix(result, sample, part)
            except ComplexError as error:
                raise UnusableError("complex-values", f"{error}; dstar checks real ones") from None
            except ShapeError as error:
                return Failure("wrong-shape", f"returns the wrong shape: {error}", sample)
        return result

    def _entries(self, result: Any, sample: Sample) -> Iterator[Any]:
        for part in self.harness.parts:
            matrix = self.references.matrix(result, sample, part)
            yield matrix.values if isinstance(matrix, Sparse) else matrix

    def _repeats(self, sample: Sample, result: Any) -> bool:
        again = self.outcome(sample)
        return not isinstance(again, Failure) and all(
            map(_same, self._entries(result, sample), self._entries(again, sample))
        )

    def _require_repeatable_function(self) -> None:
        for sample in self.samples[:3]:
            again = self.harness.value_along(sample, np.zeros(len(sample.point.scales)))
            # A solver that starts from its last answer repeats only to its tolerance.
            slack = 1e-6 if self.references.obstacle else REPEATABLE
            if not _same(sample.value.ravel(), again, slack):
                raise UnusableError(
                    "random-function",
                    f"`{self.pair.names[0]}` gives another value when it is called again with the "
                    "same input; seed its random numbers inside it, or pass them as an argument",
                )

    def _is_differentiable(self, sample: Sample) -> bool:
        """Whether every entry of the true derivative is known to be finite here."""
        comparisons = (self.references.compare(sample, p, None) for p in self.harness.parts)
        return all(calibration.is_sharp(self.references, each) for each in comparisons) or (
            sample.role == "ordinary" and not self.references.at_kink(sample)
        )

    def _excuse_wrong_guess(self, failure: Failure) -> None:
        """A shape that dstar guessed is no evidence against the derivative."""
        declaration = self.harness.declaration
        if failure.code not in ("raises", "wrong-shape") or not declaration.guessed:
            return
        if all(isinstance(self.outcome(sample), Failure) for sample in self.samples):
            message = f"`{self.pair.names[1]}` {failure.message}; {declaration.advice}"
            error = UnusableError("unknown-inputs", message)
            error.span = failure.span
            raise error

    def _examine_branches(self) -> Failure | None:
        coverage = Coverage(self.sampler, self.samples)
        sought = coverage.seek()
        self.samples += [sample for sample in sought if sample.role == "sought"]
        failure = self.examine([sample for sample in sought if sample.role == "sought"])
        special = [("a threshold", each, True) for each in sought if each.role == "guard"]
        for label, sample in self.sampler.special(self.samples[0]):
            special.append((label, sample, bool(coverage.visit(sample)[1])))
        for label, sample, takes_new_branch in special:
            failure = failure or self._examine_special(label, sample, takes_new_branch)
        untraced = self.references.obstacle and not (
            self.references.is_long and "symbolic" in self.oracles
        )
        opaque = untraced or not definition_of(innermost(self.pair.derivative))
        if not failure and (opaque or coverage.watcher.is_blind):
            suspects = screen(self.sampler, self.references, self.samples[0])
            if failure := self.examine(suspects):
                self.samples.append(failure.sample)
        for span, outcome in coverage.unreached():
            message = f"this test was never {str(outcome).lower()}, so that branch is unchecked"
            note = "widen `inputs`, or draw an input that takes it with `drawn`"
            self.warnings.append(
                Finding.at(span, "unreached-branch", message, "warning", notes=[note])
            )
        return failure

    def _examine_special(self, label: str, sample: Sample, compared: bool) -> Failure | None:
        """No result at a special point is a warning; a wrong one in a branch of its own fails."""
        outcome = self.outcome(sample)
        failed = isinstance(outcome, Failure)
        if failed or not all(np.isfinite(each).all() for each in self._entries(outcome, sample)):
            warned = any(each.code == "singular-point" for each in self.warnings)
            if (
                not warned
                and self._is_differentiable(sample)
                and is_flat_across(self.harness, sample)
            ):
                what = outcome.message if failed else "is NaN or infinite"
                span = outcome.span if failed else first_non_finite(self.harness, sample)
                finding = Finding.at(
                    span or self.pair.heading,
                    "singular-point",
                    f"`{self.pair.names[1]}` {what} at {label}, where the derivative is finite",
                    "warning",
                    inputs=plain_inputs(sample),
                )
                self.warnings.append(finding)
            return None
        for part in self.harness.parts:
            if compared and part.order == 1:
                comparison = self.references.compare(sample, part, outcome)
                if comparison.wrong.any():
                    message = f"returns a wrong {part.title} at {label}"
                    return Failure("wrong-derivative", message, sample, None, comparison)
        return None


def _same(a: Any, b: Any, slack: float = REPEATABLE) -> bool:
    if a.shape != b.shape:
        return False
    slack = max(slack, 10 * float(np.finfo(a.dtype).eps))
    largest = np.abs(a[np.isfinite(a)]).max(initial=0)
    return bool(np.allclose(a, b, rtol=0, atol=slack * largest, equal_nan=True))
