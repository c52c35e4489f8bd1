"""The worker process: requests in and events out, as lines of JSON on pipes of its own."""

import _thread
import faulthandler
import importlib
import json
import os
import queue
import signal
import sys
import threading
import traceback
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from types import FrameType
from typing import IO, Any, NoReturn

from dstar_check.loader.leftovers import LEFTOVERS
from dstar_check.worker.generation import count_file, generate_for
from dstar_check.worker.inventory import list_file
from dstar_check.worker.jobs import check_file
from dstar_core.source.text import describe, raised_at

JOBS: dict[str, Any] = {
    "check": check_file,
    "list": list_file,
    "generate": generate_for,
    "count": count_file,
    "prepare": lambda channel: importlib.import_module("dstar_check.drafts.draft"),
}
LEAST_MEMORY = 2 * 2**30


class PipeChannel:
    def __init__(self, events: IO[str], log: IO[str]) -> None:
        self._events, self._log = events, log
        self.timeout = 0.0

    def send(self, event: str, **fields: object) -> None:
        """Each event starts the time limit anew. At the limit the stack goes to the log."""
        faulthandler.dump_traceback_later(self.timeout or 1e6, file=self._log, exit=True)
        self._events.write(json.dumps({"event": event, **fields}) + "\n")
        self._events.flush()


def serve() -> None:
    requests, events, log = (open(os.dup(fd), mode) for fd, mode in enumerate("rww"))  # noqa: SIM115
    nothing = os.open(os.devnull, os.O_RDWR)
    for fd in range(3):  # what the user's code prints or reads goes nowhere
        os.dup2(nothing, fd)
    faulthandler.enable(log, all_threads=False)
    _limit_memory()
    _trace_exits(log)
    sys.dont_write_bytecode = True
    channel, pending, busy = PipeChannel(events, log), queue.SimpleQueue[Any](), threading.Event()
    signal.signal(signal.SIGINT, lambda number, frame: _interrupt(frame, busy))
    threading.Thread(target=_listen, args=(requests, pending, busy), daemon=True).start()
    while True:
        with suppress(KeyboardInterrupt):
            request = pending.get()
            try:
                channel.timeout = request.pop("timeout")
                channel.send("accepted")
                busy.set()
                JOBS[request.pop("job")](channel, **request)
            except KeyboardInterrupt as error:
                if busy.is_set():  # not a cancellation, so the user's code raised it
                    span = raised_at(error)
                    message = "the code raises KeyboardInterrupt"
                    channel.send("crash", message=message, span=span and asdict(span))
            except Exception as error:  # a job that ends in silence would count as a pass
                channel.send("crash", message=f"dstar stopped at {describe(error)}", span=None)
            finally:
                busy.clear()
                channel.timeout = 0.0
                channel.send("done", **asdict(LEFTOVERS))


def _interrupt(frame: FrameType | None, busy: threading.Event) -> None:
    """A library that is left half imported would spoil every later job, so an import runs on.

    The client asks again at the next event, and kills a worker that takes too long.
    """
    files = (each.f_code.co_filename for each, _ in traceback.walk_stack(frame))
    if not any(file.startswith("<frozen importlib") for file in files):
        raise KeyboardInterrupt
    busy.set()


def _listen(requests: IO[str], pending: "queue.SimpleQueue[Any]", busy: threading.Event) -> None:
    for line in requests:
        if request := json.loads(line):
            pending.put(request)
        elif busy.is_set():  # an empty request cancels the one that is running
            busy.clear()
            _thread.interrupt_main()
    # Whoever started the worker is gone, so it goes too, with all that the user's code started.
    if hasattr(os, "killpg") and os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)
    os._exit(0)


def _trace_exits(log: IO[str]) -> None:
    """`os._exit` raises nothing and sends no signal, so it must write the stack itself."""
    leave, worker = os._exit, os.getpid()

    def traced(status: int) -> NoReturn:
        if os.getpid() == worker:
            faulthandler.dump_traceback(log, all_threads=False)
        leave(status)

    os._exit = traced


def _limit_memory() -> None:
    """Half of the machine's, so that the user's code meets `MemoryError` before it swaps."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        with suppress(OSError, ValueError):
            total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
        given = os.environ.get("DSTAR_MEMORY_MB", "")
        chosen = int(given) * 2**20 if given.isdecimal() else 0
        limit = chosen or max(LEAST_MEMORY, total // 2)
        resource.setrlimit(
            resource.RLIMIT_DATA, (limit, resource.getrlimit(resource.RLIMIT_DATA)[1])
        )
