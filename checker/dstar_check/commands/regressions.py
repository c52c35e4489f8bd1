"""Comparing the checks from before an edit with those from after it."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from dstar_check.commands.run import Target
from dstar_check.files.sources import shown
from dstar_check.results import Result
from dstar_check.worker.requests import FileReport

Reports = dict[Target, FileReport]
_OUTCOMES = {
    "fail": "would fail",
    "inconclusive": "would be inconclusive",
    "error": "could not be checked",
}


class CheckId(NamedTuple):
    """Names a check in a way that outlasts edits, which move its lines."""

    target: Target
    function: str | None
    derivative: str | None
    repeat: int  # among the checks of the same names


def by_id(reports: Mapping[Target, FileReport]) -> dict[CheckId, Result]:
    checks: dict[CheckId, Result] = {}
    seen = Counter[object]()
    for target, report in reports.items():
        for result in report.results:
            names = target, result.function, result.derivative
            checks[CheckId(*names, seen[names])] = result
            seen[names] += 1
    return checks


def regression(before: Mapping[CheckId, Result], after: Mapping[CheckId, Result]) -> str | None:
    """What got worse, if anything did, in words that follow "with it, "."""
    for check in {**after, **before}:
        old, new = before.get(check), after.get(check)
        if harm := _harm(old, new):
            file = shown(check.target.file)
            return (
                f"`{check.derivative}` in {file} {harm}" if check.derivative else f"{file} {harm}"
            )
    return None


def _harm(old: Result | None, new: Result | None) -> str | None:
    if new is None:
        return "would no longer be checked" if old and old.derivative else None
    if old is None:
        return _OUTCOMES.get(new.status)
    if old.status != new.status:
        is_better = new.status == "inconclusive" and old.status != "pass"
        return None if is_better else _OUTCOMES.get(new.status)
    if new.status == "pass" and (codes := _codes(new) - _codes(old)):
        return f"would get the warning `{min(codes)}`"
    if new.status == "fail" and _edits_needed(new) > _edits_needed(old):
        return "would be further from right"
    return None


def _codes(result: Result) -> set[str]:
    return {finding.code for finding in result.findings}


def _edits_needed(result: Result) -> float:
    """The number of lines that its safe repair changes."""
    fixes = (each.fix for each in result.findings if each.fix and each.fix.safe)
    sizes = (len({(edit.file, edit.line) for edit in fix.edits}) for fix in fixes)
    return min(sizes, default=float("inf"))
