"""The command `dstar-lsp`: which handler serves which message."""

import argparse
import logging
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls.lsp.server import LanguageServer

from dstar_check.version import installed_version
from dstar_core.errors import DstarError
from dstar_lsp import actions, stages, unmarked
from dstar_lsp.checks import Checks
from dstar_lsp.completion import completions
from dstar_lsp.documents import path_of
from dstar_lsp.generator import Generator
from dstar_lsp.lenses import Lenses
from dstar_lsp.scripts import Scripts
from dstar_lsp.session import Session
from dstar_lsp.suggestions import read_ahead
from dstar_lsp.waiting import await_fixes

GENERATE = "dstar.applyGenerated"


class Server(LanguageServer):
    session: Session
    checks: Checks
    generator: Generator
    lenses: Lenses
    scripts: Scripts


_CELLS = types.NotebookDocumentFilterWithCells([types.NotebookCellLanguage("python")])
server = Server(
    "dstar",
    installed_version(),
    # Whole texts, since pygls counts a form feed as the end of a line when it applies a change.
    text_document_sync_kind=types.TextDocumentSyncKind.Full,
    notebook_document_sync=types.NotebookDocumentSyncOptions([_CELLS], save=True),
)


@server.feature(types.INITIALIZE)
def initialize(ls: Server, params: types.InitializeParams) -> None:
    ls.session = Session(ls)
    ls.session.configure(params.initialization_options)
    ls.checks, ls.generator = Checks(ls.session), Generator(ls.session)
    ls.lenses, ls.scripts = Lenses(ls.checks), Scripts(ls.checks)


@server.feature(types.WORKSPACE_DID_CHANGE_CONFIGURATION)
def did_change_configuration(ls: Server, params: types.DidChangeConfigurationParams) -> None:
    before = ls.session.settings
    ls.session.configure(params.settings)
    if ls.session.settings != before:
        ls.checks.restart()


@server.feature(types.WORKSPACE_DID_CHANGE_WORKSPACE_FOLDERS)
def did_change_folders(ls: Server, params: types.DidChangeWorkspaceFoldersParams) -> None:
    ls.checks.restart()


@server.feature(types.WORKSPACE_DID_CHANGE_WATCHED_FILES)
def did_change_files(ls: Server, params: types.DidChangeWatchedFilesParams) -> None:
    ls.checks.look_at_disk()


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
def did_open(ls: Server, params: types.DidOpenTextDocumentParams) -> None:
    ls.checks.touched(ls.session.documents.update(params.text_document.uri), "open")


@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
def did_change(ls: Server, params: types.DidChangeTextDocumentParams) -> None:
    ls.checks.touched(ls.session.documents.update(params.text_document.uri), "change")


@server.feature(types.TEXT_DOCUMENT_DID_SAVE)
def did_save(ls: Server, params: types.DidSaveTextDocumentParams) -> None:
    ls.checks.touched(path_of(params.text_document.uri), "save")


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def did_close(ls: Server, params: types.DidCloseTextDocumentParams) -> None:
    _close(ls, params.text_document.uri)


@server.feature(types.NOTEBOOK_DOCUMENT_DID_OPEN)
def did_open_notebook(ls: Server, params: types.DidOpenNotebookDocumentParams) -> None:
    uri, cells = params.notebook_document.uri, params.cell_text_documents
    ls.checks.touched(ls.session.documents.update_notebook(uri, cells), "open")


@server.feature(types.NOTEBOOK_DOCUMENT_DID_CHANGE)
def did_change_notebook(ls: Server, params: types.DidChangeNotebookDocumentParams) -> None:
    cells = params.change.cells or types.NotebookDocumentCellChanges()
    opened = (cells.structure.did_open if cells.structure else None) or ()
    uri, changes = params.notebook_document.uri, cells.text_content or ()
    path = ls.session.documents.update_notebook(uri, opened, changes)
    ls.checks.touched(path, "change")


@server.feature(types.NOTEBOOK_DOCUMENT_DID_SAVE)
def did_save_notebook(ls: Server, params: types.DidSaveNotebookDocumentParams) -> None:
    ls.checks.touched(path_of(params.notebook_document.uri), "save")


@server.feature(types.NOTEBOOK_DOCUMENT_DID_CLOSE)
def did_close_notebook(ls: Server, params: types.DidCloseNotebookDocumentParams) -> None:
    _close(ls, params.notebook_document.uri)


def _close(ls: Server, uri: str) -> None:
    ls.session.documents.close(path_of(uri))
    ls.checks.forget(path_of(uri))
    ls.checks.touched(path_of(uri), "change")  # those that use it now see it as it is on disk


_KINDS = [types.CodeActionKind.QuickFix, types.CodeActionKind.Refactor]


@server.feature(
    types.TEXT_DOCUMENT_CODE_ACTION, types.CodeActionOptions(_KINDS, resolve_provider=True)
)
async def code_action(ls: Server, params: types.CodeActionParams) -> list[types.CodeAction]:
    uri, documents = params.text_document.uri, ls.session.documents
    snapshot = documents.containing(uri)
    if snapshot is None:
        return []
    await read_ahead(snapshot)
    await await_fixes(ls.checks, snapshot, params)
    if documents.containing(uri) is not snapshot:
        return []
    results = ls.checks.reliable_results()
    first, last = (snapshot.place(uri, each)[0] for each in (params.range.start, params.range.end))
    found = [
        *actions.quick_fixes(results, snapshot, range(first, last + 1), documents),
        *unmarked.actions_at(ls.checks, snapshot, uri, first),
    ]
    if not unmarked.checked_at(results, snapshot, first):
        found += actions.generating([r for r in results if not r.discovery], snapshot, uri, first)
    if any(action.data for action in found) and ls.session.settings.run != "request":
        ls.generator.lane.prepare(ls.session.python(snapshot.path), snapshot.path)
    resolved = ls.session.supports("text_document.code_action.resolve_support.properties") or ()
    for action in found:
        if action.kind == types.CodeActionKind.QuickFix:
            action.diagnostics = [d for d in params.context.diagnostics if d.source == "dstar"]
        if not (action.edit or action.command) and "edit" not in resolved:
            action.command = types.Command(action.title, GENERATE, arguments=[action.data])
    only = params.context.only
    return [action for action in found if not only or action.kind in only]


@server.feature(types.CODE_ACTION_RESOLVE)
async def resolve_action(ls: Server, action: types.CodeAction) -> types.CodeAction:
    if action.data and not action.edit:
        action.edit, action.command = await _generated(ls, action.data), None
    return action


@server.command(GENERATE)
async def apply_generated(ls: Server, request: Any) -> None:
    if edit := await _generated(ls, request):
        await ls.workspace_apply_edit_async(types.ApplyWorkspaceEditParams(edit))


async def _generated(ls: Server, request: Any) -> types.WorkspaceEdit | None:
    try:
        return await ls.generator.edit(request)
    except DstarError as error:
        place = f"{Path(error.span.file).name}, line {error.span.line}: " if error.span else ""
        ls.session.show(f"dstar cannot generate this derivative. {place}{error.message}")
        return None


@server.command(unmarked.CHECK)
async def check_document(ls: Server, uri: str) -> None:
    await unmarked.check_document(ls.checks, uri)


@server.command(unmarked.CHECK_PAIRS)
async def check_pairs(ls: Server, request: Any) -> None:
    await unmarked.check_pairs(ls.checks, request)


@server.command(unmarked.MARK)
async def mark_pair(ls: Server, request: Any) -> None:
    """Generated code takes its inputs from a mark, so `replacing` writes that first."""
    if await unmarked.mark_pair(ls.checks, request) and (name := request.get("replacing")):
        await apply_generated(ls, {"uri": request["uri"], "function": name, "replacing": True})


@server.command(unmarked.RUN)
async def run_document(ls: Server, request: Any) -> None:
    await ls.scripts.run(request)


@server.command(unmarked.STOP)
def stop_run(ls: Server, *_: Any) -> None:
    ls.scripts.stop()


@server.feature(types.TEXT_DOCUMENT_CODE_LENS)
async def code_lens(ls: Server, params: types.CodeLensParams) -> list[types.CodeLens]:
    return await ls.lenses.of(params.text_document.uri)


@server.feature(types.TEXT_DOCUMENT_HOVER)
def hover(ls: Server, params: types.HoverParams) -> types.Hover | None:
    stage = stages.stage_at(ls.checks, params)
    return stages.describe(stage) if stage else None


@server.feature(types.TEXT_DOCUMENT_DEFINITION)
def definition(ls: Server, params: types.DefinitionParams) -> types.Location | None:
    stage = stages.stage_at(ls.checks, params)
    return stages.origin_of(stage, ls.checks) if stage else None


@server.feature(types.TEXT_DOCUMENT_INLAY_HINT)
async def inlay_hint(ls: Server, params: types.InlayHintParams) -> list[types.InlayHint]:
    return await stages.verdicts(ls.checks, params)


@server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(list(':(="{')))
def completion(ls: Server, params: types.CompletionParams) -> list[types.CompletionItem]:
    uri = params.text_document.uri
    snapshot = ls.session.documents.containing(uri)
    return completions(snapshot, *snapshot.place(uri, params.position)) if snapshot else []


@server.feature(types.SHUTDOWN)
def shutdown(ls: Server, params: None) -> None:
    for path in ls.session.documents.open:
        ls.checks.discard(path)
    _end_workers()


def _end_workers() -> None:
    if hasattr(server, "scripts"):
        server.scripts.stop()
    for part in ("checks", "generator", "lenses"):
        if hasattr(server, part):
            getattr(server, part).lane.close()


def main() -> None:
    parser = argparse.ArgumentParser(prog="dstar-lsp", description="dstar's language server.")
    parser.add_argument("--stdio", action="store_true", help="accepted, and always so")
    parser.parse_args()
    logging.getLogger("pygls.protocol").setLevel(logging.ERROR)  # it warns of late cancellations
    logging.getLogger("pygls.workspace").setLevel(logging.CRITICAL)  # it objects to cells' ranges
    try:
        server.start_io()
    finally:
        _end_workers()
