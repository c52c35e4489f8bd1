"""Showing the findings of the last check in a text that has been edited since."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import SequenceMatcher
from typing import TypeVar

from dstar_check.results import Finding, Related, Result
from dstar_lsp.documents import Snapshot

Placed = TypeVar("Placed", Finding, Related)


def unchanged_lines(then: Snapshot, now: Snapshot) -> dict[int, int]:
    """For each line that has not been edited, its old number and its new one."""
    if then is now:
        return {line: line for line in range(1, len(now.lines) + 1)}
    blocks = SequenceMatcher(None, then.lines, now.lines).get_matching_blocks()
    return {old + n: new + n for old, new, size in blocks for n in range(1, size + 1)}


def carried(
    results: list[Result], then: Mapping[str, Snapshot], now: Mapping[str, Snapshot]
) -> list[Result]:
    """Only the findings whose lines are unchanged, and without their fixes."""
    places = {file: unchanged_lines(then[file], now[file]) for file in then}

    def shifted(placed: Placed) -> Placed | None:
        if (lines := places.get(placed.file)) is None:
            return placed
        if not all(each in lines for each in range(placed.line, placed.end_line + 1)):
            return None
        return replace(placed, line=lines[placed.line], end_line=lines[placed.end_line])

    kept = []
    for result in results:
        findings = [
            replace(each, fix=None, related=[new for e in each.related if (new := shifted(e))])
            for each in (shifted(finding) for finding in result.findings)
            if each
        ]
        line = places.get(result.file, {}).get(result.line, result.line)
        kept.append(replace(result, line=line, findings=findings, stages=[]))
    return kept
