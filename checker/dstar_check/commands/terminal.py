"""What the commands have in common at the terminal."""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TextIO

from dstar_check.commands.launch import prepare_streams
from dstar_check.files.sources import shown
from dstar_check.reports.text import printable
from dstar_check.results import Result
from dstar_core.errors import DstarError

_VIRTUAL_TERMINAL_PROCESSING = 4


def with_shown_paths(data: object) -> Any:
    if isinstance(data, list):
        return [with_shown_paths(each) for each in data]
    if not isinstance(data, dict):
        return data
    return {
        key: value
        if key == "inputs"
        else shown(value)
        if key == "file"
        else with_shown_paths(value)
        for key, value in data.items()
    }


def shown_results(results: list[Result]) -> list[Result]:
    return [Result.from_json(with_shown_paths(each.to_json())) for each in results]


def is_terminal(stream: TextIO) -> bool:
    return stream.isatty() and os.environ.get("TERM") != "dumb" and _obeys_escapes(stream)


def _obeys_escapes(stream: TextIO) -> bool:
    """A console of Windows has to be asked to. `NUL` passes for a terminal there, and refuses."""
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        kernel, mode = ctypes.WinDLL("kernel32"), ctypes.c_ulong()
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno()))
        return bool(
            kernel.GetConsoleMode(handle, ctypes.byref(mode))
            and kernel.SetConsoleMode(handle, mode.value | _VIRTUAL_TERMINAL_PROCESSING)
        )
    return True


def write_patch(stream: TextIO, patch: bytes) -> None:
    """Byte for byte, unless a person is reading it."""
    if stream.isatty() or not hasattr(stream, "buffer"):
        stream.write(patch.decode(errors="replace"))
    else:
        stream.flush()
        stream.buffer.write(patch)
        stream.buffer.flush()


def has_colour(stream: TextIO | None = None) -> bool:
    return is_terminal(stream or sys.stdout) and not os.environ.get("NO_COLOR")


def describe_error(error: DstarError) -> str:
    place = f"{shown(error.span.file)}:{error.span.line}: " if error.span else ""
    return printable(f"{place}error: {error.message}")


def complain(error: DstarError) -> None:
    print(describe_error(error), file=sys.stderr)


def guarded(command: Callable[[], int]) -> int:
    """The exit code of a command. Being told to stop unwinds it, so that its workers end too."""
    prepare_streams()
    with suppress(ValueError):  # only the main thread may
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        code = command()
        sys.stdout.flush()
    except DstarError as error:
        complain(error)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 2
    except OSError as error:  # such as a full disk
        complain(DstarError(str(error)))
        return 2
    return code
