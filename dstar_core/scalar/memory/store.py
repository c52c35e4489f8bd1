"""JSON texts by key: the latest in this process, and many more in a folder that processes share."""

import hashlib
import os
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

MOST_IN_MEMORY, MOST_ON_DISK = 2**25, 2**27  # bytes
MOST_FILES = 2000


class Store:
    """A folder that cannot be used, or an entry that is damaged, only costs a search."""

    def __init__(self) -> None:
        self._texts: dict[str, str] = {}  # the least recently used comes first
        self._size = 0
        self._lock = threading.Lock()

    def get(self, key: str) -> str | None:
        if (text := self._texts.get(key) or _read(key)) is not None:
            self._hold(key, text)
        return text

    def put(self, key: str, text: str) -> None:
        self._hold(key, text)
        with suppress(OSError, RuntimeError):
            _write(key, text)
            _prune()

    def _hold(self, key: str, text: str) -> None:
        with self._lock:
            self._size += len(text) - len(self._texts.pop(key, ""))
            self._texts[key] = text
            while self._size > MOST_IN_MEMORY:
                self._size -= len(self._texts.pop(next(iter(self._texts))))


def _folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dstar", "searches")


def _sealed(key: str, text: str) -> str:
    """The digest covers the key too, so that an entry under another's name is refused."""
    digest = hashlib.sha256((key + text).encode()).hexdigest()
    return f'["{digest}",{text}]'


def _read(key: str) -> str | None:
    with suppress(OSError, RuntimeError, UnicodeError):
        path = _folder() / f"{key}.json"
        entry = path.read_text(encoding="ascii")
        if entry == _sealed(key, text := entry.partition(",")[2][:-1]):
            with suppress(OSError):
                os.utime(path)  # what is in use is pruned last
            return text
    return None


def _write(key: str, text: str) -> None:
    (folder := _folder()).mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, scratch = tempfile.mkstemp(dir=folder)
    try:
        with open(handle, "w", encoding="ascii") as file:
            file.write(_sealed(key, text))
        os.replace(scratch, folder / f"{key}.json")  # atomic, so no process sees half an entry
    finally:
        Path(scratch).unlink(missing_ok=True)


def _prune() -> None:
    with os.scandir(_folder()) as found:
        files = [(each.stat(), each.path) for each in found]
    total = 0
    for count, (status, path) in enumerate(sorted(files, key=lambda each: -each[0].st_mtime_ns)):
        total += status.st_size
        if count >= MOST_FILES or total > MOST_ON_DISK:
            Path(path).unlink(missing_ok=True)
