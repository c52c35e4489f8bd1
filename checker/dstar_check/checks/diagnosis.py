"""From a failed verdict to the statement at fault and its repair."""

import ast
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

from dstar_check.blame.evidence import Allowance, Evidence, SpentError, gather, record
from dstar_check.blame.hooks import Recording
from dstar_check.blame.stages import Intermediate, StageEvidence, StageReader
from dstar_check.blame.suspects import Suspect, find_suspects, is_proved
from dstar_check.codes import Code
from dstar_check.repair.buffers import clearings, kept_stores
from dstar_check.repair.defaults import aligned_defaults
from dstar_check.repair.edits import Candidate
from dstar_check.repair.fixes import keeps_lines
from dstar_check.repair.safety import Risk, risk_of_edit
from dstar_check.repair.search import EditSearch, Lead
from dstar_check.repair.trials import Patcher
from dstar_check.repair.verification import RepairVerifier
from dstar_check.verdict.judge import Failure, Judge
from dstar_core.source.definitions import Definition

MOST_EDITS = 4
MOST_RANKED, MOST_VERIFIED, MOST_FOLLOWED = 12, 4, 2
COPIED = 0.6  # against an edit of what the function itself says
OF_DOUBT, OF_ORDER = 0.1, 1e-4  # among edits that work, these only break ties
CLOSE = 0.35  # an edit elsewhere that costs only this much more is mentioned


@dataclass
class Fault:
    """What is known of one fault. Where no statement is certain, there are only suspects."""

    judge: Judge
    failure: Failure
    evidence: Evidence | None = None
    stages: list[Intermediate] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    culprit: Suspect | None = None
    edit: Candidate | None = None
    rivals: list[Candidate] = field(default_factory=list)  # edits elsewhere that would do too


@dataclass
class Diagnosis:
    faults: list[Fault]
    verified: bool = False  # with all the edits made, the derivative passes at fresh points
    risk: Risk | None = None  # why those edits are unsafe


class Investigation:
    def __init__(
        self,
        verifier: RepairVerifier,
        protected: Collection[Definition],
        on_lead: Callable[[Fault], None] | None = None,
    ) -> None:
        """`on_lead` is told of the first likely fault, before its edit is verified."""
        self.on_lead = on_lead
        self.verifier, self.protected, self.allowance = verifier, protected, Allowance()

    def diagnose(
        self, judge: Judge, failure: Failure, made: tuple[Candidate, ...] = ()
    ) -> Diagnosis:
        """The edits that were `made` for earlier faults are in force."""
        fault = Fault(judge, failure)
        if failure.drifts:
            fault.edit = aligned_defaults(judge.subject, failure.drifts)
            return Diagnosis([fault], fault.edit is not None)
        if failure.code in (Code.STALE_STATE, Code.NOT_REPEATABLE):
            return self._clear_buffers(fault, made)
        with suppress(SpentError):
            cases = gather(judge, failure)
            self.verifier.work -= judge.work if made else 0
            if cases[0].wrong.any():
                fault.evidence = Evidence(judge, cases, self.allowance)
                return self._explain(fault, fault.evidence, made)
        return Diagnosis([fault])

    def _clear_buffers(self, fault: Fault, made: tuple[Candidate, ...]) -> Diagnosis:
        recording = record(fault.judge, fault.judge.samples, Recording())
        own = fault.judge.subject.derivative_source
        entered = [each for each in recording.entered if each not in self.protected]
        entered.sort(key=lambda each: each is not own)
        for candidate in islice(clearings(entered), MOST_RANKED):
            with Patcher(recording.entered).patched(candidate) as is_made:
                trial = self.verifier.judged() if is_made else None
                if trial and trial.passes:
                    risk = self.verifier.risk(trial, [*made, candidate])
                    if fault.failure.code == Code.NOT_REPEATABLE:
                        risk = risk or Risk("the results may be meant to add up between calls")
                    fault.edit = candidate
                    return Diagnosis([fault], True, risk)
        for definition in entered:
            for _, statement in kept_stores(definition)[:1]:
                fault.failure.span = fault.failure.span or definition.span(statement)
        return Diagnosis([fault])

    def _explain(self, fault: Fault, evidence: Evidence, made: tuple[Candidate, ...]) -> Diagnosis:
        reader = StageReader(fault.judge, [case.sample for case in evidence.wrong_cases[:3]])
        fault.stages = reader.read()
        fault.suspects = find_suspects(evidence, fault.stages, self.protected)
        by_statement = {suspect.statement: suspect for suspect in fault.suspects}
        wrong = [s for s in fault.stages if s.miss and s.site.statement in by_statement]
        if proved := next((stage for stage in wrong[:3] if is_proved(evidence, stage)), None):
            fault.culprit = by_statement[proved.site.statement]
        search, unverified = EditSearch(evidence, fault.suspects, fault.stages), list[Lead]()
        best = self._single_edit(fault, search, reader, made, unverified) or Diagnosis([fault])
        if _is_settled(best):
            return best
        first_steps = self._first_steps(fault, search, unverified, wrong)
        for lead in islice(first_steps, MOST_FOLLOWED if len(made) + 1 < MOST_EDITS else 0):
            if self.verifier.is_spent:
                break
            lead = search.as_removal(lead)
            own_risk = risk_of_edit(lead.suspect, lead.candidate, evidence, [])
            with search.trials.patched(lead.candidate) as is_made:
                trial = self.verifier.judged() if is_made and keeps_lines(lead.candidate) else None
                if trial and trial.passes:
                    rest = Diagnosis([], True, self.verifier.risk(trial, [*made, lead.candidate]))
                elif trial and trial.verdict.failure:
                    rest = self.diagnose(
                        trial.judge, trial.verdict.failure, (*made, lead.candidate)
                    )
                else:
                    continue
            faults = [_blamed(replace(fault), lead), *rest.faults]
            whole = Diagnosis(faults, rest.verified, own_risk or rest.risk)
            is_rewrite = any(each.edit and each.edit.is_generated for each in faults)
            if _is_settled(whole) and not (best.verified and whole.risk) and not is_rewrite:
                return whole
            is_doubtful = lead.remaining or lead in unverified or lead.candidate.fitted
            is_certain = (lead.is_thorough or not is_doubtful) and not fault.culprit
            if best.faults[0] is fault and not best.verified and (is_certain or rest.verified):
                best = whole
        for lead in islice(search.generated(), 0 if best.verified or made else MOST_FOLLOWED):
            if (found := self._verify(fault, search, lead, made, []))[1]:
                return found[1]
        return best

    def _single_edit(
        self,
        fault: Fault,
        search: EditSearch,
        reader: StageReader,
        made: tuple[Candidate, ...],
        unverified: list[Lead],
    ) -> Diagnosis | None:
        """The best edit that passes at fresh points. Those that fail there go to `unverified`."""
        unsafe = None
        likeliest = fault.culprit or next(iter(fault.suspects), None)
        search.on_lead = lambda lead: self._tell(fault, lead) if lead.suspect is likeliest else None
        for leads in search.rounds():
            last = fault.culprit.order if fault.culprit else float("inf")
            ranked = _ranked(search, reader, [x for x in leads if x.suspect.order <= last])
            if ranked:
                self._tell(fault, ranked[0][1])
            # What refutes one edit becomes a witness, and spares the verifying of its like.
            fitting = (each for each in ranked if search.still_fits(each[1]))
            for score, lead in islice(fitting, MOST_VERIFIED):
                close = [other for s, other in reversed(ranked) if s < score + CLOSE]
                rivals = {
                    id(x.suspect): x.candidate for x in close if x.suspect is not lead.suspect
                }
                fails, found = self._verify(fault, search, lead, made, list(rivals.values()))
                if found and _is_settled(found):
                    return unsafe if unsafe and found.risk else found
                unverified += [lead] * fails
                unsafe = unsafe or found
                if self.verifier.is_spent:
                    return unsafe
        return unsafe

    def _verify(
        self,
        fault: Fault,
        search: EditSearch,
        lead: Lead,
        made: tuple[Candidate, ...],
        rivals: list[Candidate],
    ) -> tuple[bool, Diagnosis | None]:
        """Whether the check still fails with an edit, and the diagnosis if it passes."""
        lead = search.as_removal(lead)
        with search.trials.patched(lead.candidate) as is_made:
            trial = self.verifier.judged() if is_made else None
            if not trial:
                return False, None
            risk = self.verifier.risk(trial, [*made, lead.candidate]) if trial.passes else None
        failure = trial.verdict.failure
        if witness := failure.sample if failure else risk and self.verifier.counterexample:
            search.evidence.add_witness(witness)
        if not trial.passes:
            return True, None
        risk = risk or self.verifier.widens_series(trial, lead.candidate)
        own_risk = risk_of_edit(lead.suspect, lead.candidate, search.evidence, rivals)
        risk = next((e for e in (own_risk, risk) if e and e.is_final), own_risk or risk)
        return False, Diagnosis([_blamed(replace(fault, rivals=rivals), lead)], True, risk)

    def _tell(self, fault: Fault, lead: Lead) -> None:
        if self.on_lead:
            self.on_lead(_blamed(replace(fault), lead))
            self.on_lead = None

    def _first_steps(
        self, fault: Fault, search: EditSearch, unverified: list[Lead], wrong: list[Intermediate]
    ) -> Iterator[Lead]:
        """Edits that mend one fault of several: a stage, a piece, or some of the entries."""
        yield from unverified[:1]
        for stage in wrong[:1]:
            own = [each for each in fault.suspects if each.statement is stage.site.statement]
            rounds = EditSearch(StageEvidence(fault.judge, stage, self.allowance), own, []).rounds()
            if leads := next(filter(None, rounds), None):
                yield min(leads, key=lambda lead: lead.candidate.cost)
        partial = [x for x in search.partial if fault.culprit in (None, x.suspect)]
        yield from sorted(partial, key=lambda lead: (lead.remaining, lead.price))


def _is_settled(diagnosis: Diagnosis) -> bool:
    """Whether the search can end: the repair is safe, or no other could be."""
    return diagnosis.verified and (diagnosis.risk is None or diagnosis.risk.is_final)


def _blamed(fault: Fault, lead: Lead) -> Fault:
    """Generated code for the whole result mends any fault, so it says nothing of the line."""
    is_result = lead.candidate.is_generated and isinstance(lead.suspect.statement, ast.Return)
    if not (is_result and fault.suspects[1:]):
        fault.culprit = lead.suspect
    fault.edit = lead.candidate
    return fault


def _ranked(search: EditSearch, reader: StageReader, leads: list[Lead]) -> list[tuple[float, Lead]]:
    """The cheapest edit wins, less the credit for stages that it makes right; then the earliest."""
    cheapest = sorted(leads, key=lambda lead: lead.price)[:MOST_RANKED]
    credits: dict[int, float] = {}
    for lead in cheapest if len({id(lead.suspect) for lead in cheapest}) > 1 else ():
        if id(lead.suspect) not in credits:
            with search.trials.patched(lead.candidate):
                credits[id(lead.suspect)] = sum(stage.credit for stage in reader.read())
    scored = [
        (lead.candidate.cost - credits.get(id(lead.suspect), 0.0) + _prior(lead.suspect), lead)
        for lead in cheapest
    ]
    return sorted(scored, key=lambda each: each[0])


def _prior(suspect: Suspect) -> float:
    return OF_DOUBT * suspect.doubt + COPIED * suspect.is_copy + OF_ORDER * suspect.order
