"""Hover and go to definition on the intermediates of a derivative."""

import re

from lsprotocol import types

from dstar_check.results import StageScore
from dstar_lsp.checks import Checks
from dstar_lsp.documents import Snapshot


def stage_at(
    checks: Checks, params: types.HoverParams | types.DefinitionParams
) -> StageScore | None:
    """The latest binding of the name under the cursor. While a check runs, of the last results."""
    snapshot = checks.documents.containing(params.text_document.uri)
    if snapshot is None:
        return None
    line, column = snapshot.place(params.text_document.uri, params.position)
    words = re.finditer(r"(?:self\.)?\w+", "".join(snapshot.lines[line - 1 : line]))
    name = next((each[0] for each in words if each.start() < column <= each.end() + 1), None)
    function = snapshot.function_at(line)
    first = function[1].lineno if function else line
    found = [
        stage
        for outcome in checks.outcomes.values()
        for result in outcome.results
        for stage in result.stages
        if stage.name == name
        and stage.span.file == snapshot.path
        and first <= stage.span.line <= line
        and _is_in_place(stage, snapshot, outcome.snapshot)
    ]
    return max(found, key=lambda stage: stage.span.line, default=None)


def _is_in_place(stage: StageScore, now: Snapshot, then: Snapshot) -> bool:
    where = slice(stage.span.line - 1, stage.span.line)
    return then.path != now.path or now.lines[where] == then.lines[where]


def describe(stage: StageScore) -> types.Hover:
    if stage.error is None:
        text = f"`{stage.name}` is paired with no stage of the function."
    else:
        claim = "is" if stage.status == "right" else "**is wrong**: it should be"
        text = (
            f"`{stage.name}` {claim} `{stage.meaning}`.\n\nSize: expected {stage.expected:.6g}, "
            f"found {stage.found:.6g}. Relative error: {stage.error:.1e}."
        )
    return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, text))
