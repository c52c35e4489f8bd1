"""The samples against which a theory of the fault is tried, as flat vectors."""

import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dstar_check.blame.recording import Probe, Recording, RunawayError
from dstar_check.verdict.comparison import Comparison
from dstar_check.verdict.harness import Sample
from dstar_check.verdict.judge import Failure, Judge
from dstar_core.differences import Estimate
from dstar_core.inputs.paths import copied

P = TypeVar("P", bound=Probe)

MOST_CASES = 8
ENOUGH = 24  # wrong entries: a formula that fits so many by chance is rare
ROOM = 100_000  # entries that an edit may always give an array
WORK = 100_000_000  # for one diagnosis, in the units of `Recording.work`
SECONDS = 20.0  # a backstop for compiled code, whose work cannot be counted


class SpentError(Exception):
    """The diagnosis has had its share of work."""


class Allowance:
    def __init__(self) -> None:
        self.work, self._deadline = float(WORK), time.monotonic() + SECONDS

    def spend(self, work: float) -> None:
        self.work -= work
        if self.work < 0 or time.monotonic() > self._deadline:
            raise SpentError


@dataclass(eq=False)
class Case:
    sample: Sample
    comparisons: list[Comparison]
    expected: Any
    tolerance: Any
    found: Any

    def misses(self, found: Any) -> Any:
        return Estimate(self.expected, self.tolerance).rules_out(found)

    @cached_property
    def wrong(self) -> Any:
        return self.misses(self.found)

    @cached_property
    def weights(self) -> Any:
        """With these a tiny entry counts as much as a huge one, and an unknown one not at all."""
        size = np.abs(self.expected) + np.abs(self.found)
        is_zero, size = size <= self.tolerance, size + 1e3 * self.tolerance
        size = np.where(
            is_zero, np.maximum(size, size[np.isfinite(size)].max(initial=1e-300)), size
        )
        return np.nan_to_num(1 / size, nan=0.0)

    def change(self, found: Any) -> Any:
        """The weighted way from what was found to this."""
        return np.where(self.weights > 0, self.weights * (found - self.found), 0.0)

    @cached_property
    def residual(self) -> Any:
        return self.change(self.expected)


class Evidence:
    """Wrong cases come first."""

    needs_hooks = False

    def __init__(self, judge: Judge, cases: list[Case], allowance: Allowance) -> None:
        self.judge, self.harness = judge, judge.harness
        self.cases, self.allowance = cases, allowance
        self.recording = record(
            judge, [case.sample for case in cases if case.wrong.any()][:3], Recording()
        )
        self.run_cost = 600 + self.recording.work / min(len(self.wrong_cases), 3)
        self.patience = 1000 + 20 * self.recording.rounds
        self.changed_value = False  # whether the last run changed the function's own value

    @property
    def wrong_cases(self) -> list[Case]:
        return [case for case in self.cases if case.wrong.any()]

    @cached_property
    def forward(self) -> Recording:
        """The runs of the function alone."""
        recording = Recording()
        for case in self.cases:
            with suppress(Exception):
                self.harness.value(copied(case.sample.point.arguments), recording)
        return recording

    @property
    def has_numbers(self) -> bool:
        """False where the derivative raises, or returns NaN or the wrong shape."""
        return all(np.isfinite(case.found[case.wrong]).all() for case in self.cases)

    def probe(self) -> Probe:
        return Probe(self.patience, max(ROOM, 30 * self.recording.largest))

    def observe(self, case: Case, probe: Probe | None) -> Any:
        """What the derivative gives now. None if it fails, or the function's value has changed."""
        self.allowance.spend(self.run_cost * (4 if probe else 1))
        self.changed_value = False
        if probe:
            probe.rounds = 0
        try:
            value, result = self.harness.run(case.sample, probe)
            self.changed_value = not keeps_value(case.sample, value)
            return None if self.changed_value else self._entries(case, result, probe)
        except (Exception, RunawayError):
            return None

    def _entries(self, case: Case, result: Any, probe: Probe | None) -> Any:
        found = self.judge.references.found
        return _joined([found(result, c.sample, c.part, c.probes) for c in case.comparisons])


def keeps_value(sample: Sample, value: Any) -> bool:
    if value.shape != sample.value.shape:
        return False
    slack = 1e-13 * np.abs(sample.value).max()
    return bool(np.all(np.abs(value - sample.value) <= slack))


def record(judge: Judge, samples: list[Sample], recording: P) -> P:
    for sample in samples:
        try:
            judge.harness.run(sample, recording)
        except (Exception, RunawayError):
            continue
    return recording


def gather(judge: Judge, failure: Failure) -> list[Case]:
    """The failing sample, others that fail, and one or two that do not."""
    cases = [_case(judge, failure.sample)]

    def wanted() -> bool:
        wrong = [int(case.wrong.sum()) for case in cases if case.wrong.any()]
        return len(wrong) < MOST_CASES and (len(wrong) < 3 or sum(wrong) < ENOUGH)

    for sample in judge.samples[:MOST_CASES]:
        if sample is not failure.sample and wanted():
            cases.append(_case(judge, sample))
    # A rare branch is met again close to where it was first met.
    for share in np.repeat([0.2, 0.03, 1e-3], 5):
        if wanted() and (close := judge.sampler.near(failure.sample, share)):
            cases.append(_case(judge, close))
    right = [case for case in cases if not case.wrong.any()]
    return [case for case in cases if case.wrong.any()] + right[:2]


def _case(judge: Judge, sample: Sample) -> Case:
    outcome = judge.outcome(sample)
    result = None if isinstance(outcome, Failure) else outcome
    comparisons = [judge.references.compare(sample, part, result) for part in judge.harness.parts]
    sides = ("expected", "tolerance", "found")
    expected, tolerance, found = (_joined([getattr(c, s) for c in comparisons]) for s in sides)
    # The rounding errors of code not yet written are unknown; fresh points have the last word.
    size = _joined([_slack(each) for each in comparisons])
    tight = Estimate(expected, tolerance).rules_out(found)
    loose = np.minimum(
        size, np.where(tight, np.nan_to_num(np.abs(found - expected), nan=np.inf) / 4, np.inf)
    )
    return Case(sample, comparisons, expected, np.maximum(tolerance, loose), found)


def _slack(comparison: Comparison) -> Any:
    size = np.abs(np.nan_to_num(comparison.expected))
    eps = max(np.finfo(comparison.found.dtype).eps, np.finfo(comparison.sample.value.dtype).eps)
    return 1e-8 * size + 100 * eps * size.max()


def _joined(matrices: list[Any]) -> Any:
    return np.concatenate([np.ravel(matrix) for matrix in matrices]).astype(float)
