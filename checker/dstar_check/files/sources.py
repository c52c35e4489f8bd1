"""Reading and rewriting users' source files, keeping how they were saved."""

import os
import re
import shutil
import tempfile
import tokenize
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

from dstar_check.files.notebooks import read_notebook, write_notebook
from dstar_check.results import Edit
from dstar_core.errors import DstarError, Span
from dstar_core.source.text import split_lines

CHANGED = "it changed meanwhile"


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
            is_pattern = {"*", "?"} & set(Path(path).name) and not os.path.lexists(path)
            cause = "no file matches this pattern" if is_pattern else error.strerror
            raise DstarError(f"cannot read the file: {cause}", at_line(path)) from None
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

    def has_changed(self) -> bool:
        try:
            return Path(self.path).read_bytes() != self.saved
        except OSError:
            return True

    def obstacle(self, text: str) -> str | None:
        """Why the text cannot be written, as far as that shows without trying."""
        target = Path(self.path).resolve()
        try:
            self.encoded(text)
            if not _is_writable(target):
                return "it is read-only"
            # On Windows the flag forbids nothing on a folder, and `Documents` often has it.
            is_open = os.name == "nt" or _is_writable(target.parent)
            return None if is_open else "its folder is read-only"
        except UnicodeEncodeError as error:
            character = error.object[error.start]
            return f"its encoding, {self.encoding}, has no `{character}`; save it as UTF-8"
        except ValueError:
            return "the edit would add or remove a cell"
        except OSError as error:
            return _cause(error)

    def encoded(self, text: str) -> bytes:
        if is_notebook(self.path):
            text = write_notebook(self.saved.decode(self.encoding), text)
        return text.encode(self.encoding)

    def write(self, text: str) -> None:
        """All or nothing, through a link to its target, and only over what was read."""
        if causes := write_together({self: text}):
            raise DstarError(f"cannot write the file: {causes[self.path]}", at_line(self.path))


def write_together(texts: Mapping[SourceFile, str]) -> dict[str, str]:
    """Writes every file, or writes none and gives the cause for each path that is in the way."""
    causes: dict[str, str] = {}
    drafts: dict[SourceFile, Path] = {}
    backups: dict[SourceFile, Path] = {}  # made first, so that undoing needs no room on the disk
    with ExitStack() as cleanup:
        for source, text in texts.items():
            try:
                if cause := CHANGED if source.has_changed() else source.obstacle(text):
                    causes[source.path] = cause
                    continue
                drafts[source] = _draft(source.path, source.encoded(text), cleanup)
                if len(texts) > 1:
                    backups[source] = _draft(source.path, source.saved, cleanup)
            except OSError as error:
                causes[source.path] = _cause(error)
        return causes or _put_in_place(drafts, backups)


def _draft(path: str, data: bytes, cleanup: ExitStack) -> Path:
    """A hidden file beside the real one, with its permissions."""
    target = Path(path).resolve()
    handle, name = tempfile.mkstemp(".tmp", ".dstar-", target.parent)
    cleanup.callback(Path(name).unlink, missing_ok=True)
    with os.fdopen(handle, "wb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())
    shutil.copymode(target, name)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        os.chown(name, target.stat().st_uid, target.stat().st_gid)
    return Path(name)


def _put_in_place(
    drafts: Mapping[SourceFile, Path], backups: Mapping[SourceFile, Path]
) -> dict[str, str]:
    with ExitStack() as undo:
        for source, draft in drafts.items():
            if source.has_changed():
                return {source.path: CHANGED}
            target = Path(source.path).resolve()
            try:
                os.replace(draft, target)
            except OSError as error:
                return {source.path: _cause(error)}
            if source in backups:
                undo.callback(os.replace, backups[source], target)
        undo.pop_all()
    return {}


def _is_writable(path: Path) -> bool:
    """The superuser may write anything, but a read-only mode still says not to."""
    return bool(path.stat().st_mode & 0o222) and os.access(path, os.W_OK)


def _cause(error: OSError) -> str:
    return (error.strerror or str(error)).lower()


def line_end(text: str) -> str:
    first = re.search(r"\r\n|\r|\n", text)
    return first[0] if first else "\n"


def apply_edits(text: str, edits: Iterable[Edit]) -> str:
    """New lines end as the text's first line does."""
    lines, end = split_lines(text), line_end(text)

    def offset(line: int, column: int) -> int:
        return sum(map(len, lines[: line - 1])) + column - 1

    # From the end. Where two start together, a replacement must not swallow an insertion.
    for edit in sorted(
        edits, key=attrgetter("line", "column", "end_line", "end_column"), reverse=True
    ):
        start, stop = offset(edit.line, edit.column), offset(edit.end_line, edit.end_column)
        text = text[:start] + edit.text.replace("\n", end) + text[stop:]
    return text
