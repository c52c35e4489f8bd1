"""The installed language server, on a file as an editor on Windows would send it."""

import asyncio
import sys
from pathlib import Path

import pytest_lsp
from lsprotocol import types
from portable import RIGHT, WRONG

SERVER = pytest_lsp.ClientServerConfig([str(Path(sys.executable).with_name("dstar-lsp"))])


@pytest_lsp.fixture(config=SERVER)
async def client(lsp_client: pytest_lsp.LanguageClient):
    yield
    await asyncio.wait_for(lsp_client.shutdown_session(), 120)


async def test_a_fault_is_shown_and_its_fix_clears_it(client, project):
    text = WRONG.replace("\n", "\r\n")
    file = project.write("Users/xavier/modèle θ.py", text)
    uri = file.as_uri()
    if drive := file.drive:  # VS Code spells it so
        uri = uri.replace(drive, f"{drive[0].lower()}%3A", 1)
    capabilities = pytest_lsp.client_capabilities("visual-studio-code")
    client.protocol.fm.features[types.WORKSPACE_CODE_LENS_REFRESH] = lambda params: None

    async def errors_on(lines):
        """A first verdict may stand on the `def`, until the wrong line is found."""
        while True:
            found = client.diagnostics.get(uri, [])
            found = [e for e in found if e.severity == types.DiagnosticSeverity.Error]
            if [each.range.start.line for each in found] == lines:
                return found
            await asyncio.sleep(0.05)

    async with asyncio.timeout(300):
        start = types.InitializeParams(capabilities, root_uri=project.folder.as_uri())
        await client.initialize_session(start)
        item = types.TextDocumentItem(uri, "python", 1, text)
        client.text_document_did_open(types.DidOpenTextDocumentParams(item))
        (error,) = await errors_on([6])

        document, context = types.TextDocumentIdentifier(uri), types.CodeActionContext([error])
        actions = await client.text_document_code_action_async(
            types.CodeActionParams(document, error.range, context)
        )
        edit = next(each.edit for each in actions if each.edit)
        changes = {e.text_document.uri: e.edits for e in edit.document_changes or ()}
        (change,) = (edit.changes or changes)[uri]
        lines, start, end = text.splitlines(True), change.range.start, change.range.end
        line = lines[start.line]
        lines[start.line] = line[: start.character] + change.new_text + line[end.character :]
        assert "".join(lines) == RIGHT.replace("\n", "\r\n")

        version = types.VersionedTextDocumentIdentifier(uri=uri, version=2)
        whole = types.TextDocumentContentChangeWholeDocument("".join(lines))
        client.text_document_did_change(types.DidChangeTextDocumentParams(version, [whole]))
        await errors_on([])
