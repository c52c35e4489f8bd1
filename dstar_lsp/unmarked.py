"""What the user can do with a pair that has no mark: check it, mark it, or run its script."""

import asyncio
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lsprotocol import types

from dstar_check.results import Result, is_unmatched_guess
from dstar_core.errors import DstarError
from dstar_lsp.checks import Checks
from dstar_lsp.documents import Snapshot
from dstar_lsp.marking import mark_edit
from dstar_lsp.session import Session
from dstar_lsp.suggestions import Suggestion, suggestions_in
from dstar_lsp.wording import RUN_SCRIPT

CHECK, CHECK_PAIRS, MARK = "dstar.checkDocument", "dstar.checkPairs", "dstar.markPair"
RUN, STOP = "dstar.runDocument", "dstar.stopRun"
RUN_IN_EXTENSION = "dstar.runScript"  # which saves the file, and asks for its arguments
ECHO = 10.0  # seconds in which a client reports an edit that it has made
RUN_TITLE = "Run the script and check its derivatives"


def check_command(title: str, uri: str, suggestions: list[Suggestion]) -> types.Command:
    pairs = [each.names for each in suggestions]
    return types.Command(title, CHECK_PAIRS, arguments=[{"uri": uri, "pairs": pairs}])


def mark_command(title: str, uri: str, suggestion: Suggestion, **more: str) -> types.Command:
    request = {"uri": uri, "pair": suggestion.names, "line": suggestion.guess.line, **more}
    return types.Command(title, MARK, arguments=[request])


def run_command(title: str, uri: str, session: Session) -> types.Command | None:
    """Only a file can be run, and not a notebook or a document that has never been saved."""
    if not uri.startswith("file:"):
        return None
    name = RUN_IN_EXTENSION if session.settings.status else RUN
    return types.Command(title, name, arguments=[{"uri": uri}])


def actions_at(
    checks: Checks, snapshot: Snapshot, uri: str, line: int
) -> Iterator[types.CodeAction]:
    """On a solver's call, or in either function. They are commands, so that nothing runs early."""
    outcome = checks.current(snapshot.path)
    results = outcome.results if outcome else []
    suggestions = suggestions_in(snapshot, results)
    called = [each for each in suggestions if each.is_called_at(line)]
    here = called or [each for each in suggestions if each.is_defined_at(line)]
    commands: list[types.Command | None] = []
    for each in (each for each in here if each.can_be_marked):
        function, derivative = each.names
        title = f"Mark {derivative} as a derivative of {function}"
        if function == derivative != "<lambda>":
            title = f"Mark {function} as returning its own derivative"
        commands.append(mark_command(title, uri, each))
    needs_run = bool(called)
    for each in here:
        own = each.results_among(results, snapshot.path)
        needs_run |= any(map(is_out_of_reach, own))
        title = (
            "Check {1} against {0}" if len(set(each.names)) > 1 else "Check the derivative in {0}"
        )
        title = title if each.names[0] else "Check {1}"
        commands += [] if own else [check_command(title.format(*each.names), uri, [each])]
    commands += [run_command(RUN_TITLE, uri, checks.session)] * needs_run
    for command in {each.title: each for each in commands if each}.values():
        yield types.CodeAction(command.title, types.CodeActionKind.Refactor, command=command)
    for each in (each for each in here if each.can_be_marked and not called):
        if name := checked_at(each.results_among(results, snapshot.path), snapshot, line):
            title = "Replace with generated code"
            command = mark_command(title, uri, each, replacing=name)
            yield types.CodeAction(title, types.CodeActionKind.Refactor, command=command)
            return


def checked_at(results: list[Result], snapshot: Snapshot, line: int) -> str | None:
    """The function on a line, if a check has shown it to be an unmarked derivative of another."""
    name, node = snapshot.function_at(line) or (None, None)
    own = (e for e in results if node and (e.file, e.line) == (snapshot.path, node.lineno))
    found = (each for each in own if each.discovery and each.function != each.derivative)
    return name if any(each.status in ("pass", "fail") for each in found) else None


def is_out_of_reach(result: Result) -> bool:
    """Whether it could not be run at the arguments that the text shows."""
    reasons = (each.message for each in result.findings)
    return is_unmatched_guess(result) and any("cannot be checked" in each for each in reasons)


async def check_document(checks: Checks, uri: str) -> None:
    """All of its pairs, with a mark or without."""
    if snapshot := _runnable(checks, uri):
        checks.asked.search(snapshot.path)
        if await _check_now(checks, snapshot) == []:
            hint = f" If the script builds one as it runs, use {RUN_SCRIPT}."
            message = f"dstar found no derivative in {Path(snapshot.path).name}."
            message += hint * (checks.session.settings.status and uri.startswith("file:"))
            checks.session.show(message, types.MessageType.Info)


async def check_pairs(checks: Checks, request: dict[str, Any]) -> None:
    """Check these `pairs` from now on, and show the wrong line if there is one."""
    if snapshot := _runnable(checks, request["uri"]):
        pairs = [(function, derivative) for function, derivative in request["pairs"]]
        checks.asked.add(snapshot.path, pairs)
        results = await _check_now(checks, snapshot) or []
        derivatives = {derivative for _, derivative in pairs}
        own = [each for each in suggestions_in(snapshot, results) if each.names[1] in derivatives]
        chosen = [result for each in own for result in each.results_among(results, snapshot.path)]
        await show_fault(checks.session, chosen)


async def mark_pair(checks: Checks, request: dict[str, Any]) -> bool:
    """Whether the document now has the mark."""
    session, (function, derivative) = checks.session, request["pair"]
    if snapshot := _runnable(checks, request["uri"]):
        writing = mark_edit(checks, snapshot, (function, derivative), request["line"])
        try:
            edit = await session.with_progress(f"dstar: marking {derivative}", writing)
        except DstarError as error:
            session.show(f"dstar cannot mark `{derivative}`: {error.message}")
        else:
            params = types.ApplyWorkspaceEditParams(edit)
            answer = await session.server.workspace_apply_edit_async(params)
            return bool(answer.applied) and await _changes(checks, snapshot)
    return False


async def _changes(checks: Checks, snapshot: Snapshot) -> bool:
    """A client may answer that it has made an edit before it sends the new text."""
    for _ in range(int(ECHO / 0.02)):
        if checks.documents.open.get(snapshot.path) is not snapshot:
            return True
        await asyncio.sleep(0.02)
    return False


async def show_fault(session: Session, results: list[Result]) -> None:
    """Put the cursor on the first wrong line, where its quick fix is."""
    failed = (each for each in results if each.status == "fail")
    errors = [each for result in failed for each in result.findings if each.severity == "error"]
    if errors and session.supports("window.show_document.support"):
        where = session.documents.locate(errors[0].span)
        cursor = types.Range(where.range.start, where.range.start)
        params = types.ShowDocumentParams(where.uri, take_focus=True, selection=cursor)
        await session.server.window_show_document_async(params)


def _runnable(checks: Checks, uri: str) -> Snapshot | None:
    snapshot = checks.documents.containing(uri)
    if snapshot and not snapshot.tree:
        message = f"dstar cannot check {Path(snapshot.path).name} while it has a syntax error."
        checks.session.show(message, types.MessageType.Warning)
        return None
    return snapshot


async def _check_now(checks: Checks, snapshot: Snapshot) -> list[Result] | None:
    """None if the user has cancelled the check, or has gone on typing."""
    checks.discard(snapshot.path)
    checks.schedule(snapshot.path)
    outcome = await checks.settled(snapshot.path, None)
    return outcome.results if outcome and outcome.snapshot is snapshot else None
