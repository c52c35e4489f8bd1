"""A first guess at the line, from one sample, which the editor shows while the search goes on."""

from collections.abc import Collection
from contextlib import suppress

from dstar_check.blame.evidence import Allowance, Evidence, SpentError, case_from
from dstar_check.blame.stages import Intermediate, unpaired_inputs
from dstar_check.blame.suspects import find_suspects
from dstar_check.checks.diagnosis import Fault
from dstar_check.repair.search import EditSearch
from dstar_check.verdict.judge import Failure, Judge
from dstar_core.source.definitions import Definition

WORK = 1_000_000  # a hundredth of what the search may take


def glance(
    judge: Judge, failure: Failure, stages: list[Intermediate], protected: Collection[Definition]
) -> Fault | None:
    """Where the first wrong stage reads unpaired ones, a plain slip tells which is at fault."""
    wrong = next((each for each in stages if each.miss), None)
    if not (wrong and failure.comparison and (unpaired := unpaired_inputs(wrong, stages))):
        return None
    case, allowance = case_from(judge, failure.sample, [failure.comparison]), Allowance(WORK)
    if not case.wrong.any():
        return None
    with suppress(SpentError):
        evidence = Evidence(judge, [case], allowance)
        among = {each.site.statement for each in (wrong, *unpaired)}
        suspects = find_suspects(evidence, stages, protected, among)
        if lead := EditSearch(evidence, suspects, stages).first_plain_edit():
            return Fault(judge, failure, evidence, stages, suspects, lead.suspect, lead.candidate)
    return None
