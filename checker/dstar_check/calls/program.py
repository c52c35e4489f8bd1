"""Running a program as `python` would, under watch, and checking its pairs as it exits."""

import atexit
import builtins
import hashlib
import json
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

from dstar_check.watch.watcher import Watcher

HARD_LIMIT = 3  # times the time limit, for compiled code that no signal interrupts
_STARTS_PROCESSES = re.compile(
    rb"\b(subprocess|multiprocessing|ProcessPool\w*|joblib|n_jobs|workers)\b"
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
        ending.send("raised")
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
        """By a descriptor of its own each time, which the program can neither close nor inherit."""
        descriptor = self._descriptor if self._is_done else self._opened()
        os.write(descriptor, (json.dumps({"event": event, **fields}) + "\n").encode())
        if not self._is_done:
            os.close(descriptor)

    def _opened(self) -> int:
        return os.open(self._settings["events"], os.O_WRONLY | os.O_APPEND)

    def terminated(self, number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_DFL)
        self.finish()
        os.kill(os.getpid(), number)

    def finish(self) -> None:
        if self._is_done or os.getpid() != self._process:
            return
        self._descriptor, self._is_done = self._opened(), True
        self._watcher.stop()
        self.send("ended", notes=self._notes())
        try:
            if self._watcher.log.uses or self._watcher.log.handovers:
                self._check()
            self.send("done")
        except KeyboardInterrupt:
            self.send("interrupted")

    def _notes(self) -> list[str]:
        watcher, times = self._watcher, os.times()
        notes = [
            f"`{name}` was included, but the program never imported it"
            for name in watcher.included
            if name not in sys.modules
        ]
        has_children = times.children_user + times.children_system > 0 or "joblib" in sys.modules
        if watcher.has_forked or (
            has_children and any(map(_STARTS_PROCESSES.search, watcher.files.values()))
        ):
            notes.append(
                "the program started other processes, and the calls in those were not seen"
            )
        return notes

    def _check(self) -> None:
        import faulthandler

        from dstar_check.calls.archive import keep
        from dstar_check.calls.session import Session
        from dstar_check.results import Result

        def report(number: int, result: Result) -> None:
            self.send("result", number=number, result=result.to_json())

        settings = self._settings
        session = Session(self._watcher, settings["seed"], settings["timeout"], report)
        log = os.open(settings["log"], os.O_WRONLY | os.O_APPEND)
        faulthandler.enable(log, all_threads=False)
        session.on_step = lambda: faulthandler.dump_traceback_later(
            HARD_LIMIT * settings["timeout"], file=log, exit=True
        )
        try:
            session.run()
        finally:
            faulthandler.cancel_dump_traceback_later()
        digests = {
            file: hashlib.sha256(source).hexdigest() for file, source in self._watcher.files.items()
        }
        self.send("kept", notes=keep(session, Path(self._folder)), digests=digests)
