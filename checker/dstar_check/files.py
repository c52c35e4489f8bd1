"""Reading and rewriting users' source files, keeping how they were saved."""

import os
import re
import shutil
import tempfile
import tokenize
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from dstar_check.notebooks import read_notebook, write_notebook
from dstar_check.results import Edit
from dstar_core.errors import DstarError, Span
from dstar_core.source.text import split_lines


def shown(file: str) -> str:
    """A path as the user would type it."""
    path = Path(file)
    return path.relative_to(Path.cwd()).as_posix() if path.is_relative_to(Path.cwd()) else file


def is_notebook(path: str) -> bool:
    return path.endswith(".ipynb")


def at_line(file: str, line: int = 1) -> Span:
    return Span(file, line, 1, line, 1)


@dataclass(frozen=True)
class SourceFile:
    path: str
    text: str  # with its own line ends, and without a byte-order mark
    encoding: str
    saved: bytes

    @classmethod
    def read(cls, path: str) -> "SourceFile":
        try:
            saved = Path(path).read_bytes()
        except OSError as error:
            raise DstarError(f"cannot read the file: {error.strerror}", at_line(path)) from None
        encoding = "utf-8"
        try:
            if saved[:2] in (b"\xff\xfe", b"\xfe\xff"):
                raise DstarError("the file is UTF-16, which Python cannot run", at_line(path))
            encoding = tokenize.detect_encoding(iter(saved.splitlines(True)).__next__)[0]
            text = saved.decode(encoding)
            return cls(path, read_notebook(text) if is_notebook(path) else text, encoding, saved)
        except SyntaxError as error:
            raise DstarError(f"cannot decode the file: {error.msg}", at_line(path)) from None
        except UnicodeDecodeError as error:
            message = f"the file is not valid {encoding}; declare its encoding, or save it as UTF-8"
            raise DstarError(
                message, at_line(path, saved.count(b"\n", 0, error.start) + 1)
            ) from None

        except ValueError as error:
            raise DstarError(f"cannot read the notebook: {error}", at_line(path)) from None

    def require_unchanged(self) -> None:
        if SourceFile.read(self.path).saved != self.saved:
            raise DstarError(
                "the file changed meanwhile, so it was not written", at_line(self.path)
            )

    def write(self, text: str) -> None:
        """All or nothing, through a link to its target, and only over what was read."""
        target = Path(self.path).resolve()
        try:
            if is_notebook(self.path):
                text = write_notebook(self.saved.decode(self.encoding), text)
            data = text.encode(self.encoding)
            if not os.access(target, os.W_OK) or not target.stat().st_mode & 0o222:
                raise PermissionError("it is read-only")
            handle, temporary = tempfile.mkstemp(".tmp", f".{target.name}.", target.parent)
            try:
                with os.fdopen(handle, "wb") as stream:
                    stream.write(data)
                    stream.flush()
                    os.fsync(stream.fileno())
                shutil.copymode(target, temporary)
                if hasattr(os, "geteuid") and os.geteuid() == 0:
                    os.chown(temporary, target.stat().st_uid, target.stat().st_gid)
                self.require_unchanged()
                os.replace(temporary, target)
            finally:
                Path(temporary).unlink(missing_ok=True)
        except (OSError, UnicodeEncodeError) as error:
            raise DstarError(f"cannot write the file: {error}", at_line(self.path)) from None


def line_end(text: str) -> str:
    first = re.search(r"\r\n|\r|\n", text)
    return first[0] if first else "\n"


def apply_edits(text: str, edits: Iterable[Edit]) -> str:
    """New lines end as the text's first line does."""
    lines, end = split_lines(text), line_end(text)

    def offset(line: int, column: int) -> int:
        return sum(map(len, lines[: line - 1])) + column - 1

    for edit in sorted(edits, key=lambda edit: (edit.line, edit.column), reverse=True):
        start, stop = offset(edit.line, edit.column), offset(edit.end_line, edit.end_column)
        text = text[:start] + edit.text.replace("\n", end) + text[stop:]
    return text
