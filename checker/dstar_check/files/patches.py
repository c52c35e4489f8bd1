"""Edits to source files, as a patch that `git apply` and `patch -p0` accept."""

import difflib
import io
import os
from collections.abc import Mapping

from dstar_check.files.sources import SourceFile, shown


def patch_for(texts: Mapping[SourceFile, str]) -> bytes:
    """It compares the bytes on disk, with their encoding, byte-order mark and line ends."""
    names = [shown(source.path).replace(os.sep, "/") for source in texts]
    lines: list[bytes] = []
    for name, (source, text) in zip(names, texts.items(), strict=True):
        # Only a tab shows where a name with spaces ends.
        title = os.fsencode(name + "\t" * (" " in name))
        old, new = (io.BytesIO(each).readlines() for each in _versions(source, text))
        lines += difflib.diff_bytes(difflib.unified_diff, old, new, title, title)
    ending = b"\n\\ No newline at end of file\n"
    return b"".join(line if line.endswith(b"\n") else line + ending for line in lines)


def _versions(source: SourceFile, text: str) -> tuple[bytes, bytes]:
    try:
        return source.saved, source.encoded(text)
    except ValueError:  # the file cannot hold the edit, so this patch is only for reading
        return source.text.encode(), text.encode()
