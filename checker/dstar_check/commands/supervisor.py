"""Starting a watched program on the user's interpreter, and reading what it reports."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dstar_check.calls.summary import merged
from dstar_check.codes import Code
from dstar_check.files.sources import at_line
from dstar_check.results import FindingError, Result
from dstar_check.worker.process import START_ARGUMENTS

GRACE = 0.5  # seconds in which a signal that went to both processes shows in the program


@dataclass
class Outcome:
    status: int  # the program's exit code
    results: list[Result] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)  # of the user's files, as they ran


def run_watched(python: str, settings: dict[str, Any]) -> Outcome:
    """The program has this process's input, output and environment."""
    with tempfile.TemporaryDirectory(prefix="dstar-") as folder:
        events, log = Path(folder, "events"), Path(folder, "log")
        events.touch()
        log.touch()
        given = json.dumps(settings | {"events": str(events), "log": str(log)})
        try:
            process = subprocess.Popen([python, *START_ARGUMENTS, given], close_fds=False)
        except OSError as error:
            raise FindingError(
                Code.NO_INTERPRETER, f"cannot run {python}: {error.strerror}"
            ) from None
        with _forwarding(process, events):
            status = process.wait()
        lines = events.read_text("utf-8").splitlines()
        return _outcome(
            python,
            settings,
            status,
            [json.loads(each) for each in lines if each[-1:] == "}"],
            log.read_text(errors="replace"),
        )


@contextmanager
def _forwarding(process: "subprocess.Popen[bytes]", events: Path) -> Iterator[None]:
    """A terminal interrupts both processes. A signal for this one alone is passed on."""

    def forward(number: int, size: int) -> None:
        with suppress(OSError):
            if events.stat().st_size == size:
                process.send_signal(number)

    def received(number: int, frame: object) -> None:
        if not (number == signal.SIGINT and _is_in_foreground()):
            timer = threading.Timer(GRACE, forward, (number, events.stat().st_size))
            timer.daemon = True
            timer.start()

    before = {number: signal.signal(number, received) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _is_in_foreground() -> bool:
    if sys.platform == "win32":
        return True
    for descriptor in range(3):
        with suppress(OSError):
            return os.tcgetpgrp(descriptor) == os.getpgrp()
    return False


def _outcome(
    python: str, settings: dict[str, Any], status: int, events: list[dict[str, Any]], log: str
) -> Outcome:
    kinds = {each["event"] for each in events}
    if "started" not in kinds:
        raise FindingError(Code.NO_INTERPRETER, f"cannot use {python}")
    outcome = Outcome(status if status >= 0 else 128 - status)
    latest = {each["number"]: each["result"] for each in events if each["event"] == "result"}
    results = [Result.from_json(each) for each in latest.values()]
    outcome.results = merged(results)
    for event in events:
        outcome.notes += event.get("notes", [])
        outcome.digests |= event.get("digests", {})
    if "ended" not in kinds:
        outcome.notes.append("the program ended its process at once, so nothing could be checked")
    elif "done" not in kinds:
        if log:  # the status is that of the checks' end, and the program's own is lost
            outcome.status = int("raised" in kinds)
        code = Code.TIMEOUT if "Timeout (" in log else Code.CRASH
        cause = "took too long" if code is Code.TIMEOUT else "crashed"
        cause = "were interrupted" if "interrupted" in kinds else cause
        span = at_line(settings["program"])
        outcome.results.append(
            Result.error(span, code, f"the checks {cause}, and some are missing")
        )
    return outcome
