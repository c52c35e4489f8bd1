"""Proving a repair: the whole verdict again, with more effort, at points that the search has not
seen; and then again with what the check holds fixed set free."""

import ast
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dstar_check.blame.evidence import keeps_value
from dstar_check.codes import Code
from dstar_check.repair import generality
from dstar_check.repair.edits import Candidate
from dstar_check.repair.footprints import Footprint
from dstar_check.repair.safety import Risk, newly_read
from dstar_check.subjects.subject import Origin, Sample, Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.subjects.variations import AS_GIVEN
from dstar_check.verdict.judge import Failure, Judge, Seed, Verdict
from dstar_core.errors import DstarError
from dstar_core.inputs.paths import copied

EFFORT = 3  # times as many ordinary samples as a verdict has
TRUNCATED = 1e-11  # a relative error above this is more than rounding
DUST = 1e-13  # of the largest entry: the rounding of one that should be zero
WORSE = 100  # times the old error, which rounding alone does not make
WORK = 5_000_000  # for all the verdicts of one diagnosis, in calls of a hook


@dataclass(frozen=True)
class Trial:
    judge: Judge
    verdict: Verdict

    @property
    def passes(self) -> bool:
        return self.verdict.status == "pass"


def retrial(origin: Origin, seed: Seed, effort: int = 1) -> Trial | None:
    with suppress(DstarError):
        judge = Judge(origin.subject(), seed, effort)
        return Trial(judge, judge.decide())
    return None


def _runs(origin: Origin) -> bool:
    """Whether both functions give a result of the right shape."""
    with suppress(DstarError):
        judge = Judge(origin.subject(), 0)
        sample = judge.sampler.varied(AS_GIVEN)
        return sample is not None and not isinstance(judge.outcome(sample), Failure)
    return False


class RepairVerifier:
    """Made before any edit, since it notes what must stay as it is."""

    def __init__(self, judge: Judge, seed: int) -> None:
        self.judge, self.seed = judge, seed
        self.samples = list(judge.exploration.finish())
        self.footprint = Footprint.of(judge, self.samples)
        self.changes_arguments = self._changes_arguments(judge.subject, True)
        self.adds_to_buffers = self._adds_to_buffers(judge.subject)
        self.ran_at_other_sizes = [_runs(each) for each in generality.with_other_sizes(judge)]
        self.counterexample: Sample | None = None  # at which the last risk showed
        self.work, self._attempts = WORK, 0

    def _changes_arguments(self, subject: Subject, otherwise: bool) -> bool:
        try:
            return subject.changes_arguments(self.samples[0])
        except UserCodeError:
            return otherwise

    def _adds_to_buffers(self, subject: Subject) -> bool:
        with suppress(UserCodeError):
            return subject.adds_to_buffers(self.samples[0])
        return False

    def _retrial(self, origin: Origin, effort: int = 1) -> Trial | None:
        self._attempts += 1
        trial = retrial(origin, (self.seed, self._attempts), effort)
        self.work -= trial.judge.work if trial else 0
        return trial

    @property
    def is_spent(self) -> bool:
        """Whether no more edits should be tried, but for a last one."""
        return self.work < 0

    def judged(self) -> Trial | None:
        """The verdict on the code as it is now. None if it has a side effect that it had not."""
        effort = 1 if self.judge.references.is_costly(self.samples[0]) else EFFORT
        if (trial := self._retrial(self.judge.subject.origin, effort)) is None:
            return None
        subject = trial.judge.subject
        with suppress(UserCodeError):
            same = all(
                keeps_value(s, subject.value(copied(s.point.arguments))) for s in self.samples
            )
            same = same and self._adds_to_buffers(subject) <= self.adds_to_buffers
            if same and self._changes_arguments(subject, False) <= self.changes_arguments:
                return trial
        return None

    def risk(self, trial: Trial, edits: list[Candidate]) -> Risk | None:
        """What speaks against edits that are in force, and with which the check has passed."""
        judge, self.counterexample = trial.judge, None
        if lost := self.footprint.lost_in(Footprint.of(judge, self.samples)):
            return lost
        if risk := self._narrowness(judge, edits):
            return risk
        codes = [each.code for each in trial.verdict.warnings]
        if judge.subject.guessed and Code.UNREACHED_BRANCH in codes:
            return Risk("the inputs were guessed, and a piece was not reached", is_final=True)
        return None

    def widens_series(self, trial: Trial, edit: Candidate) -> Risk | None:
        """Whether an edit of a test gives a series values that the exact formula had right.

        The verdict allows for a series' truncation, so it cannot tell. No edit may be in force.
        """
        node, parents = edit.node, edit.source.parents
        while isinstance(node := parents.get(node), ast.expr) and type(node) is not ast.Compare:
            pass
        for each in trial.judge.comparisons if isinstance(node, ast.Compare) else ():
            size, error = np.abs(each.expected), np.abs(each.found - each.expected)
            is_off = error > TRUNCATED * size + DUST * np.nan_to_num(size).max(initial=0)
            if is_off.any() and not isinstance(old := self.judge.outcome(each.sample), Failure):
                before = self.judge.references.found(old, each.sample, each.part, each.probes)
                if np.any(is_off & (WORSE * np.abs(before - each.expected) < error)):
                    return Risk("it makes values less accurate that were right")
        return None

    def _narrowness(self, judge: Judge, edits: list[Candidate]) -> Risk | None:
        if (origin := generality.with_other_coefficients(judge)) and self._refutes(origin):
            return Risk("it is right only for the values that `inputs` fixes")
        if (origin := generality.beyond_its_bounds(judge)) and self._refutes(origin):
            return Risk("it is right only within the bounds that `inputs` gives")
        # Only a number or a name can stand in for another by coincidence.
        writers = [each for each in edits if each.fitted or newly_read(each)]
        for origin, ran in zip(
            generality.with_other_sizes(judge), self.ran_at_other_sizes, strict=True
        ):
            if writers and (self._refutes(origin) if _runs(origin) else ran):
                self.counterexample = None
                return Risk("it is right only for the shapes that were checked")
        for name, origin in generality.with_other_settings(judge) if writers else ():
            is_narrow = self._changes_value(origin) and self._refutes(origin)
            self.counterexample = None
            if is_narrow:
                return Risk(f"it is right only for the one value that `{name}` has here")
        for edit in edits:
            for name, origin in generality.with_other_arguments(judge, edit.source.definition):
                if not self._changes_value(origin):
                    is_narrow = edit.fitted or name in newly_read(edit)
                else:
                    is_narrow = self._refutes(origin)
                self.counterexample = None
                if is_narrow:
                    return Risk(f"it may be right only for the one value that `{name}` has here")
        return None

    def _refutes(self, origin: Origin) -> bool:
        """Code that declines other values is not wrong; code that gives wrong numbers is."""
        trial = self._retrial(origin)
        failure = trial.verdict.failure if trial else None
        self.counterexample = failure.sample if failure and failure.comparison else None
        return self.counterexample is not None

    def _changes_value(self, origin: Origin) -> bool:
        with suppress(UserCodeError, DstarError):
            subject = origin.subject()
            values = ((s, subject.value(copied(s.point.arguments))) for s in self.samples)
            return any(
                value.dtype.kind in "fiubc"
                and np.isfinite(value).all()
                and not keeps_value(s, value)
                for s, value in values
            )
        return False
