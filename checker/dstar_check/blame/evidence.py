"""The samples at which candidate edits are tested, with their results as flat vectors."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dstar_check.arrays import TINY, Array
from dstar_check.blame.hooks import Probe, Recording, RunawayError
from dstar_check.subjects.subject import Sample
from dstar_check.subjects.user_code import NoResultError, UserCodeError
from dstar_check.verdict.comparison import SERIES, Comparison
from dstar_check.verdict.judge import Failure, Judge
from dstar_check.verdict.solvers import count_calls
from dstar_core.errors import DstarError, MarkError
from dstar_core.inputs.paths import copied
from dstar_core.numerics.differences import Estimate

P = TypeVar("P", bound=Probe)

MOST_CASES, MOST_RIGHT = 8, 3
ENOUGH = 24  # wrong entries: a formula that fits so many by chance is rare
ROOM = 100_000  # entries that an edit may always give an array
WORK = 100_000_000  # for one diagnosis, in the units of `Recording.work`
CALL_WORK = 10  # of each call that a library makes in Python
RUN_WORK, HOOKED = 600, 4  # of starting a run; and how many times dearer hooks make one
RECORDED = 3  # wrong cases whose runs are recorded, and the fewest that are enough
# Rounds of loops and entries of an array that an edit may take, beside the unedited code.
LEAST_ROUNDS, MORE_ROUNDS, MORE_ENTRIES = 1000, 20, 30
NOISY = 1e3  # times its tolerance: an entry that is smaller counts for less in a fit
SAME_VALUE = 1e-13  # of the largest entry: an edit of the derivative must leave the value alone
# The rounding allowed to an edit: of each entry, and in roundings of the largest.
EDIT_ERROR, EDIT_ROUNDINGS = 1e-8, 100
LEFT_OF_GAP = 1 / 4  # of a wrong entry's error, that an edit may leave at most
NEARBY, AT_EACH, VARIED = (0.2, 0.03, 1e-3), 5, 3  # distances; samples; those with other options


class SpentError(Exception):
    """The diagnosis has had its share of work."""


class Allowance:
    """Work is counted, never timed, so that a busy machine names the same line."""

    def __init__(self, work: float | None = None) -> None:
        self.work = float(WORK if work is None else work)

    def reserve(self, work: float) -> None:
        self.work = max(self.work, work)

    def spend(self, work: float) -> None:
        self.work -= work
        if self.work < 0:
            raise SpentError


@dataclass(eq=False)
class Case:
    sample: Sample
    comparisons: list[Comparison]
    expected: Array
    tolerance: Array
    found: Array

    def misses(self, found: Array) -> Array:
        return np.asarray(Estimate(self.expected, self.tolerance).rules_out(found))

    @cached_property
    def wrong(self) -> Array:
        return self.misses(self.found)

    @cached_property
    def weights(self) -> Array:
        """With these a tiny entry counts as much as a huge one, and an unknown one not at all."""
        size = np.abs(self.expected) + np.abs(self.found)
        is_zero, size = size <= self.tolerance, size + NOISY * self.tolerance
        size = np.where(is_zero, np.maximum(size, size[np.isfinite(size)].max(initial=TINY)), size)
        return np.asarray(np.nan_to_num(1 / size, nan=0.0))

    def change(self, found: Array) -> Array:
        """The weighted way from what was found to this."""
        return np.where(self.weights > 0, self.weights * (found - self.found), 0.0)

    @cached_property
    def residual(self) -> Array:
        return np.where(self.wrong, self.change(self.expected), 0.0)


class Evidence:
    """A few cases, the wrong ones first, on which every theory is tried. One that fits them must
    fit the witnesses too, which are all the other samples; the first that refutes it joins them."""

    needs_hooks = False

    def __init__(self, judge: Judge, cases: list[Case], allowance: Allowance) -> None:
        self.judge, self.subject = judge, judge.subject
        self.allowance = allowance
        self.cases, self.witnesses = _chosen(cases)
        recorded = [case.sample for case in self.wrong_cases[:RECORDED]]
        self.recording = record(judge, recorded, Recording())
        self.run_cost = RUN_WORK + self.recording.work / len(recorded) + self._work_of_libraries()
        self.run_cost += self.cases[0].found.size // 2  # of reading and comparing the result
        self.patience = LEAST_ROUNDS + MORE_ROUNDS * self.recording.rounds
        self.is_grown = False  # whether a witness was added
        self.changed_value = False  # whether the last run changed the function's own value

    def _work_of_libraries(self) -> int:
        """To a power of two, so that a stray call by the garbage collector changes nothing."""
        calls = count_calls(lambda: self.subject.run(self.cases[0].sample))
        return CALL_WORK << calls.bit_length()

    def promote(self, witness: Case) -> None:
        self.witnesses.remove(witness)
        self.cases.append(witness)

    def add_witness(self, other: Sample) -> None:
        """A sample of another judge's, at which an edit has failed. No edit may be in force."""
        with suppress(DstarError):
            arguments = copied(other.point.arguments)
            if sample := self.judge.sampler.sample(arguments, other.role, other.variation):
                self.witnesses[:0] = filter(None, [_case(self.judge, sample)])
                self.is_grown = True

    @property
    def wrong_cases(self) -> list[Case]:
        return [case for case in self.cases if case.wrong.any()]

    @cached_property
    def forward(self) -> Recording:
        """The runs of the function alone."""
        recording = Recording()
        for case in self.cases:
            with suppress(UserCodeError):
                self.subject.value(copied(case.sample.point.arguments), recording)
        return recording

    @cached_property
    def backward(self) -> Recording:
        """The runs of the derivative alone."""
        recording = Recording()
        for case in self.cases:
            drawn, own = case.sample.point.arguments, self.subject.is_own_derivative
            with suppress(UserCodeError):
                first, result = self.subject.forward(drawn, recording if own else None)
                self.subject.backward(case.sample, drawn, first, result, recording)
        return recording

    @property
    def has_numbers(self) -> bool:
        """False where the derivative raises, or returns NaN or the wrong shape."""
        return all(np.isfinite(case.found[case.wrong]).all() for case in self.cases[:RECORDED])

    def probe(self) -> Probe:
        return Probe(self.patience, max(ROOM, MORE_ENTRIES * self.recording.largest))

    def observe(self, case: Case, probe: Probe | None, is_free: bool = False) -> Array | None:
        """What the derivative gives now. None if it fails, or the function's value has changed."""
        if not is_free:
            self.allowance.spend(self.run_cost * (HOOKED if probe else 1))
        self.changed_value = False
        if probe:
            probe.rounds = 0
        try:
            value, result = self.subject.run(case.sample, probe)
            self.changed_value = not keeps_value(case.sample, value)
            return None if self.changed_value else self._entries(case, result, probe)
        except (NoResultError, MarkError, RunawayError):
            return None

    def _entries(self, case: Case, result: object, probe: Probe | None) -> Array:
        found = self.judge.references.found
        return _joined([found(result, c.sample, c.part, c.probes) for c in case.comparisons])


def keeps_value(sample: Sample, value: Array) -> bool:
    if value.shape != sample.value.shape or value.dtype.kind not in "fiubc":
        return False
    slack = SAME_VALUE * np.abs(sample.value).max()
    return bool(np.all(np.abs(value - sample.value) <= slack))


def record(judge: Judge, samples: list[Sample], recording: P) -> P:
    for sample in samples:
        try:
            judge.subject.run(sample, recording)
        except (UserCodeError, RunawayError):
            continue
    return recording


def gather(judge: Judge, failure: Failure) -> list[Case]:
    """The failing sample, then every other that the verdict would have tried, wrong ones first."""
    first = _case(judge, failure.sample, is_failure=True)
    assert first
    others = [each for each in judge.exploration.finish() if each is not failure.sample]
    cases = [first, *filter(None, (_case(judge, each) for each in others))]
    # A rare piece is met again close to where it was first met, and under other coefficients.
    options, like = judge.exploration.options, failure.sample.variation
    for number, share in enumerate(np.repeat(NEARBY, AT_EACH)):
        variation = options.draw(like=like) if number % AT_EACH < VARIED else like
        if not _are_enough(cases) and (
            close := judge.sampler.near(failure.sample, share, variation)
        ):
            cases += filter(None, [_case(judge, close)])
    return sorted(cases, key=lambda case: not case.wrong.any())


def _are_enough(cases: list[Case]) -> bool:
    wrong = [int(case.wrong.sum()) for case in cases if case.wrong.any()]
    return len(wrong) >= MOST_CASES or (len(wrong) >= RECORDED and sum(wrong) >= ENOUGH)


def _chosen(cases: list[Case]) -> tuple[list[Case], list[Case]]:
    """Enough wrong cases and a few right ones, under as many settings as possible; and the rest."""
    seen = Counter[Any]()

    def repeats(case: Case) -> int:
        seen[key := (case.sample.variation, case.sample.role, case.wrong.any())] += 1
        return seen[key]

    ranked, chosen = sorted(cases, key=repeats), list[Case]()
    for case in ranked:
        chosen += [case] if case.wrong.any() and not _are_enough(chosen) else []
    chosen += [case for case in ranked if not case.wrong.any()][:MOST_RIGHT]
    return chosen, [case for case in ranked if case not in chosen]


def _case(judge: Judge, sample: Sample, is_failure: bool = False) -> Case | None:
    """None where the verdict holds the sample to be no evidence."""
    comparisons = judge.compare_all(sample, is_failure)
    return case_from(judge, sample, comparisons) if comparisons else None


def case_from(judge: Judge, sample: Sample, comparisons: list[Comparison]) -> Case:
    sides = ("expected", "tolerance", "found")
    expected, tolerance, found = (_joined([getattr(c, s) for c in comparisons]) for s in sides)
    # The rounding errors of code not yet written are unknown; fresh points have the last word.
    size = _joined([_slack(each) for each in comparisons])
    tight = Estimate(expected, tolerance).rules_out(found)
    if tight.any() and any(judge.approximations.branches(sample)):
        size = np.maximum(size, SERIES * np.abs(expected))  # a mended series is still truncated
    gap = np.nan_to_num(np.abs(found - expected), nan=np.inf)
    loose = np.minimum(size, np.where(tight, LEFT_OF_GAP * gap, np.inf))
    return Case(sample, comparisons, expected, np.maximum(tolerance, loose), found)


def _slack(comparison: Comparison) -> Array:
    size = np.abs(np.nan_to_num(comparison.expected))
    eps = max(np.finfo(comparison.found.dtype).eps, np.finfo(comparison.sample.value.dtype).eps)
    return np.asarray(EDIT_ERROR * size + EDIT_ROUNDINGS * eps * size.max())


def _joined(matrices: list[Array]) -> Array:
    return np.concatenate([np.ravel(matrix) for matrix in matrices]).astype(float)
