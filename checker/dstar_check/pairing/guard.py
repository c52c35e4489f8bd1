"""Trial runs of code that nobody asked to run: it may compute, and nothing else."""

import io
import os
import random
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from typing import Any, TypeVar

import numpy as np

from dstar_check.subjects import alarms
from dstar_check.subjects.user_code import NoResultError, call_user_code

T = TypeVar("T")

LONGEST_RUN = 2.0  # seconds; a check needs hundreds of runs, so a slower function is of no use
WRITING = os.O_WRONLY | os.O_RDWR | os.O_APPEND | os.O_CREAT | os.O_TRUNC
EFFECTS = frozenset(
    """os.remove os.rename os.rmdir os.mkdir os.chmod os.chown os.link os.symlink os.truncate
    os.chdir os.system os.exec os.fork os.posix_spawn os.spawn os.kill os.killpg subprocess.Popen
    socket.connect socket.bind socket.sendto socket.getaddrinfo shutil.rmtree shutil.move
    sqlite3.connect builtins.input builtins.breakpoint time.sleep webbrowser.open
    _thread.start_new_thread _thread.start_joinable_thread
    os.startfile _winapi.CreateProcess _winapi.CopyFile2 _winapi.CreateJunction
    """.split()  # noqa: SIM905
)
_state = threading.local()


class RefusedError(NoResultError):
    """The code did more than compute. It must not be run again."""


class EffectError(RefusedError):
    """It was about to change something outside the process."""


class _Stop(BaseException):
    """No `except Exception` in the user's code catches it. It carries the error to raise."""


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if (event in EFFECTS or event == "open") and getattr(_state, "is_on", False):
        if event == "open" and (not arguments[2] & WRITING or arguments[0] == os.devnull):
            return
        if not _is_importing() and arguments[:1] != (os.devnull,):
            kind = RefusedError if event.startswith("_thread") else EffectError
            raise _Stop(kind("writes a file" if event == "open" else f"calls `{event}`"))


def _is_importing() -> bool:
    """Imports fill caches, and a library that is left half imported spoils all later work."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if frame.f_code is attempt.__code__:
            break
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
    return False


@cache
def _listen() -> None:
    sys.addaudithook(_audit)


def _ring(*_: object) -> None:
    if _is_importing():
        alarms.set_timer(LONGEST_RUN)
    elif getattr(_state, "is_on", False):
        raise _Stop(RefusedError(f"takes more than {LONGEST_RUN:g} s"))


@contextmanager
def trials() -> Iterator[None]:
    """Silent, and with the random streams and the alarm put back afterwards."""
    if getattr(_state, "is_open", False):
        yield
        return
    _listen()
    alarms.prepare()
    _state.is_open = True
    streams = random.getstate(), np.random.get_state()
    is_main = threading.current_thread() is threading.main_thread()
    _state.is_timed = is_main and not alarms.is_running()
    handler = signal.signal(alarms.SIGNAL, _ring) if _state.is_timed else None
    try:
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(),
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
        ):
            warnings.simplefilter("ignore")
            yield
    finally:
        if _state.is_timed:
            signal.signal(alarms.SIGNAL, handler or signal.SIG_DFL)
        _state.is_timed = _state.is_open = False
        random.setstate(streams[0])
        np.random.set_state(streams[1])


def attempt(function: Callable[..., T], *arguments: object) -> T:
    """Within `trials`. Raises `RefusedError`, or `UserCodeError` for what the code raises."""
    is_timed = getattr(_state, "is_timed", False)
    try:
        _state.is_on = True
        if is_timed:
            alarms.set_timer(LONGEST_RUN)
        return call_user_code(function, *arguments)
    except _Stop as stop:
        raise stop.args[0] from None
    except SystemExit:
        raise RefusedError("exits") from None
    finally:
        _state.is_on = False
        if is_timed:
            alarms.set_timer(0)
