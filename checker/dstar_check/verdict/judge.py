"""Deciding whether a derivative is right: the cheap checks first, then each order in turn."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.codes import Code
from dstar_check.results import Finding
from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.subjects.variations import AS_GIVEN
from dstar_check.verdict import calibration, excuses, readings
from dstar_check.verdict.approximations import Approximations
from dstar_check.verdict.boxes import Box
from dstar_check.verdict.comparison import Comparison, References
from dstar_check.verdict.defaults import Drift, default_of, drifted_defaults
from dstar_check.verdict.exploration import Exploration
from dstar_check.verdict.guards import Guards
from dstar_check.verdict.history import CallHistory
from dstar_check.verdict.hypercube import screen
from dstar_check.verdict.layouts import ComplexError, ShapeError, SparseMatrix
from dstar_check.verdict.sampler import Sampler, UnusableError, is_about_inputs, plain_inputs
from dstar_check.verdict.singularities import first_non_finite, is_flat_across
from dstar_check.verdict.watcher import Watcher
from dstar_core.errors import Span
from dstar_core.inputs.paths import copied
from dstar_core.source.text import describe, raised_at

Seed = int | tuple[int, int]
COMPARISON_WORK = 3000  # of tracing a sample and comparing at it, in calls of a hook
REPEATABLE = 1e-9  # of the largest entry: room for threads that add in another order
SOLVER_REPEATABLE = 1e-6  # a solver that starts from its last answer repeats only to its tolerance


@dataclass
class Failure:
    code: Code
    message: str
    sample: Sample
    span: Span | None = None
    comparison: Comparison | None = None
    error: Exception | None = None  # that the derivative raised
    before: Sample | None = None  # the earlier call on which the result depends
    drifts: tuple[Drift, ...] = ()
    has_no_result: bool = False  # the derivative ran to an end at which it has no `return`


@dataclass
class Verdict:
    status: str
    failure: Failure | None = None
    warnings: list[Finding] = field(default_factory=list)
    doubt: str | None = None  # why it is inconclusive


class _RedrawError(Exception):
    """Something has been learnt about the inputs, and the ordinary samples do not respect it."""


class Judge:
    """With more `effort` than 1, so many times as many samples are drawn."""

    def __init__(self, subject: Subject, seed: Seed, effort: int = 1) -> None:
        self.subject, self.effort = subject, effort
        self.sampler = Sampler(self.subject, np.random.default_rng(seed))
        self.references, self.watcher = References(self.subject), Watcher(self.subject)
        self.guards = Guards(self.sampler, self.watcher)
        self.sampler.admits = self.guards.admits
        self.approximations = Approximations(
            self.sampler, self.watcher, self.references, self._compare_like
        )
        self.exploration: Exploration
        self.comparisons: list[Comparison] = []
        self.warnings: list[Finding] = []

    @property
    def samples(self) -> list[Sample]:
        return self.exploration.samples

    @property
    def work(self) -> int:
        """So far, in calls of a hook."""
        return self.watcher.work + COMPARISON_WORK * len(self.comparisons)

    @property
    def oracles(self) -> list[str]:
        used = {oracle for each in self.comparisons for oracle in each.oracles}
        return [oracle for oracle in ("symbolic", "numeric") if oracle in used]

    def decide(self) -> Verdict:
        """Raises `DstarError` where there is nothing to judge."""
        first_error = None
        while True:
            try:
                return self._decide()
            except _RedrawError:
                continue
            except UnusableError as error:
                if self.guards.avoided and error.code == Code.FUNCTION_FAILS:
                    doubt = "a guard is active at every input tried"
                    return Verdict("inconclusive", None, list(self.guards.warnings()), doubt)
                first_error = first_error or error
                may_be_shape = error.code in (Code.FUNCTION_FAILS, Code.UNKNOWN_INPUTS)
                if not (may_be_shape and self.sampler.guess_arrays()):
                    raise first_error from None

    def _decide(self) -> Verdict:
        self.references.forget()
        self.comparisons, self.warnings = [], []
        self.exploration = Exploration(self.sampler, self.references, self.watcher, self.effort)
        self._require_repeatable_function()
        failure = self.examine(self.exploration.ordinary) or self._examine_further()
        if failure:
            self._require_usable(failure)
            is_of_value = (
                failure.code == Code.WRONG_DERIVATIVE and "self" not in self.sampler.inputs
            )
            failure = (self._examine_history([failure.sample]) if is_of_value else None) or failure
            return Verdict("fail", failure, self.warnings)
        self.warnings += self.guards.warnings()
        for span, message in self.exploration.unreached().items():
            note = "widen `inputs`, or draw an input that takes it with `drawn`"
            self.warnings.append(
                Finding.at(span, Code.UNREACHED_BRANCH, message, "warning", notes=[note])
            )
        doubt = calibration.doubt(self.references, self.comparisons)
        return Verdict("inconclusive" if doubt else "pass", None, self.warnings, doubt)

    def examine(self, samples: list[Sample]) -> Failure | None:
        results = {}
        for sample in samples:
            outcome = self.outcome(sample)
            if not isinstance(outcome, Failure):
                results[sample] = outcome
            elif self._counts(outcome):
                return outcome
        first = next(iter(results), None)
        if samples is self.exploration.ordinary:
            readings.settle(self.references, results)
        if first is self.samples[0] and not self._repeats(first, results[first]):
            message = "gives another result when it is called again with the same input"
            return Failure(Code.NOT_REPEATABLE, message, first)
        for part in self.subject.parts:
            for sample, result in results.items():
                comparison = self.references.compare(sample, part, result)
                if not self.guards.admits(sample) or self._is_guarded(comparison):
                    continue
                self.comparisons.append(comparison)
                if comparison.wrong.any() and not self._excuse(comparison):
                    code = Code.WRONG_DERIVATIVE if part.order else Code.WRONG_VALUE
                    return Failure(code, f"returns a wrong {part.title}", sample, None, comparison)
                self.references.learn_sizes(comparison)
        return None

    def compare_all(self, sample: Sample, is_failure: bool) -> list[Comparison]:
        """Every part at one sample, as evidence of a known fault. Nothing if it is no evidence."""
        outcome = self.outcome(sample)
        result = None if isinstance(outcome, Failure) else outcome
        comparisons = [self.references.compare(sample, each, result) for each in self.subject.parts]
        if is_failure:
            return comparisons
        with suppress(_RedrawError):
            if not self.guards.admits(sample) or (result is None and not self._counts(outcome)):
                return []
            for each in comparisons if result is not None else ():
                if self._is_guarded(each):
                    return []
                if each.wrong.any():
                    self._excuse(each)
            return comparisons
        return []

    def _counts(self, failure: Failure) -> bool:
        """Whether it is a fault that the derivative gave no result that can be read."""
        sample, error, span = failure.sample, failure.error, failure.span
        if sample.variation != AS_GIVEN:
            is_typo = type(error) is NameError
            if (sample.variation.is_tentative and not is_typo) or excuses.is_refusal(error, span):
                return False
        if error is None:
            return True
        if not self._is_differentiable(sample) or self._is_out_of_range(sample):
            return False
        blank = self.references.compare(sample, self.subject.parts[-1], None)
        return not (isinstance(error, ValueError | ArithmeticError) and self._is_guarded(blank))

    def _excuse(self, comparison: Comparison) -> bool:
        """Whether a solver, a series or an overflow explains a miss. If so, it is tolerated."""
        wrong, ordinary = comparison.wrong, self.exploration.ordinary
        found, gap = comparison.found[wrong], np.abs(comparison.found - comparison.expected)
        is_solved = comparison.part.order and self.references.has_solver
        is_excused = (
            bool(is_solved and excuses.is_stray(comparison, ordinary, self._compare_like))
            or self.approximations.explain(comparison, self.samples)
            or (
                not np.any(np.isfinite(found) & (found != 0))
                and self._is_out_of_range(comparison.sample)
            )
        )
        if is_excused:
            room = np.where(np.isfinite(gap), 2 * gap, np.inf)
            comparison.tolerance = np.where(wrong, room, comparison.tolerance)
        return is_excused

    def _compare_like(self, sample: Sample, like: Comparison) -> Comparison | None:
        if isinstance(result := self.outcome(sample), Failure):
            return None
        is_alike = sample.point.scales.size == like.sample.point.scales.size
        return self.references.compare(sample, like.part, result, like.probes if is_alike else None)

    def _is_out_of_range(self, sample: Sample) -> bool:
        """Far out, where dstar went to find a piece, a right formula may still overflow."""
        is_far = sample.role == "sought" and Box(self.sampler, sample).is_far
        if is_far and excuses.leaves_float_range(self.subject, sample):
            span = first_non_finite(self.subject, sample)
            self._warn_of_singularity(sample, span, "overflows or underflows at a large input")
            return True
        return False

    def _is_guarded(self, comparison: Comparison) -> bool:
        """Whether a mismatch lies under a guard, at inputs that nobody asked for."""
        sample = comparison.sample
        if not (comparison.wrong.any() and (guards := list(self.guards.over(comparison)))):
            return False
        is_far = sample.role != "ordinary" and Box(self.sampler, sample).is_far
        if not (self.subject.guessed or is_far):
            return False
        is_new = not self.guards.avoided.keys() >= set(guards)
        self.guards.avoid(guards)
        if is_new and sample in self.exploration.ordinary:
            raise _RedrawError
        return True

    def outcome(self, sample: Sample) -> Any:
        """A copy of the derivative's result, or the failure if there is none that can be read."""
        result: Any = NotImplemented
        try:
            result = copied(self.subject.run(sample)[1])
            for part in self.subject.parts:
                self.references.matrix(result, sample, part)
        except MemoryError:
            raise
        except UserCodeError as error:
            message, span = f"raises {describe(error.cause)}", raised_at(error.cause)
            return Failure(Code.RAISES, message, sample, span, error=error.cause)
        except ShapeError as error:
            if result is None and self.subject.lacks_return:
                message = "returns nothing, since it has no `return` at its end"
                return Failure(Code.WRONG_SHAPE, message, sample, has_no_result=True)
            is_first = sample.role == "ordinary" and sample.variation == AS_GIVEN
            if isinstance(error, ComplexError) and is_first:
                message = f"{error}; declare a complex variable with `dtype=complex`"
                raise UnusableError(Code.COMPLEX_VALUES, message) from None
            return Failure(Code.WRONG_SHAPE, f"returns the wrong shape: {error}", sample)
        return result

    def _entries(self, result: object, sample: Sample) -> Iterator[Array]:
        for part in self.subject.parts:
            matrix = self.references.matrix(result, sample, part)
            yield matrix.values if isinstance(matrix, SparseMatrix) else matrix

    def _repeats(self, sample: Sample, result: object) -> bool:
        again = self.outcome(sample)
        is_whole = not (isinstance(result, Failure) or isinstance(again, Failure))
        return is_whole and all(
            map(_same, self._entries(result, sample), self._entries(again, sample))
        )

    def _require_repeatable_function(self) -> None:
        for sample in self.samples[:3]:
            again = self.subject.value_along(sample, np.zeros(len(sample.point.scales)))
            slack = SOLVER_REPEATABLE if self.references.obstacle else REPEATABLE
            if _same(sample.value.ravel(), again, slack):
                continue
            if "self" in self.sampler.inputs and not self.sampler.warms_up:
                self.sampler.warms_up = True
                raise _RedrawError
            raise UnusableError(
                Code.RANDOM_FUNCTION,
                f"`{self.subject.names[0]}` gives another value when it is called again with the "
                "same input; seed its random numbers inside it, or pass them as an argument",
            )

    def _is_differentiable(self, sample: Sample) -> bool:
        """Whether every entry of the true derivative is known to be finite here."""
        comparisons = (self.references.compare(sample, p, None) for p in self.subject.parts)
        return all(calibration.is_sharp(self.references, each) for each in comparisons) or (
            sample.role != "guard" and not self.references.at_kink(sample)
        )

    def _require_usable(self, failure: Failure) -> None:
        """Neither a shape that dstar guessed nor a missing file is evidence of a wrong formula."""
        declaration = self.subject.declaration
        is_stub = self.subject.is_discovered and excuses.is_refusal(failure.error, failure.span)
        if is_stub or isinstance(failure.error, ImportError | OSError | EOFError):
            message = f"`{self.subject.names[1]}` {failure.message}"
            raise UnusableError(Code.FUNCTION_FAILS, message, failure.error)
        if failure.code not in (Code.RAISES, Code.WRONG_SHAPE) or not declaration.guessed:
            return
        if failure.has_no_result or (failure.error and not is_about_inputs(failure.error)):
            return
        if all(isinstance(self.outcome(sample), Failure) for sample in self.exploration.ordinary):
            message = f"`{self.subject.names[1]}` {failure.message}; {declaration.advice}"
            error = UnusableError(Code.UNKNOWN_INPUTS, message, failure.error)
            error.span = failure.span
            raise error

    def _examine_further(self) -> Failure | None:
        for batch in self.exploration:
            if failure := self.examine(batch):
                return failure
        for label, sample, has_own_piece in self.exploration.special:
            if failure := self._examine_special(label, sample, has_own_piece):
                return failure
        return self._examine_defaults() or self._examine_history([]) or self._examine_blindly()

    def _examine_defaults(self) -> Failure | None:
        """A caller who leaves an argument out of both functions must get a matching pair."""
        failures = {}
        for drift in drifted_defaults(self.subject):
            at_default = (each for each in self.samples if drift.twin not in each.variation.changes)
            twins = ((each, _omitting(drift.name, each)) for each in at_default)
            changed = [b for a, b in twins if not self._repeats(b, self.outcome(a))]
            if failure := self.examine(changed):
                failures[drift] = failure
        for drift, failure in failures.items():
            message = (
                f"has the default `{drift.name}={drift.own!r:.40}`, where "
                f"`{self.subject.names[0]}` has `{drift.twin}={drift.wanted!r:.40}`"
            )
            place = default_of(self.subject.derivative, drift.name)
            span, drifts = place[0].span(place[1]) if place else None, tuple(failures)
            return replace(
                failure, code=Code.WRONG_DEFAULT, message=message, span=span, drifts=drifts
            )
        return None

    def _examine_history(self, more: list[Sample]) -> Failure | None:
        samples = list(dict.fromkeys([*self.samples, *more]))
        if not (found := CallHistory(self.references).dependence(samples)):
            return None
        message = "keeps something from the call before, and so returns a wrong derivative"
        return Failure(Code.STALE_STATE, message, found.sample, before=found.before)

    def _examine_blindly(self) -> Failure | None:
        """For the pieces of code whose switches cannot be watched."""
        untraced = self.references.obstacle and not (
            self.references.is_long and "symbolic" in self.oracles
        )
        if not untraced and self.subject.derivative_source:
            return None
        if failure := self.examine(screen(self.sampler, self.references, self.samples[0])):
            self.samples.append(failure.sample)
        return failure

    def _examine_special(self, label: str, sample: Sample, compared: bool) -> Failure | None:
        """No result at a special point is a warning; a wrong one in a piece of its own fails."""
        if not self.guards.admits(sample):
            return None
        outcome = self.outcome(sample)
        failed = isinstance(outcome, Failure)
        if failed or not all(np.isfinite(each).all() for each in self._entries(outcome, sample)):
            if self._is_differentiable(sample) and is_flat_across(self.subject, sample):
                what = outcome.message if failed else "is NaN or infinite"
                span = outcome.span if failed else first_non_finite(self.subject, sample)
                self._warn_of_singularity(sample, span, f"{what} at {label}")
            return None
        for part in self.subject.parts:
            if compared and part.order == 1:
                comparison = self.references.compare(sample, part, outcome)
                if comparison.wrong.any() and not self._is_guarded(comparison):
                    message = f"returns a wrong {part.title} at {label}"
                    return Failure(Code.WRONG_DERIVATIVE, message, sample, None, comparison)
        return None

    def _warn_of_singularity(self, sample: Sample, span: Span | None, what: str) -> None:
        if not any(each.code == Code.SINGULAR_POINT for each in self.warnings):
            message = f"`{self.subject.names[1]}` {what}, where the derivative is finite"
            self.warnings.append(
                Finding.at(
                    span or self.subject.origin.heading,
                    Code.SINGULAR_POINT,
                    message,
                    "warning",
                    inputs=plain_inputs(sample),
                )
            )


def _omitting(name: str, sample: Sample) -> Sample:
    variation = replace(sample.variation, omitted=name, is_tentative=True)
    return replace(sample, variation=variation, memo={})


def _same(a: Array, b: Array, slack: float = REPEATABLE) -> bool:
    if a.shape != b.shape:
        return False
    slack = max(slack, 10 * float(np.finfo(a.dtype).eps))
    largest = np.abs(a[np.isfinite(a)]).max(initial=0)
    return bool(np.allclose(a, b, rtol=0, atol=slack * largest, equal_nan=True))
