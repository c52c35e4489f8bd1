"""The findings for a failed verdict: choosing the form of the pair in which to seek the fault."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

from dstar_check.blame.stages import Intermediate
from dstar_check.checks.diagnosis import Diagnosis, Fault, Investigation
from dstar_check.checks.explanation import explain
from dstar_check.checks.exposure import exposed, interpreted
from dstar_check.checks.glance import glance
from dstar_check.checks.libraries import is_installed, point_into_library
from dstar_check.checks.short_loops import blame_in_few_steps
from dstar_check.repair.generality import around_its_point
from dstar_check.repair.verification import RepairVerifier, retrial
from dstar_check.results import Finding
from dstar_check.verdict.judge import Failure, Judge
from dstar_check.verdict.projections import recovered
from dstar_core.errors import DstarError
from dstar_core.source.definitions import Definition

OnLead = Callable[[list[Finding]], None]


def symptoms_of(judge: Judge, failure: Failure) -> list[Finding]:
    """What is wrong, without a search for the line."""
    return explain(Diagnosis([Fault(judge, failure)]))


def causes_of(
    judge: Judge,
    failure: Failure,
    seed: int,
    protected: Collection[Definition],
    on_lead: OnLead | None,
    stages: list[Intermediate] | None = None,
) -> list[Finding]:
    """The lines at fault, with their repair. `on_lead` hears of the likely line early.

    With the `stages` at the failing sample, it first hears of a guess from that sample alone.
    The search runs on plain Python in place of compiled code, and around a point that is fixed.
    """
    origin = around_its_point(judge)
    judge.watcher.of(failure.sample)
    with exposed(judge.subject, list(judge.watcher.entered.values())) as was_compiled:
        if was_compiled:
            origin = (origin or judge.subject.origin).with_functions(interpreted)
        again = retrial(origin, seed) if origin else None
        if again and again.verdict.failure:
            judge, failure, stages = again.judge, again.verdict.failure, None
        elif was_compiled:  # it fails only as it is compiled, where no edit can be tried
            return symptoms_of(judge, failure)
        return _investigate(judge, failure, seed, protected, on_lead, stages)


def _investigate(
    judge: Judge,
    failure: Failure,
    seed: int,
    protected: Collection[Definition],
    on_lead: OnLead | None,
    stages: list[Intermediate] | None,
) -> list[Finding]:
    verifier = RepairVerifier(judge, seed)
    is_costly = judge.references.is_costly(judge.samples[0])
    if is_costly and (findings := blame_in_few_steps(judge, verifier, protected)):
        return findings
    if lifted := _before_projection(judge, failure, seed):
        findings = explain(Investigation(verifier, protected).diagnose(*lifted))
        findings[0].notes.append("the entries are those of the Hessian before its projection")
        return findings
    listener = (lambda fault: on_lead(explain(Diagnosis([fault])))) if on_lead else None
    if listener and stages and (guess := glance(judge, failure, stages, protected)):
        listener(guess)
    findings = explain(Investigation(verifier, protected, listener).diagnose(judge, failure))
    if is_installed(judge.subject.written[1]) and not findings[0].fix:
        point_into_library(findings[0], judge.subject, seed)
    return findings


def _before_projection(judge: Judge, failure: Failure, seed: int) -> tuple[Judge, Failure] | None:
    """The failure with the clamp undone, so that each slip shows in its own entries."""
    subject, comparison = judge.subject, failure.comparison
    if not (subject.projected and comparison and comparison.part.kind == "hessian"):
        return None
    sample, part, probes = comparison.sample, comparison.part, comparison.probes
    recovery = recovered(
        subject, sample, lambda result: judge.references.found(result, sample, part, probes), 1.0
    )
    if recovery.hessian is None or recovery.has_other_clamps:
        return None
    with suppress(DstarError):
        lifted = Judge(replace(subject, projected=False, is_lifted=True), seed)
        if found := lifted.decide().failure:
            return lifted, found
    return None
