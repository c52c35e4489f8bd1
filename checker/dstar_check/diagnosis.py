"""From a failed verdict to the statement at fault and its repair."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

from dstar_check.blame.evidence import Allowance, Evidence, SpentError, gather
from dstar_check.blame.stages import Stage, StageEvidence, StageReader
from dstar_check.blame.suspects import Suspect, find_suspects, is_proved
from dstar_check.repair.editing import Candidate
from dstar_check.repair.fixes import keeps_lines
from dstar_check.repair.search import Lead, Search
from dstar_check.repair.verification import Verifier
from dstar_check.verdict.judge import Failure, Judge
from dstar_core.source.definitions import Definition

MOST_EDITS = 4
MOST_RANKED, MOST_VERIFIED, MOST_FOLLOWED = 12, 3, 2
COPIED = 0.6  # against an edit of what the function itself says
CLOSE = 0.35  # an edit elsewhere that costs only this much more is mentioned


@dataclass
class Fault:
    """What is known of one fault. Where no statement is certain, there are only suspects."""

    judge: Judge
    failure: Failure
    evidence: Evidence | None = None
    stages: list[Stage] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    culprit: Suspect | None = None
    edit: Candidate | None = None
    rivals: list[Candidate] = field(default_factory=list)  # edits elsewhere that would do too


@dataclass
class Diagnosis:
    faults: list[Fault]
    verified: bool = False  # with all the edits made, the derivative passes at fresh points


class Investigation:
    def __init__(
        self,
        verifier: Verifier,
        protected: Collection[Definition],
        on_lead: Callable[[Fault], None] | None = None,
    ) -> None:
        """`on_lead` is told of the first likely fault, before its edit is verified."""
        self.on_lead = on_lead
        self.verifier, self.protected, self.allowance = verifier, protected, Allowance()

    def diagnose(self, judge: Judge, failure: Failure, depth: int = 1) -> Diagnosis:
        fault = Fault(judge, failure)
        with suppress(SpentError):
            cases = gather(judge, failure)
            if cases and cases[0].wrong.any():
                fault.evidence = Evidence(judge, cases, self.allowance)
                return self._explain(fault, fault.evidence, depth)
        return Diagnosis([fault])

    def _explain(self, fault: Fault, evidence: Evidence, depth: int) -> Diagnosis:
        reader = StageReader(fault.judge, [case.sample for case in evidence.wrong_cases[:3]])
        fault.stages = reader.read()
        fault.suspects = find_suspects(evidence, fault.stages, self.protected)
        by_statement = {suspect.statement: suspect for suspect in fault.suspects}
        wrong = [s for s in fault.stages if s.miss and s.site.statement in by_statement]
        if proved := next((stage for stage in wrong[:3] if is_proved(evidence, stage)), None):
            fault.culprit = by_statement[proved.site.statement]
        search, unverified = Search(evidence, fault.suspects), list[Lead]()
        if lead := self._single_edit(fault, search, reader, unverified):
            return Diagnosis([_blamed(fault, lead)], True)
        best = Diagnosis([fault])
        first_steps = self._first_steps(fault, search, unverified, wrong)
        for lead in islice(first_steps, MOST_FOLLOWED if depth < MOST_EDITS else 0):
            with search.trials.patched(lead.candidate) as made:
                outcome = self.verifier.judged() if made and keeps_lines(lead.candidate) else None
                if outcome and outcome[1].status == "pass" and self.verifier.holds_widely():
                    return Diagnosis([_blamed(fault, lead)], True)
                if outcome and outcome[1].failure:
                    rest = self.diagnose(outcome[0], outcome[1].failure, depth + 1)
                    faults = [_blamed(replace(fault), lead), *rest.faults]
                    if rest.verified:
                        return Diagnosis(faults, True)
                    is_doubtful = lead.remaining or lead in unverified or lead.candidate.fitted
                    is_certain = lead.is_thorough or not is_doubtful
                    if best.faults[0] is fault and is_certain and not fault.culprit:
                        best = Diagnosis(faults)
        return best

    def _single_edit(
        self, fault: Fault, search: Search, reader: StageReader, unverified: list[Lead]
    ) -> Lead | None:
        """The best edit that passes at fresh points. Those that fail there go to `unverified`."""
        narrow = None  # passes only with the fixed coefficients as they are
        likeliest = fault.culprit or next(iter(fault.suspects), None)
        search.on_lead = lambda lead: self._tell(fault, lead) if lead.suspect is likeliest else None
        for leads in search.rounds():
            last = fault.culprit.order if fault.culprit else float("inf")
            ranked = _ranked(search, reader, [x for x in leads if x.suspect.order <= last])
            if ranked:
                self._tell(fault, ranked[0][1])
            for score, lead in ranked[:MOST_VERIFIED]:
                with search.trials.patched(lead.candidate) as made:
                    outcome = self.verifier.judged() if made else None
                    passes = bool(outcome and outcome[1].status == "pass")
                    is_general = passes and self.verifier.holds_widely()
                if is_general:
                    close = [other for s, other in reversed(ranked) if s < score + CLOSE]
                    rivals = {id(x.suspect): x for x in close if x.suspect is not lead.suspect}
                    fault.rivals = [each.candidate for each in rivals.values()]
                    return lead
                if passes and not lead.candidate.fitted:
                    narrow = narrow or lead
                elif outcome and not passes:
                    unverified.append(lead)
        return narrow

    def _tell(self, fault: Fault, lead: Lead) -> None:
        if self.on_lead:
            self.on_lead(_blamed(replace(fault), lead))
            self.on_lead = None

    def _first_steps(
        self, fault: Fault, search: Search, unverified: list[Lead], wrong: list[Stage]
    ) -> Iterator[Lead]:
        """Edits that mend one fault of several: a stage, a branch, or some of the entries."""
        yield from unverified[:1]
        for stage in wrong[:1]:
            own = [each for each in fault.suspects if each.statement is stage.site.statement]
            rounds = Search(StageEvidence(fault.judge, stage, self.allowance), own).rounds()
            if leads := next(filter(None, rounds), None):
                yield min(leads, key=lambda lead: lead.candidate.cost)
        partial = [x for x in search.partial if fault.culprit in (None, x.suspect)]
        yield from sorted(partial, key=lambda lead: (lead.remaining, lead.price))


def _blamed(fault: Fault, lead: Lead) -> Fault:
    fault.culprit, fault.edit = lead.suspect, lead.candidate
    return fault


def _ranked(search: Search, reader: StageReader, leads: list[Lead]) -> list[tuple[float, Lead]]:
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
    return suspect.doubt / 10 + COPIED * suspect.is_copy + suspect.order / 1e4
