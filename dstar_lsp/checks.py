"""When files are checked, and what is published of the results."""

import asyncio
from dataclasses import dataclass

from lsprotocol import types
from pygls.lsp.server import LanguageServer

from dstar_check.results import Result
from dstar_check.worker.requests import check_file
from dstar_core.comments import may_carry_marks
from dstar_lsp.diagnostics import ByUri, diagnostics_of
from dstar_lsp.documents import Documents, Snapshot
from dstar_lsp.workers import Lane

DEBOUNCE = 0.3


@dataclass
class Outcome:
    snapshot: Snapshot
    results: list[Result]
    diagnostics: ByUri


class Checks:
    def __init__(self, server: LanguageServer, documents: Documents) -> None:
        self.server, self.documents = server, documents
        self.lane = Lane(server.workspace.root_path)
        self.outcomes: dict[str, Outcome] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def schedule(self, path: str, delay: float = 0.0) -> None:
        self._cancel(path)
        self._tasks[path] = asyncio.ensure_future(self._check(path, delay))

    def forget(self, path: str) -> None:
        self._cancel(path)
        if outcome := self.outcomes.pop(path, None):
            self._publish({*outcome.diagnostics})

    def _cancel(self, path: str) -> None:
        if task := self._tasks.pop(path, None):
            task.cancel()

    async def _check(self, path: str, delay: float) -> None:
        await asyncio.sleep(delay)
        snapshot, texts = self.documents.open[path], self.documents.texts
        results = []
        if snapshot.tree and may_carry_marks(snapshot.text):
            report = await self.lane.run(
                None,
                path,
                lambda worker, stop: check_file(worker, path, texts, {}, is_cancelled=stop),
            )
            results = report.results
        before = self.outcomes[path].diagnostics if path in self.outcomes else {}
        self.outcomes[path] = Outcome(snapshot, results, diagnostics_of(results, self.documents))
        self._publish(
            {*before, *self.outcomes[path].diagnostics, *(p.uri for p in snapshot.pieces)}
        )

    def _publish(self, uris: set[str]) -> None:
        versions = {p.uri: p.version for s in self.documents.open.values() for p in s.pieces}
        for uri in sorted(uris):
            found = [d for each in self.outcomes.values() for d in each.diagnostics.get(uri, [])]
            unique = list({(str(each.range), each.code): each for each in reversed(found)}.values())
            params = types.PublishDiagnosticsParams(uri, unique[::-1], versions.get(uri))
            self.server.text_document_publish_diagnostics(params)
