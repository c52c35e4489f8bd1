"""Running a program as `python` would, under watch, and checking its pairs as it exits."""

import atexit
import builtins
import os
import re
import runpy
import signal
import sys
import zipfile
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from dstar_check.calls.events import send
from dstar_check.watch.watcher import Watcher

_STARTS_PROCESSES = re.compile(
    rb"\b(subprocess|multiprocessing|ProcessPool\w*|joblib|n_jobs|workers)\b"
)
# The time of child processes is not counted on Windows or behind a fork server, so modules tell.
_SIGNS_OF_CHILDREN = (
    "multiprocessing.popen_forkserver",
    "joblib",
    "multiprocessing.popen_spawn_win32",
)


def main(settings: dict[str, Any]) -> None:
    """The results go to the file `events`, as lines of JSON."""
    watcher = Watcher(settings["include"])
    ending = _Ending(watcher, settings)
    atexit.register(ending.finish)  # the first to be registered runs last
    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, ending.terminated)
    ending.send("started")
    ending.module = sys.modules["__main__"]  # kept, or its functions would lose their globals
    sys.modules["__main__"] = module = ModuleType("__main__")
    vars(module).update(__builtins__=builtins, __annotations__={})
    watcher.start()
    try:
        _run(watcher, module, settings["module"], settings["program"], settings["arguments"])
    except SystemExit:
        raise
    except BaseException as error:  # the program's own, shown as Python would show it
        trace = error.__traceback__
        while trace and trace.tb_frame.f_globals is globals():
            trace = trace.tb_next
        sys.excepthook(type(error), error.with_traceback(trace), trace)
        sys.exit(128 + signal.SIGINT if isinstance(error, KeyboardInterrupt) else 1)


def _run(
    watcher: Watcher, module: ModuleType, is_module: bool, program: str, arguments: list[str]
) -> None:
    sys.argv = ["-m" if is_module else program, *arguments]
    file = os.path.abspath(program)
    if is_module or os.path.isdir(file) or zipfile.is_zipfile(file):
        sys.path.insert(0, os.getcwd() if is_module else file)
        runpy._run_module_as_main(program if is_module else "__main__", is_module)  # type: ignore[attr-defined]
        return
    if not sys.flags.safe_path:
        sys.path.insert(0, os.path.dirname(os.path.realpath(file)))
    vars(module).update(
        __file__=file, __cached__=None, __loader__=SourceFileLoader("__main__", file)
    )
    code = compile(Path(file).read_bytes(), file, "exec", dont_inherit=True)
    exec(watcher.probed(file, "__main__") or code, vars(module))


class _Ending:
    module: ModuleType

    def __init__(self, watcher: Watcher, settings: dict[str, Any]) -> None:
        self._watcher, self._settings, self._process = watcher, settings, os.getpid()
        self._folder, self._is_done = os.getcwd(), False

    def send(self, event: str, **fields: object) -> None:
        """The file is opened each time, so that the program can neither close it nor hand it on."""
        with open(self._settings["events"], "ab") as events:
            send(events.fileno(), event, **fields)

    def terminated(self, number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_DFL)
        self.finish()
        os.kill(os.getpid(), number)

    def finish(self) -> None:
        if self._is_done or os.getpid() != self._process:
            return None
        self._is_done, log, settings = True, self._watcher.log, self._settings
        self._watcher.stop()
        self.send("ended", notes=self._notes())
        if not (log.uses or log.handovers):
            return self.send("done")
        # A bare descriptor: the checks mute every file object.
        events = os.open(settings["events"], os.O_WRONLY | os.O_APPEND)
        try:
            from dstar_check.calls.ending import check_run  # with NumPy, so not before the program

            check_run(
                self._watcher, settings["seed"], settings["timeout"], Path(self._folder), events
            )
        except KeyboardInterrupt:
            send(events, "interrupted")

    def _notes(self) -> list[str]:
        watcher, times = self._watcher, os.times()
        notes = [
            f"`{name}` was included, but the program never imported it"
            for name in watcher.included
            if name not in sys.modules
        ]
        has_children = times.children_user + times.children_system > 0 or any(
            name in sys.modules for name in _SIGNS_OF_CHILDREN
        )
        if watcher.has_forked or (
            has_children and any(map(_STARTS_PROCESSES.search, watcher.files.values()))
        ):
            notes.append(
                "the program started other processes, and the calls in those were not seen"
            )
        return notes
