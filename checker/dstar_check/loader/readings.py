"""The files on disk that a check depends on, so that an editor can tell when it is out of date."""

import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dstar_check.files.stamps import Stamp, stamp_of
from dstar_core.source.text import is_users_file

_WRITING = os.O_WRONLY | os.O_RDWR
_NOT_FILES = ("/proc/", "/sys/", "/dev/")


class Readings:
    """Each file is stamped before it is read, so a change during the check is seen too."""

    def __init__(self) -> None:
        self._stamps: dict[str, Stamp] | None = None
        self._written: set[str] = set()
        self._libraries: dict[str, Stamp] = {}  # compiled code stays loaded until the process ends
        self._is_hooked = False

    @contextmanager
    def kept(self) -> Iterator[None]:
        if not self._is_hooked:
            sys.addaudithook(_audit)
        self._stamps, self._written, self._is_hooked = {}, set(), True
        try:
            yield
        finally:
            self._stamps = None

    @property
    def stamps(self) -> dict[str, Stamp]:
        """Without the files that the code wrote itself."""
        found = (self._stamps or {}) | self._libraries
        return {path: stamp for path, stamp in found.items() if path not in self._written}

    def note(self, path: str) -> None:
        """A file that is about to be read, or that would have been read if it existed."""
        if self._stamps is not None and path not in self._stamps:
            self._stamps[path] = stamp_of(path)

    def note_library(self, path: str) -> None:
        if self._stamps is not None and is_users_file(path) and os.path.isfile(path):
            self._libraries.setdefault(path, stamp_of(path))

    def note_search(self, module: str, folders: Iterable[str]) -> None:
        """The places where a new file would change what an import finds."""
        for folder in folders if self._stamps is not None else ():
            stem = os.path.join(os.path.abspath(folder), module.rpartition(".")[2])
            self.note(stem + ".py")
            self.note(os.path.join(stem, "__init__.py"))

    def _opened(self, path: str, flags: int) -> None:
        is_data = is_users_file(path) and "__pycache__" not in path
        if is_data and not path.startswith(_NOT_FILES) and _is_users_doing():
            self._written.add(path) if flags & _WRITING else self.note(path)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event in ("open", "ctypes.dlopen") and READINGS._stamps is not None:
        with suppress(TypeError, ValueError, OSError):  # a descriptor has no path
            path = os.path.abspath(os.fsdecode(arguments[0]))
            READINGS._opened(path, arguments[2]) if event == "open" else READINGS.note_library(path)


def _is_users_doing() -> bool:
    """What a library reads while it is imported, such as its caches, is its own business."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        file = frame.f_code.co_filename
        if file.startswith("<frozen importlib") or is_users_file(file):
            return is_users_file(file)
    return False


READINGS = Readings()
