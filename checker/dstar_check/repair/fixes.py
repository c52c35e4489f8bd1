"""Merging successive edits into one fix of the original files."""

from collections.abc import Iterator
from itertools import groupby

from dstar_check.repair.edits import Candidate
from dstar_check.results import Edit, Fix

LONGEST_TITLE = 100  # characters of a line that the title of a fix quotes


def keeps_lines(candidate: Candidate) -> bool:
    return candidate.applied().count("\n") == candidate.source.whole.count("\n")


def fix_from(candidates: list[Candidate], risk: str | None) -> Fix:
    """Every candidate but the last must keep its lines where they are."""
    changed: dict[tuple[str, int], tuple[str, str]] = {}  # by file and line: old and new text
    for candidate in candidates:
        source, lines = candidate.source, candidate.source.definition.lines
        first = source.whole.count("\n", 0, min(s.start for s in candidate.splices))
        last = source.whole.count("\n", 0, max(s.end for s in candidate.splices))
        text = candidate.applied(source.line_starts[first], source.line_starts[last + 1])
        new = [line + "\n" for line in text.split("\n")[:-1]]
        new = new if keeps_lines(candidate) else [text] + [""] * (last - first)
        for line, now in enumerate(new, first):
            key = source.definition.file, line + 1
            changed[key] = changed.get(key, (lines[line],))[0], now
    edits = list(_edits({key: both for key, both in changed.items() if both[0] != both[1]}))
    shown = [new.strip() for _, (old, new) in sorted(changed.items()) if old != new and new.strip()]
    short = len(shown) == 1 and len(shown[0]) <= LONGEST_TITLE and "\n" not in shown[0]
    is_generated = any(each.is_generated for each in candidates)
    long = (
        "Put generated code in its place"
        if is_generated
        else f"Change {len(shown)} line{'s' * bool(shown[1:])}"
    )
    description = f"Change to `{shown[0]}`" if short else long
    return Fix(description, edits, risk is None, risk, is_generated)


def _edits(changed: dict[tuple[str, int], tuple[str, str]]) -> Iterator[Edit]:
    runs = groupby(enumerate(sorted(changed)), key=lambda each: (each[1][0], each[1][1] - each[0]))
    for _, run in runs:
        keys = [key for _, key in run]
        old, new = ("".join(changed[key][side] for key in keys) for side in (0, 1))
        head = _shared(old[:-1], new[:-1])
        tail = _shared(old[head:][::-1], new[head:][::-1])
        file, line = keys[0]
        start, end = (_position(old[:offset], line) for offset in (head, len(old) - tail))
        yield Edit(file, *start, *end, new[head : len(new) - tail])


def _position(before: str, line: int) -> tuple[int, int]:
    return line + before.count("\n"), len(before.rpartition("\n")[2]) + 1


def _shared(a: str, b: str) -> int:
    """The length of the common beginning."""
    return next(
        (i for i, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b))
    )
