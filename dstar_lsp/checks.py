"""When files are checked, and which results still hold."""

import asyncio
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from dstar_check.codes import Code
from dstar_check.files.stamps import Stamp, spelling_of, stamp_of
from dstar_check.results import Result, is_unfinished
from dstar_check.worker.process import Worker
from dstar_check.worker.requests import FileReport, check_file
from dstar_core.comments import may_carry_marks
from dstar_lsp.asked import Asked
from dstar_lsp.carrying import carried
from dstar_lsp.documents import Snapshot
from dstar_lsp.outcomes import Outcome, respelt
from dstar_lsp.publishing import Publisher
from dstar_lsp.session import Session
from dstar_lsp.workers import Lane

POLL = 0.5  # seconds between looks at the disk, which not every client watches
_COMPILED = (".so", ".pyd", ".dll", ".dylib")
_SEEKING = "dstar is still looking for the line at fault"


class Checks:
    def __init__(self, session: Session) -> None:
        self.session, self.documents = session, session.documents
        self.lane, self.publisher = Lane(session.folder), Publisher(session)
        self.asked = Asked()
        self.outcomes: dict[str, Outcome] = {}  # the last of each file; see `current`
        self.on_outcome: Callable[[Snapshot], None] = lambda snapshot: None
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._uses: dict[str, list[str]] = {}  # the files that ran in the last check of each
        self._seen: dict[str, dict[str, Stamp]] = {}  # and all that it read, as last seen on disk
        self._polling: asyncio.Task[None] | None = None

    def touched(self, path: str, event: str) -> None:
        """A file was opened, changed or saved: look again at it, and at all that use it."""
        settings = self.session.settings
        may_run = settings.run == "change" or (settings.run == "save" and event != "change")
        delay = settings.debounce / 1000 if event == "change" else 0.0
        for other in self.documents.open:
            if other == path or self._may_use(other, path):
                self.schedule(other, delay, may_run or (self.is_running(other) and other != path))

    def _may_use(self, path: str, helper: str) -> bool:
        """A worker that stopped while it loaded the file has not said which others it read."""
        results = self.outcomes[path].results if path in self.outcomes else []
        codes = {finding.code for e in results if not e.derivative for finding in e.findings}
        is_unknown = not codes.isdisjoint((Code.TIMEOUT, Code.CRASH))
        return is_unknown or spelling_of(helper, self._uses.get(path, ())) is not None

    def look_at_disk(self) -> None:
        """A change on disk counts as a save. A check that is running looks for itself."""
        for path, seen in self._seen.items():
            if not self.is_running(path) and (now := {e: stamp_of(e) for e in seen}) != seen:
                self._seen[path] = now
                self.schedule(path, may_run=self.session.settings.run != "request")

    def _watch(self, outcome: Outcome) -> None:
        path = outcome.snapshot.path
        self._uses[path], self._seen[path] = list(outcome.sources), dict(outcome.stamps)
        self._polling = self._polling or asyncio.ensure_future(self._poll())

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(POLL)
            self.look_at_disk()

    def schedule(self, path: str, delay: float = 0.0, may_run: bool = True) -> None:
        self._cancel(path)
        self._tasks[path] = asyncio.ensure_future(self._refresh(path, delay, may_run))

    def discard(self, path: str) -> None:
        """Drop the results, so that the next look at the file runs it."""
        self._cancel(path)
        self._drop(path)

    def restart(self) -> None:
        """The settings or the folders of the workspace have changed, so no result holds."""
        for path in self.documents.open:
            self.discard(path)
            self.schedule(path, may_run=self.session.settings.run != "request")

    def adopt(self, outcome: Outcome) -> None:
        """Show the results of a run of the script, in place of the file's own check."""
        self.discard(path := outcome.snapshot.path)
        self.outcomes[path] = outcome
        self._watch(outcome)
        self.publisher.results(path, outcome.results)
        self.on_outcome(outcome.snapshot)

    def forget(self, path: str) -> None:
        self.asked.forget(path)
        self.discard(path)
        self._uses.pop(path, None)
        self._seen.pop(path, None)
        self.publisher.forget(path)

    def _cancel(self, path: str) -> None:
        if task := self._tasks.pop(path, None):
            task.cancel()

    def _drop(self, path: str) -> None:
        if (outcome := self.outcomes.pop(path, None)) and outcome.counts:
            outcome.counts.cancel()

    def is_running(self, path: str) -> bool:
        return path in self._tasks and not self._tasks[path].done()

    def current(self, path: str) -> Outcome | None:
        """The outcome, if the file and all that it reads are as they were checked."""
        outcome = self.outcomes.get(path)
        return outcome if outcome and outcome.holds(self.documents) else None

    def reliable_results(self) -> list[Result]:
        outcomes = filter(None, map(self.current, self.outcomes))
        return [result for each in outcomes for result in each.results]

    async def settled(self, path: str, patience: float | None) -> Outcome | None:
        """The outcome for the present text, waiting for a check that is under way."""
        self.look_at_disk()
        snapshot, end = self.documents.open.get(path), time.monotonic() + (patience or 0)
        # A save, or an edit of a helper, replaces one check of this text by another.
        while self.is_running(path) and self.documents.open.get(path) is snapshot:
            left = None if patience is None else end - time.monotonic()
            if left is not None and left <= 0:
                break
            await asyncio.wait([self._tasks[path]], timeout=left)
        return self.current(path)

    async def _refresh(self, path: str, delay: float, may_run: bool) -> None:
        await asyncio.sleep(delay)
        snapshot, old = self.documents.open[path], self.outcomes.get(path)
        if self._pause(snapshot, old.present_sources(self.documents).values() if old else ()):
            pass
        elif old and old.follow(self.documents):
            self._watch(old)
            self.publisher.results(path, old.results)
        elif may_run and (may_carry_marks(snapshot.text) or path in self.asked):
            self.publisher.status(path, "checking", "checking")
            try:
                title = f"dstar: checking {Path(path).name}"
                await self.session.with_progress(title, self._run(snapshot))
            except asyncio.CancelledError:
                self.publisher.status(path, "idle", "not checked")
                raise
        else:
            self._drop(path)
            self.publisher.results(path, [])
        self.on_outcome(snapshot)
        outcomes = filter(None, (old, self.outcomes.get(path)))
        has_hints = any(is_unfinished(each) for outcome in outcomes for each in outcome.results)
        if has_hints and self.session.supports("workspace.inlay_hint.refresh_support"):
            self.session.server.workspace_inlay_hint_refresh(None)

    def _pause(self, snapshot: Snapshot, sources: Iterable[Snapshot]) -> bool:
        """Whether the file, or an open helper, does not parse. If so, the last findings stay."""
        path, old = snapshot.path, self.outcomes.get(snapshot.path)
        broken = next((e for e in (snapshot, *sources) if e.is_typed_in and not e.tree), None)
        if broken is None:
            return False
        self.publisher.findings(path, self._last_findings(path))
        if old or may_carry_marks(snapshot.text):
            kept = " The findings are those of the last check." * bool(old)
            self.publisher.status(path, "paused", f"Not checked: {broken.syntax_error}.{kept}")
        else:
            self.publisher.status(path, "idle", "no checks")
        return True

    def _last_findings(self, path: str) -> list[Result]:
        old = self.outcomes.get(path)
        return carried(old.results, old.sources, old.present_sources(self.documents)) if old else []

    async def _run(self, snapshot: Snapshot) -> None:
        """Again if a file changes meanwhile. Data that changes in each run must be its output."""
        path, started = snapshot.path, time.monotonic()
        changed = set[str]()
        while True:
            outcome = await self._check(snapshot, any(e.endswith(_COMPILED) for e in changed))
            before, changed = changed, outcome.changed_on_disk()
            for file in (before & changed) - outcome.sources.keys():
                del outcome.stamps[file]
            self._watch(outcome)
            if outcome.holds(self.documents):
                break
        self.asked.learn(path, outcome.results)
        self.session.log(f"checked {path} in {time.monotonic() - started:.2f} s")
        if not self._pause(snapshot, outcome.sources.values()):
            self._drop(path)
            self.outcomes[path] = outcome
            self.publisher.results(path, outcome.results)

    async def _check(self, snapshot: Snapshot, needs_new_worker: bool) -> Outcome:
        path, session = snapshot.path, self.session
        opened, loop = self.documents.seen_from(path), asyncio.get_running_loop()
        texts = {file: each.text for file, each in opened.items()}
        setup = {file: stamp_of(file) for file in session.setup_files(path)}
        options = self.asked.options(path) | {"seed": session.project(path).seed}
        options |= {"stages": True, "leads": True, "typing": True}

        def job(worker: Worker, is_cancelled: Callable[[], bool]) -> FileReport:
            def show(located: list[Result], rough: list[Result]) -> None:
                if not is_cancelled() and self.documents.open.get(path) is snapshot:
                    self._show_early(snapshot, respelt(located, opened), respelt(rough, opened))

            if needs_new_worker:  # compiled code cannot be loaded a second time
                worker.close()
            return check_file(
                *(worker, path, texts, options, session.settings.timeout),
                is_cancelled=is_cancelled,
                on_lead=lambda *results: loop.call_soon_threadsafe(show, *results),
            )

        report = await self.lane.run(session.python(path), path, job)
        report.stamps |= setup
        return Outcome.of(path, report, opened, self.documents)

    def _show_early(self, snapshot: Snapshot, located: list[Result], rough: list[Result]) -> None:
        """The `rough` ones fail at a line not yet known. A squiggle that is there stays put."""
        last = {(e.function, e.derivative): e for e in self._last_findings(snapshot.path)}
        shown, is_news = list(located), False
        for result in located:
            old = last.pop((result.function, result.derivative), None)
            is_news |= any(e.status == "fail" or is_unfinished(e) for e in (result, old) if e)
        for result in rough if "ignore" not in snapshot.text else ():  # its line may be ignored
            old = last.pop((result.function, result.derivative), None)
            for finding in result.findings[:1]:
                finding.notes.append(_SEEKING)
            has_squiggle = old and any(each.severity == "error" for each in old.findings)
            shown.append(old if old and old.status == "fail" and has_squiggle else result)
            is_news = True
        if is_news:
            waiting = [each for each in last.values() if each.derivative]
            self.publisher.findings(snapshot.path, shown + waiting, is_provisional=True)
