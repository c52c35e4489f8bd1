"""Trying edits of the suspects, from the likeliest slip to the least."""

import ast
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import chain, combinations, count, pairwise
from typing import Any

from dstar_check.blame.evidence import RECORDED, Evidence, SpentError, record
from dstar_check.blame.stages import Intermediate
from dstar_check.blame.suspects import FLOWS_INTO_NONE, Suspect
from dstar_check.repair.conditions import condition_edits
from dstar_check.repair.edits import Candidate, Source
from dstar_check.repair.fits import Fitter
from dstar_check.repair.integers import truncations
from dstar_check.repair.mutations import mutations
from dstar_check.repair.priors import Cost
from dstar_check.repair.removals import may_cancel, of_statement, of_statements, of_terms
from dstar_check.repair.rewrites import generated_edits
from dstar_check.repair.scopes import Frames, Scope
from dstar_check.repair.substitutions import insertions, substitutions
from dstar_check.repair.terms import syntheses
from dstar_check.repair.trials import Trials

MARGIN = 2.0  # edits that are this much less likely than one that works are still tried
OWN_MARGIN = 0.5  # the same, within one statement, where a dearer edit names no other line
REVIVES = 0.4  # in favour of an edit that reads a variable which nothing else reads
LIKELY = 2.0  # the largest doubt about a suspect of the first rounds
MOST_TWINS, MOST_JOINED = 4, 400  # edits that are tried in pairs, and joined edits in all
TWIN = 0.5  # against the same slip in expressions that differ
LAST_WORK = 5_000_000  # that judging a last edit may take, even if the search has had its share


@dataclass
class Lead:
    """An edit that has made wrong entries right."""

    suspect: Suspect
    candidate: Candidate
    remaining: int

    @property
    def is_thorough(self) -> bool:
        """Whether it is a plain slip in a statement that spoils only some of the wrong entries."""
        return (
            not self.suspect.explains_all
            and self.suspect.doubt < FLOWS_INTO_NONE
            and not self.candidate.fitted
        )

    @property
    def price(self) -> float:
        return self.suspect.doubt + self.candidate.cost


def _slip(candidate: Candidate) -> Hashable:
    """What edits of the same slip have in common, wherever they are."""
    whole = candidate.source.whole
    changes = tuple((whole[each.start : each.end], each.text) for each in candidate.splices)
    return candidate.source.definition, changes


class EditSearch:
    def __init__(
        self, evidence: Evidence, suspects: list[Suspect], stages: list[Intermediate]
    ) -> None:
        self.evidence, self.suspects, self.trials = evidence, suspects, Trials(evidence)
        self.stages = stages
        self.partial: list[Lead] = []
        self.on_lead: Callable[[Lead], None] = lambda lead: None
        self.fitter = Fitter(evidence)
        frames = Frames()
        record(evidence.judge, [case.sample for case in evidence.wrong_cases[:RECORDED]], frames)
        sources = {each: Source(each) for each in {s.site.definition for s in suspects}}
        self._places = {
            s.statement: (
                sources[s.site.definition],
                s.statement,
                Scope(evidence, s.site, frames.first.get(s.statement, {})),
            )
            for s in suspects
        }
        self._tried: set[Any] = set()
        self._alike: dict[Any, list[tuple[Suspect, Candidate]]] = defaultdict(list)
        self._has_pair = False  # two wrong factors explain what two new terms would

    def rounds(self) -> Iterator[list[Lead]]:
        """Each round's edits that make every entry right."""
        least = min((suspect.doubt for suspect in self.suspects), default=0.0)
        likely = [each for each in self.suspects if each.doubt < least + LIKELY]
        others = [each for each in self.suspects if each not in likely]
        for edits in (
            self._truncations(),
            self._simple(likely),
            self._twinned(),
            self._paired(),
            chain(self._solved(likely), self._substituted(likely)),
            self._simple(others),
            self._inserted(likely),
            chain(self._solved(others), self._substituted(others)),
        ):
            leads: list[Lead] = []
            try:
                self._try(edits, leads)
            except SpentError:
                yield leads
                return
            yield leads

    def first_plain_edit(self) -> Lead | None:
        """The cheapest mutation that makes every entry right. No number is fitted."""
        edits = [(s, each) for s in self.suspects for each in mutations(*self._places[s.statement])]
        for suspect, candidate in sorted(edits, key=lambda edit: edit[1].cost):
            if self.trials.remaining(candidate) == 0:
                return Lead(suspect, candidate, 0)
        return None

    def still_fits(self, lead: Lead) -> bool:
        """Whether an edit fits the witnesses that were found since it was tried."""
        if self.evidence.is_grown:
            with suppress(SpentError):
                return self.trials.remaining(lead.candidate) == 0
        return True

    def as_removal(self, lead: Lead) -> Lead:
        """The removal that an edit amounts to, if there is one; else the edit."""
        removals = [(lead.suspect, each) for each in of_statements(lead.candidate)]
        for moves in self.fitter.droppable():
            source, terms = moves[0].source, [each.node for each in moves]
            removals += [(self._suspect_of(terms[0], source), e) for e in of_terms(source, terms)]
        for suspect in (each for each in self.suspects if each.explains_all):
            removals += [(suspect, e) for e in of_statement(*self._places[suspect.statement][:2])]
        self.evidence.allowance.reserve(LAST_WORK)
        with suppress(SpentError):
            for suspect, removal in removals:
                is_related = may_cancel(lead.candidate, lead.suspect.statement, removal)
                if is_related and self.trials.remaining(removal) == lead.remaining:
                    return Lead(suspect, removal, lead.remaining)
        return lead

    def _suspect_of(self, node: ast.AST, source: Source) -> Suspect:
        while node not in self._places:
            node = source.parents[node]
        return next(each for each in self.suspects if each.statement is node)

    def _try(self, edits: Iterable[tuple[Suspect, Candidate]], leads: list[Lead]) -> None:
        for suspect, candidate in edits:
            key = candidate.source.definition, candidate.splices
            limit = min((lead.price for lead in leads), default=float("inf")) + MARGIN
            beaten = any(
                x.suspect is suspect and x.candidate.cost + OWN_MARGIN < candidate.cost
                for x in leads
            )
            if key in self._tried or suspect.doubt + candidate.cost > limit or beaten:
                continue
            self._tried.add(key)
            self._alike[_slip(candidate)].append((suspect, candidate))
            written = re.findall(r"[\w.]+", " ".join(splice.text for splice in candidate.splices))
            place = self._places.get(suspect.statement)
            if place and not set(written).isdisjoint(place[2].unused):
                candidate.cost -= REVIVES
            remaining = self.trials.remaining(candidate)
            if remaining:
                self.partial.append(Lead(suspect, candidate, remaining))
            elif remaining is not None:
                leads.append(Lead(suspect, candidate, 0))
                self.on_lead(leads[-1])

    def _simple(self, suspects: list[Suspect]) -> Iterator[tuple[Suspect, Candidate]]:
        """Cheapest first. Edits are dear to list, so none is made before it could be the next."""
        makers: list[tuple[float, Any]] = [
            (Cost.STRAY_MINUS, each) for each in (mutations, condition_edits)
        ]
        makers += [(Cost.NUMBER, self.fitter.fit)] * self.evidence.has_numbers
        serial = count()
        queue = sorted(
            (s.doubt + least, next(serial), s, m) for s in suspects for least, m in makers
        )
        while queue:
            *_, suspect, item = heappop(queue)
            if isinstance(item, Candidate):
                yield suspect, item
                continue
            for each in item(*self._places[suspect.statement]):
                heappush(queue, (suspect.doubt + each.cost, next(serial), suspect, each))

    def _truncations(self) -> Iterator[tuple[Suspect, Candidate]]:
        known = {each.statement: each for each in self.suspects}
        for site, candidate in truncations(self.evidence):
            yield known.get(site.statement) or Suspect(site, 0, 0.0, True, False), candidate

    def _twinned(self) -> Iterator[tuple[Suspect, Candidate]]:
        """The same slip in several places: the edits that failed alone, made together."""
        joined = []
        for edits in list(self._alike.values()):
            by_text = defaultdict(list)
            for edit in edits:
                by_text[edit[1].source.text(edit[1].node)].append(edit)
            groups = [*by_text.values(), *([edits] if len(edits) <= MOST_TWINS else [])]
            groups += map(list, combinations(edits, 2)) if len(edits) <= MOST_TWINS else []
            for group in (each for each in groups if each[1:]):
                (suspect, first), *others = sorted(group, key=lambda edit: edit[1].splices)
                splices = tuple(sorted({s for _, each in group for s in each.splices}))
                if all(a.end <= b.start for a, b in pairwise(splices)):
                    twins = tuple(each.node for _, each in others)
                    cost = first.cost + TWIN * (len(by_text) > 1)
                    joined.append(
                        (suspect, replace(first, splices=splices, cost=cost, twins=twins))
                    )
        yield from sorted(joined, key=lambda edit: edit[0].doubt + edit[1].cost)[:MOST_JOINED]

    def generated(self) -> Iterator[Lead]:
        """The last resort: generated code in place of a wrong stage, or of the result."""
        edits = generated_edits(self.evidence, self.stages, self.suspects, self._places)
        with suppress(SpentError):
            for suspect, candidate in edits:
                self.evidence.allowance.reserve(LAST_WORK)
                if self.trials.remaining(candidate) == 0:
                    yield Lead(suspect, candidate, 0)

    def _solved(self, suspects: list[Suspect]) -> Iterator[tuple[Suspect, Candidate]]:
        for suspect in suspects if self.evidence.has_numbers else ():
            if suspect.explains_all:
                place = self._places[suspect.statement]
                found = syntheses(self.evidence, *place, two_terms=not self._has_pair)
                yield from ((suspect, each) for each in sorted(found, key=lambda each: each.cost))

    def _substituted(self, suspects: list[Suspect]) -> Iterator[tuple[Suspect, Candidate]]:
        for suspect in suspects:
            if suspect.explains_all:
                yield from (
                    (suspect, each) for each in substitutions(*self._places[suspect.statement])
                )

    def _inserted(self, suspects: list[Suspect]) -> Iterator[tuple[Suspect, Candidate]]:
        whole = [each for each in suspects if each.explains_all]
        edits = [(s, each) for s in whole for each in insertions(*self._places[s.statement])]
        yield from sorted(edits, key=lambda edit: edit[0].doubt + edit[1].cost)

    def _paired(self) -> Iterator[tuple[Suspect, Candidate]]:
        """Where two numbers are wrong, an edit of one of them is half of the repair."""
        for candidate, is_whole in self.fitter.pairs():
            suspect = self._suspect_of(candidate.node, candidate.source)
            if is_whole:
                yield suspect, candidate
            else:
                self._has_pair = True
                wrong = sum(int(case.wrong.sum()) for case in self.evidence.cases)
                self.partial.append(Lead(suspect, candidate, wrong))
