"""The language server on the course example, over stdio with a warm worker. Linux only.

    python benchmarks/editor.py [ROUNDS]

Each round makes the same six edits. The times leave out the debounce, which is set to 0.
"""

import asyncio
import os
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from lsprotocol import types
from pygls.lsp.client import LanguageClient

COURSE = (Path(__file__).parents[1] / "examples" / "course.py").read_text()
MENDED = COURSE.replace("+ np.dot(w, v) * d_uu", "- np.dot(w, v) * d_uu")
SLIPPED = MENDED.replace("c_u = 2 *", "c_u = 3 *")
UNFINISHED = SLIPPED[: SLIPPED.index("    w_u =")]
SMALL = "import numpy as np\n\n\ndef f(x, y):\n    return np.exp(-x * x - y * y) * np.sin(x)\n"
ROUNDS = int(sys.argv[1]) if sys.argv[1:] else 30
BUDGET = 60.0  # seconds, after which no new round begins
PAUSE = 2.0  # seconds between reaching a function and choosing Generate
GENERATIONS = 3

Times = dict[str, list[float]]


def megabytes(pid: int) -> float:
    """Resident memory of a process and its children."""
    own = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 2**20
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return own + sum(megabytes(int(child)) for each in lists for child in each.read_text().split())


class Editor:
    """A server with one open file."""

    def __init__(self, file: Path) -> None:
        self.client, self.uri = LanguageClient("benchmark", "1"), file.as_uri()
        self.document, self.version = types.TextDocumentIdentifier(self.uri), 0
        self.shown: list[tuple[float, list[types.Diagnostic]]] = []  # since the last edit
        self.began, self.checked = 0.0, asyncio.Event()

        def published(params: types.PublishDiagnosticsParams) -> None:
            if params.version == self.version:
                self.shown.append((time.perf_counter() - self.began, list(params.diagnostics)))
                if not any(each.data for each in params.diagnostics):  # none is provisional
                    self.checked.set()

        self.client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(published)
        self.client.feature(types.WINDOW_LOG_MESSAGE)(lambda params: None)

    async def start(self, text: str) -> None:
        await self.client.start_io(sys.executable, "-m", "dstar_lsp")
        support = types.CodeActionClientCapabilities(
            resolve_support=types.ClientCodeActionResolveOptions(["edit"])
        )
        able = types.ClientCapabilities(
            text_document=types.TextDocumentClientCapabilities(code_action=support)
        )
        await self.client.initialize_async(
            types.InitializeParams(able, initialization_options={"debounce": 0})
        )
        item = types.TextDocumentItem(self.uri, "python", 0, text)
        self.client.text_document_did_open(types.DidOpenTextDocumentParams(item))
        await self.checked.wait()

    async def stop(self) -> None:
        await self.client.shutdown_async(None)
        self.client.exit(None)
        await self.client.stop()

    def edit(self, text: str) -> None:
        self.version += 1
        self.shown.clear()
        self.checked.clear()
        changed = types.VersionedTextDocumentIdentifier(uri=self.uri, version=self.version)
        whole = types.TextDocumentContentChangeWholeDocument(text)
        self.began = time.perf_counter()
        self.client.text_document_did_change(types.DidChangeTextDocumentParams(changed, [whole]))

    async def until(self, wanted: Callable[[list[int]], object]) -> float:
        """From the edit until the lines with a wrong stage were first as wanted."""
        await self.checked.wait()
        for seconds, found in self.shown:
            if wanted([each.range.start.line + 1 for each in found if each.code == "wrong-stage"]):
                return seconds
        raise AssertionError(f"the diagnostics are not as expected: {self.shown}")

    async def actions(self, line: int) -> list[types.CodeAction]:
        cursor = types.Position(line - 1, 4)
        context = types.CodeActionContext([])
        params = types.CodeActionParams(self.document, types.Range(cursor, cursor), context)
        found = await self.client.text_document_code_action_async(params)
        return [each for each in found or () if isinstance(each, types.CodeAction)]


async def one_round(editor: Editor, times: Times) -> None:
    editor.edit(MENDED)
    times["Mending a slip, to no squiggle"].append(await editor.until(lambda lines: not lines))
    editor.edit(COURSE)
    times["Making the course's slip, to a diagnostic"].append(await editor.until(bool))
    times["The same, to its line (an unpaired stage)"].append(
        await editor.until(lambda lines: lines == [39])
    )
    times["The same, to the verified fix"].append(editor.shown[-1][0])
    assert any(each.is_preferred for each in await editor.actions(39))

    editor.edit(COURSE.replace("2 * (w @ w_u)", "2 * w @ w_u"))
    asked = time.perf_counter()
    place = types.HoverParams(editor.document, types.Position(29, 5))
    assert await editor.client.text_document_hover_async(place)
    times["Hover during a check"].append(time.perf_counter() - asked)
    times["Editing another line, to the renewed diagnostic"].append(await editor.until(bool))

    editor.edit(UNFINISHED)
    times["A slip in an unfinished derivative, to its line"].append(
        await editor.until(lambda lines: lines == [30])
    )
    editor.edit(MENDED)  # so that no finding is left from the edit before
    await editor.checked.wait()
    editor.edit(SLIPPED)
    times["A slip in a named stage, to its line"].append(
        await editor.until(lambda lines: lines == [30])
    )


async def typing(folder: Path, times: Times) -> str:
    editor = Editor(folder / "course.py")
    await editor.start(COURSE)
    await one_round(editor, defaultdict(list))  # so that all of the worker is imported
    assert editor.client._server
    end, memory = time.monotonic() + BUDGET, []
    while len(memory) < ROUNDS and time.monotonic() < end:
        await one_round(editor, times)
        memory.append(megabytes(editor.client._server.pid))
    await editor.stop()
    return (
        f"{len(memory)} rounds. Server and workers hold {memory[0]:.0f} MB after the first, "
        f"and {memory[-1]:.0f} MB after the last."
    )


async def generating(folder: Path, times: Times, pause: float) -> None:
    """In a new server, as it is for a user's first Generate."""
    editor = Editor(folder / "small.py")
    await editor.start(SMALL)
    [action] = [each for each in await editor.actions(5) if each.title == "Generate derivative"]
    await asyncio.sleep(pause)
    first = f"{pause:g} s after the cursor arrives" if pause else "with no worker yet"
    for name in (f"Generate, the first time, {first}", "Generate again"):
        began = time.perf_counter()
        assert (await editor.client.code_action_resolve_async(action)).edit
        times[name].append(time.perf_counter() - began)
    await editor.stop()


async def measure(folder: Path) -> None:
    os.environ["DSTAR_NO_SEARCH_CACHE"] = "1"  # generating is timed with its search
    times: Times = defaultdict(list)
    remark = await typing(folder, times)
    for pause in (0.0, PAUSE) * GENERATIONS:
        await generating(folder, times, pause)
    print("| Measure | Median | Slowest |\n| --- | --- | --- |")
    for name, each in times.items():
        print(f"| {name} | {1000 * statistics.median(each):.0f} ms | {1000 * max(each):.0f} ms |")
    print(f"\n{remark}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        asyncio.run(measure(Path(name)))
