"""The command `dstar-lsp`: which handler serves which message."""

import argparse
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls.lsp.server import LanguageServer

from dstar_core.errors import DstarError
from dstar_lsp.checks import DEBOUNCE, Checks
from dstar_lsp.documents import Documents, path_of
from dstar_lsp.generating import generated_edit
from dstar_lsp.workers import Lane

GENERATE = "dstar.applyGenerated"


class Server(LanguageServer):
    documents: Documents
    checks: Checks
    generator: Lane

    def supports(self, capability: str) -> Any:
        found: Any = self.client_capabilities
        for name in capability.split("."):
            found = getattr(found, name, None)
        return found


# Whole texts, since pygls counts a form feed as the end of a line when it applies a change.
server = Server("dstar", "0.1.0", text_document_sync_kind=types.TextDocumentSyncKind.Full)


@server.feature(types.INITIALIZE)
def initialize(ls: Server, params: types.InitializeParams) -> None:
    ls.documents = Documents(ls.workspace)
    ls.checks, ls.generator = Checks(ls, ls.documents), Lane(ls.workspace.root_path)


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
def did_open(ls: Server, params: types.DidOpenTextDocumentParams) -> None:
    ls.checks.schedule(ls.documents.update(params.text_document.uri).path)


@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
def did_change(ls: Server, params: types.DidChangeTextDocumentParams) -> None:
    ls.checks.schedule(ls.documents.update(params.text_document.uri).path, DEBOUNCE)


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def did_close(ls: Server, params: types.DidCloseTextDocumentParams) -> None:
    ls.documents.open.pop(path_of(params.text_document.uri), None)
    ls.checks.forget(path_of(params.text_document.uri))


@server.feature(types.TEXT_DOCUMENT_CODE_ACTION, types.CodeActionOptions(resolve_provider=True))
def code_action(ls: Server, params: types.CodeActionParams) -> list[types.CodeAction]:
    uri = params.text_document.uri
    snapshot = ls.documents.containing(uri)
    function = snapshot and snapshot.function_at(snapshot.place(uri, params.range.start)[0])
    if not function:
        return []
    request = {"uri": uri, "function": function[0]}
    action = types.CodeAction("Generate derivative", types.CodeActionKind.Refactor, data=request)
    if "edit" not in (ls.supports("text_document.code_action.resolve_support.properties") or ()):
        action.command = types.Command(action.title, GENERATE, arguments=[request])
    return [action]


@server.feature(types.CODE_ACTION_RESOLVE)
async def resolve_action(ls: Server, action: types.CodeAction) -> types.CodeAction:
    action.edit, action.command = await _generated(ls, action.data), None
    return action


@server.command(GENERATE)
async def apply_generated(ls: Server, request: Any) -> None:
    if edit := await _generated(ls, request):
        await ls.workspace_apply_edit_async(types.ApplyWorkspaceEditParams(edit))


async def _generated(ls: Server, request: Any) -> types.WorkspaceEdit | None:
    try:
        return await generated_edit(ls.generator, ls.documents, request)
    except DstarError as error:
        place = f"{Path(error.span.file).name}, line {error.span.line}: " if error.span else ""
        message = f"dstar cannot generate this derivative. {place}{error.message}"
        ls.window_show_message(types.ShowMessageParams(types.MessageType.Error, message))
        return None


@server.feature(types.SHUTDOWN)
def shutdown(ls: Server, params: None) -> None:
    for path in list(ls.documents.open):
        ls.checks.forget(path)
    ls.checks.lane.close()
    ls.generator.close()


def main() -> None:
    parser = argparse.ArgumentParser(prog="dstar-lsp", description="dstar's language server.")
    parser.add_argument(
        "--stdio", action="store_true", help="talk on standard input and output, as always"
    )
    parser.parse_args()
    server.start_io()
