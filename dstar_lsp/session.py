"""The state of one connection, which every feature shares."""

import asyncio
import uuid
from collections.abc import Awaitable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from lsprotocol import types
from pygls.exceptions import JsonRpcException
from pygls.lsp.server import LanguageServer

from dstar_check.configuration import Configuration, read_configuration
from dstar_core.errors import DstarError
from dstar_lsp.documents import Documents
from dstar_lsp.settings import Settings

T = TypeVar("T")
PATIENCE = 0.7  # seconds of work before a progress report is worth showing


class Session:
    def __init__(self, server: LanguageServer) -> None:
        self.server, self.settings = server, Settings()
        self.documents = Documents(server.workspace)
        root = server.workspace.root_path
        self.folder = root if root and Path(root).is_dir() else None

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
        return self.settings.python or self.project(path).python

    def show(self, message: str, kind: types.MessageType = types.MessageType.Error) -> None:
        self.server.window_show_message(types.ShowMessageParams(kind, message))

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
