"""Blame in a long simulation: a fault in a loop's body already shows after a few steps.

Cutting loops can also break right code, so a diagnosis counts only if its repair passes at full
length.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from dstar_check.checks.diagnosis import Investigation
from dstar_check.checks.explanation import explain
from dstar_check.repair.verification import RepairVerifier, Trial, retrial
from dstar_check.results import Finding
from dstar_check.subjects.subject import Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.verdict.judge import Judge
from dstar_core.inputs.paths import copied
from dstar_core.source.definitions import Definition, innermost

LONG, SHORT = 24, 6  # steps


class _Shortener:
    """Stands in for `range` in the modules of a pair, while the search lasts.

    It cannot be a hook: code takes only one set of hooks at a time, and the search needs that for
    its own probes. Most trial edits also run with no hooks at all, which is several times faster.
    """

    def __init__(self, subject: Subject) -> None:
        found = (getattr(innermost(f), "__globals__", {}) for f in subject.written)
        self.modules = {id(each): each for each in found if "range" not in each}
        self.is_on, self.has_cut = True, False

    def __call__(self, *bounds: int) -> range:
        """The lowest indices stay, so that a backward loop still retraces the forward one."""
        steps = range(*bounds)
        if not self.is_on or len(steps) <= LONG:
            return steps
        self.has_cut = True
        return steps[:SHORT] if steps.step > 0 else steps[-SHORT:]

    @contextmanager
    def installed(self) -> Iterator[None]:
        for module in self.modules.values():
            module["range"] = self
        try:
            yield
        finally:
            for module in self.modules.values():
                del module["range"]


class _AtBothLengths(RepairVerifier):
    def __init__(
        self, short: Judge, seed: int, full: RepairVerifier, shortener: _Shortener
    ) -> None:
        super().__init__(short, seed)
        self.full, self.shortener = full, shortener

    def judged(self) -> Trial | None:
        trial = super().judged()
        if not (trial and trial.passes):
            return trial
        self.shortener.is_on = False
        try:
            whole = self.full.judged()
        finally:
            self.shortener.is_on = True
        return trial if whole and whole.passes else None


def blame_in_few_steps(
    judge: Judge, full: RepairVerifier, protected: Collection[Definition]
) -> list[Finding] | None:
    """None unless the pair has long loops, and cutting them leads to a repair."""
    shortener = _Shortener(judge.subject)
    with shortener.installed():
        with suppress(UserCodeError):
            judge.subject.value(copied(judge.samples[0].point.arguments))
        short = retrial(judge.subject.origin, full.seed) if shortener.has_cut else None
        if not (short and short.verdict.failure):
            return None
        verifier = _AtBothLengths(short.judge, full.seed, full, shortener)
        diagnosis = Investigation(verifier, protected).diagnose(short.judge, short.verdict.failure)
        findings = explain(diagnosis) if diagnosis.verified else None
    for finding in findings or ():
        finding.notes.append(f"these numbers are for loops cut to {SHORT} steps")
    return findings
