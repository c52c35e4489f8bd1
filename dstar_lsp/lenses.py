"""The line above each derivative: its verdict and its cost, or the offer to check it."""

import asyncio
from collections.abc import Iterator

from lsprotocol import types

from dstar_check.codes import Code
from dstar_check.results import Result, is_unfinished
from dstar_check.worker.requests import count_operations
from dstar_core.errors import Span
from dstar_lsp.carrying import unchanged_lines
from dstar_lsp.checks import Checks
from dstar_lsp.documents import Piece, Snapshot
from dstar_lsp.outcomes import Outcome
from dstar_lsp.suggestions import Suggestion, read_ahead, suggestions_in
from dstar_lsp.unmarked import check_command, is_out_of_reach, mark_command, run_command
from dstar_lsp.workers import Lane

OFFER, PAUSED = "Check derivative", "not checked: the file has a syntax error"
Placed = list[tuple[int, types.Command]]  # with their lines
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
        self._last: dict[str, tuple[Snapshot, Placed]] = {}  # for the last text that parsed
        checks.on_outcome = self._refresh

    def _refresh(self, snapshot: Snapshot) -> None:
        """A client asks again by itself after an edit, but not after a check of the same text."""
        is_outdated = self._answered.pop(snapshot.path, None) == snapshot.pieces
        if is_outdated and self.session.supports("workspace.code_lens.refresh_support"):
            self.session.server.workspace_code_lens_refresh(None)

    async def of(self, uri: str) -> list[types.CodeLens]:
        if not (snapshot := self.session.documents.containing(uri)):
            return []
        await read_ahead(snapshot)
        outcome = await self.checks.settled(snapshot.path, None)
        snapshot = outcome.snapshot if outcome else snapshot
        results, counts = outcome.results if outcome else [], {}
        if outcome and any(not each.discovery for each in results):
            counting = outcome.counts or asyncio.ensure_future(self._count(outcome))
            outcome.counts = counting
            await asyncio.wait([counting], timeout=PATIENCE)
            if self.checks.current(snapshot.path) is not outcome:  # a file has changed meanwhile
                return await self.of(uri)
            counts = counting.result() if counting.done() and not counting.cancelled() else {}
        self._answered[snapshot.path] = snapshot.pieces
        suggestions = suggestions_in(snapshot, results)
        own = {each: each.results_among(results, snapshot.path) for each in suggestions}
        placed = [
            (result.line, check_command(_title(result, counts.get(result.derivative)), uri, []))
            for result in results
            if result.derivative and result.file == snapshot.path
            if not any(result in each for each in own.values())
        ]
        placed += self._unmarked(uri, own, outcome)
        if snapshot.tree:
            self._last[snapshot.path] = snapshot, placed
        lenses = []
        for line, command in placed if snapshot.tree else self._held(snapshot, uri):
            where = snapshot.locate(Span(snapshot.path, line, 1, line, 1))
            lenses += [types.CodeLens(where.range, command)] * (where.uri == uri)
        return lenses

    def _held(self, snapshot: Snapshot, uri: str) -> Placed:
        """While a line is half typed, lenses keep their places, or the text would jump about."""
        then, placed = self._last.get(snapshot.path, (snapshot, []))
        lines = unchanged_lines(then, snapshot) if placed else {}
        paused = check_command(PAUSED, uri, [])
        own = {old: each if each.title.startswith(OFFER) else paused for old, each in placed}
        return [(lines[old], each) for old, each in own.items() if old in lines]

    def _unmarked(
        self, uri: str, pairs: dict[Suggestion, list[Result]], outcome: Outcome | None
    ) -> Iterator[tuple[int, types.Command]]:
        """Above the derivative, and above each call that hands it to a solver."""
        waiting: dict[int, list[Suggestion]] = {}
        answered = set()
        for pair, results in pairs.items():
            definition = [pair.derivative.lineno] if pair.derivative else []
            lines = [*definition, *(each.start for each in pair.calls)] or [pair.guess.line]
            is_asked = outcome and self.checks.asked.has(outcome.snapshot.path, pair.names[1])
            for line in dict.fromkeys(lines):
                if not (results or is_asked):
                    waiting.setdefault(line, []).append(pair)
                elif (line, pair.names[1]) not in answered:
                    answered.add((line, pair.names[1]))
                    commands = self._verdicts(uri, pair, results, line in definition)
                    yield from ((line, each) for each in commands)
                    if run := self._run(uri, results) if line == lines[0] else None:
                        yield line, run
                    elif line == lines[0] and pair.can_be_marked:
                        yield line, mark_command("Add mark", uri, pair)
        for line, own in waiting.items() if self.session.settings.suggest else ():
            title = OFFER + "s" * (len({each.names[1] for each in own}) > 1)
            yield line, check_command(title, uri, own)

    def _verdicts(
        self, uri: str, pair: Suggestion, results: list[Result], is_on_def: bool
    ) -> list[types.Command]:
        titles = [
            _title(each, None) if is_on_def else _title_at_call(each, pair) for each in results
        ]
        missing = f"{_VERDICTS['error']}: {pair.names[1]} could not be paired"
        return [check_command(each, uri, [pair]) for each in dict.fromkeys(titles or [missing])]

    def _run(self, uri: str, results: list[Result]) -> types.Command | None:
        is_needed = not results or any(map(is_out_of_reach, results))
        return run_command("Run the script to check it", uri, self.session) if is_needed else None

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
    title = _verdict(result) + ("" if own else f" against {result.function}")
    if counts:
        title += f" · {counts[0]} operation" + "s" * (counts[0] != 1)
        title += f", D* needs {counts[1]}" * (counts[1] is not None)
    return title


def _title_at_call(result: Result, pair: Suggestion) -> str:
    sign, words = _verdict(result).split(" ", 1)
    name = "the lambda" if pair.names[1] == "<lambda>" else pair.names[1]
    title = f"{sign} {name}{' ' if result.status in ('pass', 'fail') else ': '}{words}"
    return title + " · show the line" * (result.status == "fail")


def _verdict(result: Result) -> str:
    if is_unfinished(result):
        return "… unfinished, not yet checked"
    return _VERDICTS["error" if is_out_of_reach(result) else result.status]
