"""What the commands have in common at the terminal."""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from dstar_check.files import shown
from dstar_core.errors import DstarError


def with_shown_paths(data: Any) -> Any:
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


def has_colour() -> bool:
    return (
        sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    )


def complain(error: DstarError) -> None:
    place = f"{shown(error.span.file)}:{error.span.line}: " if error.span else ""
    print(f"{place}error: {error.message}", file=sys.stderr)


def guarded(command: Callable[[], int]) -> int:
    """The exit code of a command. Being told to stop unwinds it, so that its workers end too."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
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
    return code
