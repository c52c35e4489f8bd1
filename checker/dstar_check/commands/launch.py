"""The entry points of the commands. They load little, so that Ctrl-C is quiet from the start."""

import os
import sys


def check() -> int:
    return launch("dstar_check.commands.check")


def generate() -> int:
    return launch("dstar_check.commands.generate")


def run() -> int:
    return launch("dstar_check.commands.watch")


def launch(module: str) -> int:
    """Imports the module, and gives the exit code of its `main`."""
    try:
        import signal

        # An import may swallow `KeyboardInterrupt`, or wrap it. There is nothing to unwind yet.
        if is_default := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, lambda number, frame: os._exit(_interrupted()))
        from importlib import import_module

        main = import_module(module).main
        if is_default:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        prepare_streams()
        return int(main() or 0)
    except KeyboardInterrupt:
        return _interrupted()


def _interrupted() -> int:
    print("interrupted", file=sys.stderr, flush=True)
    return 130


def prepare_streams() -> None:
    """No character stops the output. On Windows it is UTF-8 in pipes and files, as on screen."""
    is_utf8 = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(encoding="utf-8" if is_utf8 else None, errors="backslashreplace")
