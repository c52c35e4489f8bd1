"""dstar's checks held against the lists."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from benchmarks.packages.runs import Check, Run

_PAIR = re.compile(r"(?:(?P<function>\S+) -> )?(?P<derivative>\S+)(?: at line (?P<line>\d+))?")


@dataclass(frozen=True)
class Verdict:
    pair: str
    is_right: bool
    status: str  # dstar's, or "not found"

    @property
    def is_true(self) -> bool:
        return self.status == ("pass" if self.is_right else "fail")


def _parts(pair: str) -> re.Match[str]:
    if not (found := _PAIR.fullmatch(pair)):
        raise ValueError(f"pairs.toml: cannot read the pair {pair!r}")
    return found


def _is_of(check: Check, pair: str, run: Run) -> bool:
    """A second derivative may be held against the listed function, or against its first."""
    function, derivative, line = _parts(pair).groups()
    if line and check["line"] != int(line):
        return False
    if not function:
        return f"{check['derivative']}.".startswith(f"{derivative}.")
    kin = (each for each in map(_parts, run.right + run.wrong) if each["function"] == function)
    names = {function, *(each["derivative"] for each in kin)}
    return check["derivative"] == derivative and check["function"] in names


def verdicts(run: Run, checks: list[Check]) -> Iterator[Verdict]:
    for pair in run.right + run.wrong:
        found = {each["status"] for each in checks if _is_of(each, pair, run)}
        order = ("fail", "error", "inconclusive", "pass")
        yield Verdict(pair, pair in run.right, next((s for s in order if s in found), "not found"))


def false_alarms(run: Run, checks: list[Check]) -> list[Check]:
    """Every failure but those of the wrong pairs, be its pair listed or not."""
    failed = (each for each in checks if each["status"] == "fail")
    return [each for each in failed if not any(_is_of(each, pair, run) for pair in run.wrong)]
