"""The state of one connection, which every feature shares."""

import asyncio
import os
import uuid
from collections.abc import Awaitable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from lsprotocol import types
from pygls.exceptions import JsonRpcException
from pygls.lsp.server import LanguageServer

from dstar_check.configuration import Configuration, read_configuration
from dstar_check.files.stamps import identity_of
from dstar_core.errors import DstarError
from dstar_lsp.documents import Documents, path_of
from dstar_lsp.settings import Root, Settings
from dstar_lsp.wording import for_editor

T = TypeVar("T")
PATIENCE = 0.7  # seconds of work before a progress report is worth showing


class Session:
    def __init__(self, server: LanguageServer) -> None:
        self.server, self.settings = server, Settings()
        has_versions = bool(self.supports("workspace.workspace_edit.document_changes"))
        self.documents = Documents(server.workspace, has_versions)

    def folder(self, path: str) -> str | None:
        """The root of the workspace in which a file's code runs: its own, else the first."""
        workspace = self.server.workspace
        uris = [each.uri for each in workspace.folders.values()] or [workspace.root_uri or ""]
        paths = (path_of(each) for each in uris if each.startswith("file:"))
        roots = [each for each in paths if os.path.isdir(each)]
        by_identity = {identity_of(each): each for each in reversed(roots)}
        above = (*Path(path).parents, *Path(os.path.realpath(path)).parents)
        own = (by_identity.get(identity_of(str(each))) for each in above)
        return next(filter(None, own), roots[0] if roots else None)

    def supports(self, capability: str) -> Any:
        found: Any = self.server.client_capabilities
        for name in capability.split("."):
            found = getattr(found, name, None)
        return found

    def configure(self, given: object) -> None:
        self.settings, complaints = self.settings.updated(given)
        for complaint in complaints:
            self.show(complaint)

    def project(self, path: str) -> Configuration:
        """The command line reports mistakes in `pyproject.toml`; here it may be half typed."""
        try:
            return read_configuration(Path(path).parent)
        except DstarError:
            return Configuration(Path(path).parent)

    def python(self, path: str) -> str | None:
        """None leaves the choice to the active environment and the nearest `.venv`."""
        folder = self.folder(path)
        roots = self.settings.roots if folder else ()
        own = (e for e in roots if identity_of(path_of(e.uri)) == identity_of(folder or ""))
        root = next(own, Root(""))
        if chosen := root.python or self.settings.python:
            inside = os.path.join(folder or "", chosen)
            return inside if os.path.exists(inside) else chosen
        has_venv = any((each / ".venv").is_dir() for each in Path(path).parents)
        return self.project(path).python or (None if has_venv else root.fallback or None)

    def setup_files(self, path: str) -> list[str]:
        """Those that decide how a file is checked, whether or not they exist."""
        names = "pyproject.toml", ".venv/pyvenv.cfg"
        return [str(folder / name) for folder in Path(path).parents for name in names]

    def show(self, message: str, kind: types.MessageType = types.MessageType.Error) -> None:
        self.server.window_show_message(types.ShowMessageParams(kind, for_editor(message)))

    def log(self, message: str) -> None:
        self.server.window_log_message(types.LogMessageParams(types.MessageType.Log, message))

    async def with_progress(self, title: str, work: Awaitable[T]) -> T:
        """Long work is shown in the client, whose user may cancel it."""
        task, progress = asyncio.ensure_future(work), self.server.work_done_progress
        token = None
        try:
            await asyncio.wait([task], timeout=PATIENCE)
            if not task.done() and self.supports("window.work_done_progress"):
                with suppress(JsonRpcException):  # a client may refuse
                    await progress.create_async(wanted := str(uuid.uuid4()))
                    token = wanted
                    progress.tokens[token].add_done_callback(lambda _: task.cancel())
                    progress.begin(token, types.WorkDoneProgressBegin(title, cancellable=True))
            return await task
        finally:
            task.cancel()
            if token:
                progress.end(token, types.WorkDoneProgressEnd())
                progress.tokens.pop(token, None)
