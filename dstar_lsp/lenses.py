"""The line above each derivative: its verdict, and its cost beside that of generated code."""

import asyncio

from lsprotocol import types

from dstar_check.codes import Code
from dstar_check.results import Result
from dstar_check.worker.requests import count_operations
from dstar_core.errors import Span
from dstar_lsp.checks import Checks, Outcome
from dstar_lsp.documents import Piece, Snapshot
from dstar_lsp.workers import Lane

CHECK = "dstar.checkDocument"
PATIENCE = 3.0  # seconds that a verdict waits for the counts
_VERDICTS = {
    "pass": "✓ passes",
    "fail": "✗ fails",
    "inconclusive": "? inconclusive",
    "error": "! not checked",
}


class Lenses:
    def __init__(self, checks: Checks) -> None:
        self.checks, self.session = checks, checks.session
        self.lane = Lane(self.session.folder)
        self._answered: dict[str, tuple[Piece, ...]] = {}  # the versions that the client has
        checks.on_outcome = self._refresh

    def _refresh(self, snapshot: Snapshot) -> None:
        """A client asks again by itself after an edit, but not after a check of the same text."""
        is_outdated = self._answered.pop(snapshot.path, None) == snapshot.pieces
        if is_outdated and self.session.supports("workspace.code_lens.refresh_support"):
            self.session.server.workspace_code_lens_refresh(None)

    async def of(self, uri: str) -> list[types.CodeLens]:
        snapshot = self.session.documents.containing(uri)
        outcome = await self.checks.settled(snapshot.path, None) if snapshot else None
        if outcome is None or not outcome.results:
            self._answered |= {snapshot.path: snapshot.pieces} if snapshot else {}
            return []
        counting = outcome.counts = outcome.counts or asyncio.ensure_future(self._count(outcome))
        await asyncio.wait([counting], timeout=PATIENCE)
        self._answered[outcome.snapshot.path] = outcome.snapshot.pieces
        counts = counting.result() if counting.done() and not counting.cancelled() else {}
        lenses = []
        for result in outcome.results:
            where = outcome.snapshot.locate(Span(result.file, result.line, 1, result.line, 1))
            if result.derivative and result.file == outcome.snapshot.path and where.uri == uri:
                title = _title(result, counts.get(result.derivative))
                command = types.Command(title, CHECK, arguments=[uri])
                lenses.append(types.CodeLens(where.range, command))
        return lenses

    async def _count(self, outcome: Outcome) -> dict[str, tuple[int, int | None]]:
        session, path, texts = self.session, outcome.snapshot.path, self.session.documents.texts
        if not any(each.status in ("pass", "fail") for each in outcome.results):
            return {}
        timeout, faults = session.settings.timeout, list[str]()
        counts = await self.lane.run(
            session.python(path),
            path,
            lambda worker, _: count_operations(worker, path, texts, timeout, faults.append),
        )
        for fault in faults:
            session.log(f"internal error in counting operations: {fault}")
        self._refresh(outcome.snapshot)
        return counts


def _title(result: Result, counts: tuple[int, int | None] | None) -> str:
    own = result.function == result.derivative
    if any(each.code == Code.STALE_CODE for each in result.findings):
        return f"✗ stale against {result.function}"
    title = _VERDICTS[result.status] + ("" if own else f" against {result.function}")
    if counts:
        title += f" · {counts[0]} operations" + f", D* needs {counts[1]}" * (counts[1] is not None)
    return title
