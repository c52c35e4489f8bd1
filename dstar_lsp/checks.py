"""When files are checked, and what is published of the results."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from lsprotocol import types

from dstar_check.results import Result
from dstar_check.worker.process import Worker
from dstar_check.worker.requests import FileReport, check_file
from dstar_core.comments import may_carry_marks
from dstar_lsp.asked import Asked
from dstar_lsp.diagnostics import ByUri, diagnostics_of
from dstar_lsp.documents import Snapshot
from dstar_lsp.relevance import Basis, moved
from dstar_lsp.session import Session
from dstar_lsp.workers import Lane

_WORST_FIRST = ("fail", "error", "inconclusive", "pass")


@dataclass
class Outcome:
    snapshot: Snapshot  # to which the results' positions refer
    results: list[Result]
    bases: dict[str, Basis]
    counts: "asyncio.Task[dict[str, tuple[int, int | None]]] | None" = None


class Checks:
    def __init__(self, session: Session) -> None:
        self.session, self.documents = session, session.documents
        self.lane = Lane(session.folder)
        self.asked = Asked()
        self.outcomes: dict[str, Outcome] = {}
        self.on_outcome: Callable[[Snapshot], None] = lambda snapshot: None
        self._published: dict[str, ByUri] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def touched(self, path: str, event: str) -> None:
        """A file was opened, changed or saved: look again at it, and at all that may use it."""
        settings = self.session.settings
        may_run = settings.run == "change" or (settings.run == "save" and event != "change")
        delay = settings.debounce / 1000 if event == "change" else 0.0
        for other in self.documents.open:
            known = self.outcomes.get(other)
            is_running = other in self._tasks and not self._tasks[other].done()
            failed_to_load = known and any(not each.derivative for each in known.results)
            if other == path or is_running or failed_to_load or (known and path in known.bases):
                self.schedule(other, delay, may_run or (is_running and other != path))

    def schedule(self, path: str, delay: float = 0.0, may_run: bool = True) -> None:
        self._cancel(path)
        self._tasks[path] = asyncio.ensure_future(self._refresh(path, delay, may_run))

    def discard(self, path: str) -> None:
        """Drop the results, so that the next look at the file runs it."""
        self._cancel(path)
        if (outcome := self.outcomes.pop(path, None)) and outcome.counts:
            outcome.counts.cancel()

    def adopt(self, outcome: Outcome) -> None:
        """Show the results of a run of the script, in place of the file's own check."""
        self.discard(path := outcome.snapshot.path)
        self.outcomes[path] = outcome
        self._publish(path, outcome.results)
        self.on_outcome(outcome.snapshot)

    def forget(self, path: str) -> None:
        self.asked.forget(path)
        self.discard(path)
        self._publish(path, [])
        del self._published[path]

    def _cancel(self, path: str) -> None:
        if task := self._tasks.pop(path, None):
            task.cancel()

    def current(self, path: str) -> Outcome | None:
        outcome = self.outcomes.get(path)
        return outcome if outcome and outcome.snapshot is self.documents.open.get(path) else None

    def reliable_results(self) -> list[Result]:
        """Of the files that have not changed, and whose helpers have not, since their check."""
        idle = [
            path for path in self.outcomes if path not in self._tasks or self._tasks[path].done()
        ]
        return [result for each in filter(None, map(self.current, idle)) for result in each.results]

    async def settled(self, path: str, patience: float | None) -> Outcome | None:
        """The outcome for the present text, waiting for a check that is under way."""
        if task := self._tasks.get(path):
            await asyncio.wait([task], timeout=patience)
        return self.current(path)

    async def _refresh(self, path: str, delay: float, may_run: bool) -> None:
        await asyncio.sleep(delay)
        snapshot, old = self.documents.open[path], self.outcomes.get(path)
        others = [self.documents.get(file) for file in (old.bases if old else ()) if file != path]
        if not snapshot.tree or any(each.is_typed_in and not each.tree for each in others):
            self._publish(path, [])
        elif old and self._move(old, [snapshot, *others]):
            self._publish(path, old.results)
        elif may_run and (may_carry_marks(snapshot.text) or path in self.asked):
            self._status(snapshot, "checking", "checking")
            try:
                title = f"dstar: checking {Path(path).name}"
                await self.session.with_progress(title, self._run(snapshot))
            except asyncio.CancelledError:
                self._status(snapshot, "idle", "not checked")
                raise
        else:
            self.outcomes.pop(path, None)
            self._publish(path, [])

    def _move(self, outcome: Outcome, snapshots: list[Snapshot]) -> bool:
        """Whether the outcome still holds. If so, it now refers to the present lines."""
        old = outcome.bases
        new = {each.path: Basis.of(each, old[each.path].names) for each in snapshots}
        is_settled = all(each.derivative for each in outcome.results)  # else a file may be missing
        if not is_settled or any(new[file].lines != old[file].lines for file in new):
            return False
        outcome.results = moved(outcome.results, old, new)
        outcome.snapshot, outcome.bases = snapshots[0], new
        return True

    async def _run(self, snapshot: Snapshot) -> None:
        path, session, started = snapshot.path, self.session, time.monotonic()
        opened, loop = dict(self.documents.open), asyncio.get_running_loop()
        texts = self.documents.texts
        options = self.asked.options(path)
        options |= {"seed": session.project(path).seed, "stages": True, "leads": True}

        def job(worker: Worker, is_cancelled: Callable[[], bool]) -> FileReport:
            def show(results: list[Result]) -> None:
                if not is_cancelled() and self.documents.open.get(path) is snapshot:
                    self._publish(path, results)

            return check_file(
                *(worker, path, texts, options, session.settings.timeout),
                is_cancelled=is_cancelled,
                on_lead=lambda results: loop.call_soon_threadsafe(show, results),
            )

        report = await self.lane.run(session.python(path), path, job)
        self.asked.learn(path, report.results)
        ran = {file: opened.get(file) or self.documents.get(file) for file in report.files}
        bases = {file: Basis.of(each, report.files[file]) for file, each in ran.items()}
        if (old := self.outcomes.get(path)) and old.counts:
            old.counts.cancel()
        self.outcomes[path] = Outcome(snapshot, report.results, bases)
        session.log(f"checked {path} in {time.monotonic() - started:.2f} s")
        is_half_typed = any(each.is_typed_in and not each.tree for each in ran.values())
        self._publish(path, [] if is_half_typed else report.results)
        self.on_outcome(snapshot)

    def _publish(self, path: str, results: list[Result]) -> None:
        snapshot, before = self.documents.open.get(path), self._published.get(path, {})
        self._published[path] = diagnostics_of(results, self.documents)
        own = [piece.uri for piece in snapshot.pieces] if snapshot else []
        versions = {p.uri: p.version for each in self.documents.open.values() for p in each.pieces}
        for uri in dict.fromkeys([*own, *before, *self._published[path]]):
            found = [d for each in self._published.values() for d in each.get(uri, [])]
            unique = list({(str(each.range), each.code): each for each in reversed(found)}.values())
            params = types.PublishDiagnosticsParams(uri, unique[::-1], versions.get(uri))
            self.session.server.text_document_publish_diagnostics(params)
        if snapshot:
            statuses = [each.status for each in results]
            worst = next((each for each in _WORST_FIRST if each in statuses), "idle")
            text = f"{statuses.count('pass')} of {len(statuses)} pass" if statuses else "no checks"
            self._status(snapshot, worst, text)

    def _status(self, snapshot: Snapshot, state: str, text: str) -> None:
        for piece in snapshot.pieces if self.session.settings.status else ():
            status = {"uri": piece.uri, "state": state, "text": text}
            self.session.server.protocol.notify("dstar/status", status)
