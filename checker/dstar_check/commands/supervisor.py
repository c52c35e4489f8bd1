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
from pathlib import Path
from typing import Any

from dstar_check.calls.events import Events, read
from dstar_check.codes import Code
from dstar_check.files.sources import at_line
from dstar_check.results import FindingError, Result
from dstar_check.worker.process import START_ARGUMENTS

GRACE = 0.5  # seconds in which a signal that went to both processes shows in the program
_INTERRUPTED = (130, -signal.SIGINT, 0xC000013A)  # exit codes after Ctrl-C; the last is of Windows


def run_watched(python: str, settings: dict[str, Any]) -> tuple[int, Events]:
    """The program's exit code, and the results. It has this process's input and output."""
    with tempfile.TemporaryDirectory(prefix="dstar-") as folder:
        (file := Path(folder, "events")).touch()
        given = json.dumps(settings | {"events": str(file)})
        try:
            process = subprocess.Popen([python, *START_ARGUMENTS, given], close_fds=False)
        except OSError as error:
            message = f"cannot run {python}: {error.strerror}"
            raise FindingError(Code.NO_INTERPRETER, message) from None
        with _forwarding(process, file):
            status = process.wait()
        events = read(file)
    if "started" not in events.kinds:
        if status in _INTERRUPTED:
            raise KeyboardInterrupt
        raise FindingError(Code.NO_INTERPRETER, f"cannot use {python}")
    if "ended" not in events.kinds:
        events.notes.append("the program ended its process at once, so nothing could be checked")
    elif "done" not in events.kinds:
        cause = "were interrupted" if "interrupted" in events.kinds else "crashed"
        message = f"the checks {cause}, and some are missing"
        events.results.append(Result.error(at_line(settings["program"]), Code.CRASH, message))
    return status if status >= 0 else 128 - status, events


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
