"""Starting a worker, talking to it, and finding out why it stopped. No NumPy is imported here."""

import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import dstar_core
from dstar_check.codes import Code
from dstar_check.results import FindingError
from dstar_check.worker.stacks import users_line
from dstar_core.errors import Span

GRACE = 1.0  # seconds for a cancelled job to stop before its process is killed
START = 120.0  # and for a worker to start
_WINDOWS_FAULTS = 0xC0000000  # exit codes from here on are the system's, such as a bad address
_PACKAGES = [str(Path(dstar_core.__file__).parent), str(Path(__file__).parents[1])]
START_ARGUMENTS = [str(Path(__file__).with_name("start.py")), *_PACKAGES]


class WorkerError(FindingError):
    """The worker died, or was killed at its time limit."""


def choose_interpreter(given: str | None, near: Path) -> str:
    """The given one, else the active virtual environment, else the project's, else our own."""
    if given:
        return os.path.abspath(shutil.which(given) or _python_in(Path(given)) or given)
    active = [Path(os.environ["VIRTUAL_ENV"])] if os.environ.get("VIRTUAL_ENV") else []
    # pre-commit activates the environment of the hook, which is not the project's.
    active = [] if os.environ.get("PRE_COMMIT") and Path(sys.prefix) in active else active
    folders = (*active, *(folder / ".venv" for folder in (near, *near.parents)))
    return next(filter(None, map(_python_in, folders)), sys.executable)


def _python_in(environment: Path) -> str | None:
    """On Windows, a virtual environment has it in `Scripts`, and conda has it at the top."""
    found = (environment / each for each in ("bin/python", "Scripts/python.exe", "python.exe"))
    return next((str(each) for each in found if each.is_file()), None)


class Worker:
    """One request at a time. It starts on the first, and again after it has died, or where one
    file could meet what another has left in a library."""

    def __init__(self, python: str, folder: str | None = None) -> None:
        self.python, self.folder = python, folder
        self._process: subprocess.Popen[str] | None = None
        self._events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._log: IO[bytes] | None = None
        self._lock = threading.RLock()
        self._busy = 0  # the number of the request that is running
        self._requests = 0
        self.paths: tuple[str, ...] = ()  # folders from which the user's code imports
        self._is_spent = False  # whether a job has changed the settings of a library
        self._only_for: str | None = None  # the file that has imported libraries of its own

    def start(self) -> None:
        with self._lock:
            if self._process and self._process.poll() is None:
                return
            self.close()
            self._is_spent, self._only_for = False, None
            self._log, self._events = tempfile.TemporaryFile(), queue.SimpleQueue()  # noqa: SIM115
            defaults = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            fixed = {"PYTHONHASHSEED": "0", "MPLBACKEND": "Agg"}
            if self.paths:
                folders = filter(None, [*self.paths, os.environ.get("PYTHONPATH")])
                fixed["PYTHONPATH"] = os.pathsep.join(folders)
            try:
                self._process = subprocess.Popen(
                    [self.python, *START_ARGUMENTS],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=self._log,
                    cwd=self.folder,
                    env=defaults | dict(os.environ) | fixed,
                    text=True,
                    errors="replace",
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            except OSError as error:
                raise WorkerError(
                    Code.NO_INTERPRETER, f"cannot run {self.python}: {error.strerror}"
                ) from None
            reader = threading.Thread(
                target=_read, args=(self._process.stdout, self._events), daemon=True
            )
            reader.start()

    def request(self, job: str, timeout: float, **fields: object) -> Iterator[dict[str, Any]]:
        """The events of one job. The time limit holds between one event and the next."""
        if self._is_spent or self._only_for not in (None, fields.get("file")):
            self.close()
        self.start()
        events, accepted = self._events, False
        self._requests += 1
        self._busy = self._requests
        self._send({"job": job, "timeout": timeout, **fields})
        try:
            while True:
                try:
                    event = events.get(timeout=timeout + 5 if accepted else START)
                except queue.Empty:
                    event = None
                if event is None:
                    raise self._post_mortem(timeout, accepted)
                if event["event"] == "crash":
                    self.close()
                    span = Span(**event["span"]) if event["span"] else None
                    raise WorkerError(Code.CRASH, event["message"], span)
                if event["event"] == "done":
                    self._is_spent, self._only_for = event["is_spent"], event["only_for"]
                    return
                accepted = True
                yield event
        except GeneratorExit:
            self.close()
            raise
        finally:
            self._busy = 0

    def cancel(self) -> None:
        """Ask the running job to stop, and kill the worker if it does not."""
        if running := self._busy:
            self._send({})
            timer = threading.Timer(GRACE, lambda: self.close() if self._busy == running else None)
            timer.daemon = True
            timer.start()

    def _send(self, request: dict[str, object]) -> None:
        with suppress(OSError, ValueError):
            if self._process and self._process.stdin:
                self._process.stdin.write(json.dumps(request) + "\n")
                self._process.stdin.flush()

    def _post_mortem(self, timeout: float, accepted: bool) -> WorkerError:
        with self._lock:
            status, log = None, ""
            if self._process and self._log:
                with suppress(subprocess.TimeoutExpired):
                    status = self._process.wait(1)
                self._log.seek(0)
                log = self._log.read()[-100_000:].decode(errors="replace")
            self.close()
        if not accepted:
            reason = log.strip().rpartition("\n")[2] or f"it stopped with the status {status}"
            return WorkerError(Code.NO_INTERPRETER, f"cannot use {self.python}: {reason}")
        span = users_line(log, _PACKAGES)
        if status is None or "Timeout (" in log:
            return WorkerError(Code.TIMEOUT, f"stopped at the time limit of {timeout:g} s", span)
        if status >= _WINDOWS_FAULTS:
            return WorkerError(Code.CRASH, f"the interpreter crashed with 0x{status:X}", span)
        if status >= 0:
            return WorkerError(
                Code.CRASH, f"the code ended the interpreter with the status {status}", span
            )
        cause = signal.Signals(-status).name
        hint = ", perhaps for want of memory" * (cause == "SIGKILL")
        return WorkerError(Code.CRASH, f"the interpreter was killed by {cause}{hint}", span)

    def close(self) -> None:
        with self._lock:
            process, self._process = self._process, None
            if process:
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL) if hasattr(
                        os, "killpg"
                    ) else process.kill()
                process.wait()
                with suppress(OSError):
                    assert process.stdin
                    process.stdin.close()
            if self._log:
                self._log.close()
                self._log = None


def _read(stream: IO[str], events: "queue.SimpleQueue[Any]") -> None:
    with stream:
        for line in stream:
            if line.startswith('{"event"'):  # a start-up hook of the interpreter may print
                with suppress(ValueError):
                    events.put(json.loads(line))
    events.put(None)
