"""What differs between the command lines of Windows and those of other systems."""

import glob
import os
import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator


def command_line(*words: str) -> str:
    """The command as the user would type it. `cmd.exe` knows only double quotes."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def expanded(arguments: Iterable[str]) -> Iterator[str]:
    """Each `PATH[::NAME]` with `*`, `**` and `?` filled in, which the shells of Windows leave.

    A pattern that matches nothing stays, to be reported as a missing file.
    """
    for argument in arguments:
        path, separator, name = argument.partition("::")
        is_pattern = {"*", "?"} & set(path) and not os.path.lexists(path)
        found = glob.glob(path.replace("[", "[[]"), recursive=True) if is_pattern else []
        yield from (each + separator + name for each in sorted(found) or [path])
