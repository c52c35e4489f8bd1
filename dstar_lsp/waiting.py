"""How long a request for code actions waits for the checks that are running."""

import ast

from lsprotocol import types

from dstar_core.comments import read_comments
from dstar_lsp.checks import Checks
from dstar_lsp.documents import Snapshot

PATIENCE = 3.0  # seconds; an editor shows no actions of any extension until all have answered


async def await_fixes(checks: Checks, snapshot: Snapshot, params: types.CodeActionParams) -> None:
    """Where a fix may come, until it has come. The time limit of the check bounds that wait."""
    context = params.context
    is_menu = context.trigger_kind == types.CodeActionTriggerKind.Invoked and not context.only
    checks.publisher.menus += is_menu
    try:
        await _await_checks(checks, snapshot, params)
    finally:
        checks.publisher.menus -= is_menu


async def _await_checks(checks: Checks, snapshot: Snapshot, params: types.CodeActionParams) -> None:
    line = snapshot.place(params.text_document.uri, params.range.start)[0]
    blaming = checks.publisher.blaming(params.text_document.uri, params.range)
    for path in blaming:
        await checks.settled(path, None)
    may_be_fixed = snapshot.path in checks.asked or _is_checked(snapshot, line)
    await checks.settled(snapshot.path, None if may_be_fixed else PATIENCE)


def _is_checked(snapshot: Snapshot, line: int) -> bool:
    """Whether the line is in a function that has a mark, or that a mark names."""
    if not (found := snapshot.function_at(line)):
        return False
    node = found[1]
    marks = read_comments(snapshot.text, snapshot.path).marks
    if any(mark.definition_line == node.lineno for mark in marks):
        return True
    calls = [*(mark.call for mark in marks if not mark.definition_line), *node.decorator_list]
    names = {node.name, "derivative_of", "differentiable"}
    return any(
        getattr(each, "id", getattr(each, "attr", "")) in names
        for call in calls
        for each in ast.walk(call)
    )
