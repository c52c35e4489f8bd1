"""Running a script as `dstar-run` does, and showing what its checks find."""

import asyncio
import hashlib
import json
import os
import shlex
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from lsprotocol import types

from dstar_check.calls.events import Events, read
from dstar_check.files.sources import SourceFile
from dstar_check.files.stamps import stamp_of
from dstar_check.results import Result
from dstar_check.worker.process import START_ARGUMENTS, choose_interpreter
from dstar_check.worker.requests import FileReport
from dstar_core.errors import DstarError
from dstar_lsp.checks import Checks
from dstar_lsp.documents import Snapshot
from dstar_lsp.outcomes import Outcome
from dstar_lsp.suggestions import suggestions_in
from dstar_lsp.unmarked import show_fault

POLL = 0.1  # seconds between two looks at the script's output
LEAST_TIMEOUT = 60.0  # seconds for each check, since real data may be far larger than drawn data
MOST_LOGGED = 20_000  # bytes of output for each look, so that a flood cannot stall the editor
# A window for a plot would keep the script from ending.
_ENVIRONMENT = {"MPLBACKEND": "Agg", "PYTHONUNBUFFERED": "1", "PYTHONIOENCODING": "utf-8"}


class Scripts:
    """One run at a time: a new one stops the last."""

    def __init__(self, checks: Checks) -> None:
        self.checks, self.session, self.documents = checks, checks.session, checks.documents
        self._task: asyncio.Task[None] | None = None
        self._process: subprocess.Popen[bytes] | None = None

    async def run(self, request: dict[str, Any]) -> None:
        """The document `uri`, with the command line `arguments`.

        A client that shows the progress itself says `"progress": false`.
        """
        self.stop()
        work = self._run(
            request["uri"], request.get("arguments", ""), request.get("progress", True)
        )
        self._task = task = asyncio.ensure_future(work)
        await asyncio.wait([task])
        if task.cancelled():
            self.session.log("the run was cancelled")
        elif isinstance(error := task.exception(), DstarError):
            self.session.show(f"dstar: {error.message}")
        else:
            task.result()

    def stop(self) -> None:
        if self._task:
            self._task.cancel()
        if self._process:
            _kill(self._process)

    async def _run(self, uri: str, arguments: str, shows_progress: bool) -> None:
        snapshot = self.documents.containing(uri)
        if snapshot is None or not uri.startswith("file:"):
            raise DstarError("only a Python file that is open and saved can be run")
        name = Path(snapshot.path).name
        if SourceFile.read(snapshot.path).text != snapshot.text:
            raise DstarError(f"save {name} first, since it runs as it is on disk")
        running = self._watched(snapshot.path, _words(arguments))
        title = f"dstar: running {name}"
        status, last, events = await (
            self.session.with_progress(title, running) if shows_progress else running
        )
        for note in events.notes:
            self.session.log(f"note: {note}")
        for each in events.results:
            self.session.log(f"{each.status}: {each.derivative} against {each.function}")
        if events.results:
            self._adopt(snapshot, events)
        self.session.show(*_summary(name, status, last, events))
        await show_fault(self.session, events.results)

    async def _watched(self, path: str, arguments: list[str]) -> tuple[int, str, Events]:
        """The exit code, the last line of output, and the results."""
        session, project = self.session, self.session.project(path)
        python = choose_interpreter(session.python(path), Path(path).parent)
        settings = {"program": path, "arguments": arguments, "module": False, "include": []}
        settings |= {"seed": project.seed, "timeout": max(session.settings.timeout, LEAST_TIMEOUT)}
        folder = session.folder(path) or str(Path(path).parent)
        session.log(f"running {shlex.join([python, path, *arguments])} in {folder}")
        with tempfile.TemporaryDirectory(prefix="dstar-", ignore_cleanup_errors=True) as scratch:
            # Files, and not pipes: a child that the script leaves behind would keep a pipe open.
            events, output = Path(scratch, "events"), Path(scratch, "output")
            events.touch()
            given = json.dumps(settings | {"events": str(events)})
            with output.open("ab") as written:
                process = _start([python, *START_ARGUMENTS, given], folder, written)
            self._process = process
            try:
                last = await self._follow(process, output)
            finally:
                _kill(process)
            return process.returncode, last, read(events)

    async def _follow(self, process: "subprocess.Popen[bytes]", output: Path) -> str:
        """Copy the output to the log until the process ends, and give its last line."""
        last, pending, has_ended = "", b"", False
        with output.open("rb") as stream:
            while not has_ended:
                await asyncio.sleep(POLL)
                has_ended = process.poll() is not None
                if (excess := output.stat().st_size - stream.tell() - MOST_LOGGED) > 0:
                    stream.seek(excess, os.SEEK_CUR)
                    self.session.log(f"({excess} bytes of output are left out)")
                new = (pending + stream.read(MOST_LOGGED)).replace(b"\r\n", b"\n")
                new = new.replace(b"\r", b"\n") + b"\n" * has_ended
                whole, _, pending = new.rpartition(b"\n")
                if text := whole.decode(errors="replace").rstrip():
                    self.session.log(text)
                    last = text.rpartition("\n")[2].strip()
        return last

    def _adopt(self, snapshot: Snapshot, events: Events) -> None:
        """The findings hold until a file is edited. Then the recorded arguments take over."""
        path, documents = snapshot.path, self.documents
        files: dict[str, list[str] | None] = dict.fromkeys([path, *events.digests])
        report = FileReport(events.results, files, {file: stamp_of(file) for file in files})
        if documents.open.get(path) is not snapshot:
            raise DstarError(f"{Path(path).name} changed while it ran, so run it again")
        for file, digest in events.digests.items():
            saved = SourceFile.read(file)
            is_same = hashlib.sha256(saved.saved).hexdigest() == digest
            if not is_same or saved.text != documents.get(file).text:
                raise DstarError(f"{Path(file).name} differs from what ran; save it, and run again")
        outcome = Outcome.of(path, report, documents.seen_from(path), documents)
        for each in outcome.sources.values():
            self.checks.asked.add(each.path, _pairs_of(each, outcome.results))
        self.checks.adopt(outcome)


def _pairs_of(snapshot: Snapshot, results: list[Result]) -> set[tuple[str, str]]:
    """By the names under which a check of the text would find them again."""
    suggested = suggestions_in(snapshot, []) if snapshot.is_typed_in else []
    names = {each.names for each in suggested if each.results_among(results, snapshot.path)}
    own = (each for each in results if each.file == snapshot.path)
    return names | {(e.function, e.derivative) for e in own if e.function and e.derivative}


def _words(arguments: str) -> list[str]:
    """As a shell splits them, except that a backslash is kept, for the paths of Windows."""
    words = shlex.shlex(arguments, posix=True)
    words.whitespace_split, words.escape, words.commenters = True, "", ""
    try:
        return list(words)
    except ValueError:
        raise DstarError("the script's arguments have a quote that is not closed") from None


def _start(command: list[str], folder: str, output: Any) -> "subprocess.Popen[bytes]":
    try:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            cwd=folder,
            env=dict(os.environ) | _ENVIRONMENT,
            start_new_session=True,
        )
    except OSError as error:
        raise DstarError(f"cannot run {command[0]}: {error.strerror}") from None


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """With all that it has started, unless it has ended by itself."""
    if process.poll() is None:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
        process.wait()


def _summary(name: str, status: int, last: str, events: Events) -> tuple[str, types.MessageType]:
    statuses = [each.status for each in events.results if each.derivative]
    counts = {"wrong": statuses.count("fail"), "right": statuses.count("pass")}
    counts["undecided"] = len(statuses) - sum(counts.values())
    parts = ", ".join(f"{count} {word}" for word, count in counts.items() if count)
    checked = f"dstar checked {len(statuses)} derivative{'s' * (len(statuses) > 1)}: {parts}."
    if not statuses:
        checked = "dstar saw it use no function together with its derivative."
    if "done" not in events.kinds:
        checked = f"{checked} The checks did not finish." if statuses else "Nothing was checked."
    ending = f"stopped with the exit code {status}" + f" ({last[:200]})" * bool(last)
    is_clean = not status and "done" in events.kinds and counts["right"] == len(statuses)
    kind = types.MessageType.Info if is_clean else types.MessageType.Warning
    return f"{name} {ending if status else 'ran to its end'}. {checked}", kind
