"""The language server on the course example, over stdio with a warm worker. Linux only."""

import asyncio
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

from lsprotocol import types
from pygls.lsp.client import LanguageClient

COURSE = (Path(__file__).parents[1] / "examples" / "course.py").read_text()
EDITS = int(sys.argv[1]) if sys.argv[1:] else 1000


def megabytes(pid: int) -> float:
    """Resident memory of a process and its children."""
    own = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 2**20
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return own + sum(megabytes(int(child)) for each in lists for child in each.read_text().split())


async def measure(folder: Path) -> None:
    client, uri = LanguageClient("benchmark", "1"), (folder / "course.py").as_uri()
    squiggle, checked = asyncio.Event(), asyncio.Event()
    client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda params: squiggle.set())
    client.feature(types.WINDOW_LOG_MESSAGE)(lambda params: checked.set())
    os.environ["DSTAR_NO_SEARCH_CACHE"] = "1"  # generating is timed with its search
    await client.start_io(sys.executable, "-m", "dstar_lsp")
    start = types.InitializeParams(
        types.ClientCapabilities(), initialization_options={"debounce": 0}
    )
    await client.initialize_async(start)
    item = types.TextDocumentItem(uri, "python", 0, COURSE)
    client.text_document_did_open(types.DidOpenTextDocumentParams(item))
    await checked.wait()
    document = types.TextDocumentIdentifier(uri)
    times: dict[str, list[float]] = {
        "hover during a check": [],
        "edit to diagnostic": [],
        "edit to fix": [],
    }
    for version in range(1, EDITS + 1):
        await asyncio.sleep(0.01)
        squiggle.clear()
        checked.clear()
        text = COURSE.replace("    return f_u, f_uu", f"    return f_u, f_uu  # {version}")
        changed = types.VersionedTextDocumentIdentifier(uri=uri, version=version)
        whole = types.TextDocumentContentChangeWholeDocument(text)
        began = time.perf_counter()
        client.text_document_did_change(types.DidChangeTextDocumentParams(changed, [whole]))
        await asyncio.sleep(0.03)
        asked = time.perf_counter()
        assert await client.text_document_hover_async(
            types.HoverParams(document, types.Position(29, 5))
        )
        times["hover during a check"].append(time.perf_counter() - asked)
        for name, event in (("edit to diagnostic", squiggle), ("edit to fix", checked)):
            await event.wait()
            times[name].append(time.perf_counter() - began)
        if version in (EDITS // 10, EDITS // 2, EDITS):
            assert client._server
            print(f"{megabytes(client._server.pid):6.0f} MB  after {version} edits")
    for name, each in times.items():
        print(
            f"{1000 * statistics.median(each):6.0f} ms  {name} (slowest {1000 * max(each):.0f} ms)"
        )
    for attempt in ("first", "second"):
        began, request = time.perf_counter(), {"uri": uri, "function": "f"}
        assert (await client.code_action_resolve_async(types.CodeAction("", data=request))).edit
        print(f"{1000 * (time.perf_counter() - began):6.0f} ms  generate, the {attempt} time")
    await client.shutdown_async(None)
    client.exit(None)
    await client.stop()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        asyncio.run(measure(Path(name)))
