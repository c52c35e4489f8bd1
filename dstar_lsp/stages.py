"""Hover, go to definition and inlay hints on the intermediates of a derivative."""

import re
from dataclasses import dataclass

from lsprotocol import types

from dstar_check.reports.text import told_apart
from dstar_check.results import StageScore, is_unfinished
from dstar_core.errors import Span
from dstar_lsp.carrying import unchanged_lines
from dstar_lsp.checks import Checks
from dstar_lsp.outcomes import Outcome

_MARKS = {"right": "✓", "wrong": "✗ should be"}


@dataclass(frozen=True)
class Stage:
    score: StageScore
    outcome: Outcome
    is_current: bool


def stage_at(checks: Checks, params: types.HoverParams | types.DefinitionParams) -> Stage | None:
    """The latest binding of the name under the cursor. After an edit, as it was last checked."""
    snapshot = checks.documents.containing(params.text_document.uri)
    if snapshot is None:
        return None
    line, column = snapshot.place(params.text_document.uri, params.position)
    words = re.finditer(r"(?:self\.)?\w+", "".join(snapshot.lines[line - 1 : line]))
    name = next((each[0] for each in words if each.start() < column <= each.end() + 1), None)
    found = []
    for outcome in checks.outcomes.values():
        if not (then := outcome.sources.get(snapshot.path)):
            continue
        kept = unchanged_lines(then, snapshot)
        old_line = max((old for old, new in kept.items() if new <= line), default=0)
        if not (function := then.function_at(old_line)):
            continue
        scores = [
            each
            for result in outcome.results
            for each in result.stages
            if (each.name, each.span.file) == (name, snapshot.path)
            and function[1].lineno <= each.span.line <= old_line + (kept[old_line] != line)
        ]
        latest = max(scores, key=lambda each: each.span.line, default=None)
        if latest and latest.span.line in kept:  # else its own line has been edited
            found.append(Stage(latest, outcome, outcome.holds(checks.documents)))
    return max(found, key=lambda each: each.is_current, default=None)


def describe(stage: Stage) -> types.Hover:
    score = stage.score
    if score.error is None:
        parts = [f"`{score.name}` is paired with no stage of the function."]
    else:
        claim = "is" if score.status == "right" else "**is wrong**: it should be"
        rows = ["| | expected | found |", "| --- | ---: | ---: |"]
        for each in score.entries:
            values = f"{each.expected + 0.0:.6g}", f"{each.found + 0.0:.6g}"
            values = values if score.status == "right" else told_apart(each.expected, each.found)
            rows.append("| `{}` | {} | {} |".format(each.name, *values))
        heading = f"`{score.name}` {claim} `{score.meaning}`."
        parts = [heading, "\n".join(rows), f"Relative error: {score.error:.1e}."]
    parts += ["This is from the last check. The code has changed since."] * (not stage.is_current)
    return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, "\n\n".join(parts)))


def origin_of(stage: Stage, checks: Checks) -> types.Location | None:
    """The value that the stage differentiates, where it stands now."""
    if not (origin := stage.score.origin):
        return None
    now = checks.documents.get(origin.file)
    lines = unchanged_lines(stage.outcome.sources.get(origin.file, now), now)
    if origin.line not in lines or origin.end_line not in lines:
        return None
    first, last = lines[origin.line], lines[origin.end_line]
    return checks.documents.locate(Span(origin.file, first, origin.column, last, origin.end_column))


async def verdicts(checks: Checks, params: types.InlayHintParams) -> list[types.InlayHint]:
    """At the end of each finished line of an unfinished derivative."""
    uri = params.text_document.uri
    snapshot = checks.documents.containing(uri)
    outcome = await checks.settled(snapshot.path, None) if snapshot else None
    if not (snapshot and outcome and outcome.snapshot is snapshot):
        return []
    labels: dict[int, dict[str, None]] = {}
    for result in filter(is_unfinished, outcome.results):
        for each in result.stages:
            is_copy = each.status == "right" and each.meaning == each.name
            if each.status in _MARKS and each.span.file == snapshot.path and not is_copy:
                label = f"{_MARKS[each.status]} {each.meaning}"
                labels.setdefault(each.span.line, {})[label] = None
    hints = []
    for line, own in labels.items():
        end = len(snapshot.lines[line - 1]) + 1
        where = snapshot.locate(Span(snapshot.path, line, end, line, end))
        is_asked = params.range.start.line <= where.range.end.line <= params.range.end.line
        if where.uri == uri and is_asked:
            hints.append(types.InlayHint(where.range.end, "  ".join(own), padding_left=True))
    return hints
