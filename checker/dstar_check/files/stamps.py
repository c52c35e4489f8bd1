"""Telling whether two paths name one file, and whether a file has changed."""

import os
import unicodedata
from collections.abc import Iterable

Stamp = str | None  # None where there is no such file


def stamp_of(path: str) -> Stamp:
    """It changes when the file is written or replaced, or when a link is pointed elsewhere."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def identity_of(path: str) -> tuple[int, str]:
    """The same for all spellings of a path: through links, and in any case that the disk allows."""
    real = os.path.normcase(os.path.realpath(path))
    try:
        inode = os.stat(real).st_ino
    except OSError:
        inode = 0
    # Only the disk knows whether it ignores case. If it does not, the inodes differ.
    return inode, unicodedata.normalize("NFC", real).casefold() if inode else real


def spelling_of(path: str, among: Iterable[str]) -> str | None:
    """The one of these paths that names the same file."""
    others = list(among)
    if path in others:
        return path
    own = identity_of(path)
    return next((each for each in others if identity_of(each) == own), None)
