"""The text of a fault, and the summary of a run."""

import re
from collections import Counter
from dataclasses import dataclass, field

from .findings import COMPARED, FAULTS, Outcome, Verdict
from .reproductions import reproduction

# The largest shares that pass, so that a run cannot pass by refusing or by deciding nothing.
PROGRAM_LIMITS = {
    Verdict.WARNED: 0.08,
    Verdict.REFUSED: 0.2,
    Verdict.REJECTED: 0.03,
    Verdict.UNDECIDED: 0.03,
    Verdict.SKIPPED: 0.05,
}
POINT_LIMITS = {Verdict.REJECTED: 0.1, Verdict.UNDECIDED: 0.1}
# A few programs may exceed any share by chance.
SLACK = 3
REASONS_SHOWN, REASON_WIDTH = 25, 110


def fault(number: int, outcome: Outcome) -> str:
    finding, program = outcome.finding, outcome.program
    detail = " ".join(finding.detail.split())
    heading = f"# program {number} ({program.theme}) {finding.verdict.value}: {detail}"
    return f"{heading}\n{reproduction(program, finding)}"


def gist(message: str) -> str:
    """A message without its numbers, so that like ones fall together."""
    return re.sub(r"(?<!\w)-?\d[\d.e+-]*", "N", " ".join(message.split()))[:REASON_WIDTH]


def listing(title: str, messages: Counter[str]) -> list[str]:
    shown = messages.most_common(REASONS_SHOWN)
    if rest := messages.total() - sum(count for _, count in shown):
        shown.append((f"with {len(messages) - len(shown)} other messages", rest))
    return ["", title, *(f"{count:6}  {message}" for message, count in shown)] if shown else []


@dataclass
class Summary:
    programs: Counter[Verdict] = field(default_factory=Counter)
    points: Counter[Verdict] = field(default_factory=Counter)
    refusals: Counter[str] = field(default_factory=Counter)
    conditions: Counter[str] = field(default_factory=Counter)
    warnings: int = 0
    seconds: float = 0.0

    def add(self, outcome: Outcome, seconds: float) -> None:
        self.programs[outcome.finding.verdict] += 1
        self.points.update(each.verdict for each in outcome.points)
        self.warnings += outcome.warned
        self.seconds += seconds
        if outcome.finding.verdict is Verdict.REFUSED:
            self.refusals[gist(outcome.finding.detail)] += 1
        rejected = (each for each in outcome.points if each.verdict is Verdict.REJECTED)
        self.conditions.update(gist(each.detail) for each in rejected)

    def text(self) -> str:
        row, count = "{:16}{:>9}{:>9}".format, max(self.programs.total(), 1)
        shares = (
            f"{sum(counts[each] for each in COMPARED) / max(counts.total(), 1):.1%}"
            for counts in (self.programs, self.points)
        )
        return "\n".join(
            [
                row("", "programs", "points"),
                *(row(each.value, self.programs[each], self.points[each]) for each in Verdict),
                row("compared", *shares),
                "",
                f"dstar gave a warning for {self.warnings} programs",
                f"{1e3 * self.seconds / count:.0f} ms of CPU a program",
                *listing("refusals, by programs", self.refusals),
                *listing("size conditions that raised, by points", self.conditions),
            ]
        )

    def failures(self) -> list[str]:
        found = [f"{self.programs[each]} {each.value}" for each in FAULTS if self.programs[each]]
        tallies = ("programs", self.programs, PROGRAM_LIMITS), ("points", self.points, POINT_LIMITS)
        for name, counts, limits in tallies:
            for verdict, limit in limits.items():
                if counts[verdict] > limit * counts.total() + SLACK:
                    found.append(f"over {limit:.0%} of {name}: {verdict.value}")
        return found
