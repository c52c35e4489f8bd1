"""Finding the user's line in the stacks that `faulthandler` writes for a worker that has died."""

import os
import re
from collections.abc import Iterator, Sequence

from dstar_check.files.sources import at_line
from dstar_core.errors import Span

_FRAME = re.compile(r'^\s+File "(.+)", line (\d+)', re.MULTILINE)
_ESCAPE = re.compile(r"\\(x[89a-f][0-9a-f]|u[0-9a-f]{4}|U00(?:0[1-9a-f]|10)[0-9a-f]{4})")
_LIBRARY = re.compile(r"[/\\](site-packages|dist-packages|lib[/\\]python3[.\d]*)[/\\]")
_WINDOWS_LIBRARY = re.compile(r".*?[/\\][Ll]ib[/\\]")


def users_line(log: str, own_packages: Sequence[str]) -> Span | None:
    """The innermost frame that is in neither a library nor dstar."""
    for written, line in _FRAME.findall(log):
        file = _path(written)
        if not (_is_library(file) or file.startswith(("<", *own_packages))):
            return at_line(file, int(line))
    return None


def _is_library(file: str) -> bool:
    folder = _WINDOWS_LIBRARY.match(file)  # a user's folder may have that name too
    return bool(_LIBRARY.search(file) or (folder and os.path.isfile(folder[0] + "os.py")))


def _path(written: str) -> str:
    r"""The stacks escape all that is not ASCII, but leave backslashes as they are.

    So `\xfe` is either one letter or the start of a name such as `xfem`, and the disk decides.
    An editor's file may not be saved yet, and then its folder does.
    """
    readings = list(_readings("", written))
    present = [each for each in (*readings, written) if os.path.exists(each)]
    return (present or [e for e in readings if os.path.isdir(os.path.dirname(e))] or readings)[0]


def _readings(start: str, rest: str) -> Iterator[str]:
    if not (escape := _ESCAPE.search(rest)):
        yield start + rest
        return
    start, rest = start + rest[: escape.start()], rest[escape.end() :]
    yield from _readings(start + chr(int(escape[1][1:], 16)), rest)
    if os.path.isdir(start + "\\"):
        yield from _readings(start + escape[0], rest)
