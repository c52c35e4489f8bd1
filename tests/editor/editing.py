"""A client that opens and edits documents as an editor does."""

import asyncio
import re
import sys
from pathlib import Path

from lsprotocol import types
from pytest_lsp import ClientServerConfig, client_capabilities

CONFIG = ClientServerConfig(server_command=[sys.executable, "-m", "dstar_lsp"])
COURSE = (Path(__file__).parents[2] / "examples" / "course.py").read_text()
PAIR = "def f(x):\n    return x**2\n# dstar: derivative_of(f)\ndef df(x):\n    return 2 * x\n"
WRONG = PAIR.replace("2 * x", "3 * x")
CODECS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2)}


class Editor:
    def __init__(self, client, folder):
        self.client, self.folder = client, folder
        self.texts, self.versions, self.published = {}, {}, []
        self.statuses, self.roots = [], []

    async def start(self, profile="visual-studio-code", encoding="utf-16", **settings):
        capabilities = client_capabilities(profile)
        capabilities.general = types.GeneralClientCapabilities(position_encodings=[encoding])
        self.encoding = encoding
        # lsprotocol would read an action that has a command as a bare command.
        converter = self.client.protocol._converter
        converter.register_structure_hook(
            types.Command | types.CodeAction,
            lambda data, _: converter.structure(data, types.CodeAction),
        )
        features = self.client.protocol.fm.features
        features[types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS] = self.published.append
        features[types.WORKSPACE_APPLY_EDIT] = self._apply_for_server
        features[types.WORKSPACE_CODE_LENS_REFRESH] = lambda params: None
        features[types.WORKSPACE_INLAY_HINT_REFRESH] = lambda params: None
        features["dstar/status"] = self.statuses.append
        params = types.InitializeParams(
            capabilities, root_uri=self.folder.as_uri(), initialization_options=settings
        )
        params.workspace_folders = [types.WorkspaceFolder(self.uri(e), e) for e in self.roots]
        await self.client.initialize_session(params)
        return self

    def uri(self, name):
        return (self.folder / name).as_uri()

    def document(self, name):
        return types.TextDocumentIdentifier(self.uri(name))

    def open(self, name, text):
        (self.folder / name).write_bytes(text.encode())
        self.texts[self.uri(name)], self.versions[self.uri(name)] = text, 1
        item = types.TextDocumentItem(self.uri(name), "python", 1, text)
        self.client.text_document_did_open(types.DidOpenTextDocumentParams(item))

    def change(self, name, text):
        self._change(self.uri(name), text)

    def _change(self, uri, text):
        self.texts[uri] = text
        self.versions[uri] += 1
        document = types.VersionedTextDocumentIdentifier(uri=uri, version=self.versions[uri])
        change = types.TextDocumentContentChangeWholeDocument(text)
        self.client.text_document_did_change(types.DidChangeTextDocumentParams(document, [change]))

    async def until(self, condition):
        async with asyncio.timeout(60):
            while not (found := condition()):
                await asyncio.sleep(0.01)
        return found

    async def diagnostics(self, name, wanted=lambda found: True):
        """Those of the present version, once they are as wanted and no longer provisional."""
        uri = self.uri(name)

        def latest():
            own = [each for each in self.published if each.uri == uri][-1:]
            own = [
                e for e in own if not any("provisional" in (d.data or ()) for d in e.diagnostics)
            ]
            return [e for e in own if e.version == self.versions.get(uri) and wanted(e.diagnostics)]

        return list((await self.until(latest))[0].diagnostics)

    async def status(self, name, state):
        """Its text, once the latest status is in this state."""

        def latest():
            own = [each for each in self.statuses if each.uri == self.uri(name)][-1:]
            return [each.text for each in own if each.state == state]

        return (await self.until(latest))[0]

    def at(self, name, text, occurrence=-1):
        """The document and the position at the end of some text in it."""
        end = list(re.finditer(re.escape(text), self.text(name)))[occurrence].end()
        lines = self.text(name)[:end].split("\n")
        position = types.Position(len(lines) - 1, len(lines[-1]))
        return {"text_document": self.document(name), "position": position}

    async def actions(self, name, line):
        cursor = types.Position(line - 1, 4)
        context = types.CodeActionContext([])
        params = types.CodeActionParams(self.document(name), types.Range(cursor, cursor), context)
        found = await self.client.text_document_code_action_async(params)
        return {action.title: action for action in found}

    async def perform(self, action):
        if not action.edit and not action.command:
            action = await self.client.code_action_resolve_async(action)
        if action.edit:
            self.apply(action.edit)
        if command := action.command:
            params = types.ExecuteCommandParams(command.command, arguments=command.arguments)
            await self.client.workspace_execute_command_async(params)

    def _apply_for_server(self, params):
        self.apply(params.edit)
        return types.ApplyWorkspaceEditResult(True)

    def offset(self, uri, position):
        lines = [*re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", self.texts[uri]), ""]
        codec, width = CODECS[self.encoding]
        before = lines[position.line].encode(codec)[: position.character * width].decode(codec)
        return sum(map(len, lines[: position.line])) + len(before)

    def underlined(self, name, where):
        uri = self.uri(name)
        return self.texts[uri][self.offset(uri, where.start) : self.offset(uri, where.end)]

    def apply(self, edit):
        changes = dict(edit.changes or {})
        for each in edit.document_changes or ():
            uri, version = each.text_document.uri, each.text_document.version
            assert version in (None, self.versions[uri]), "the edit is for another version"
            changes[uri] = each.edits
        for uri, edits in changes.items():
            text = self.texts[uri]
            for each in sorted(edits, key=lambda each: each.range.start, reverse=True):
                start, end = self.offset(uri, each.range.start), self.offset(uri, each.range.end)
                text = text[:start] + each.new_text + text[end:]
            self._change(uri, text)

    def text(self, name):
        return self.texts[self.uri(name)]

    def save(self, name):
        (self.folder / name).write_bytes(self.text(name).encode())
        self.client.text_document_did_save(types.DidSaveTextDocumentParams(self.document(name)))
