"""A file as the editor has it at one moment, and positions in it as the client counts them."""

import ast
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from lsprotocol import types
from pygls import uris
from pygls.workspace import Workspace

from dstar_check.files import SourceFile, line_end
from dstar_check.results import Edit
from dstar_check.writing.insertion import functions
from dstar_core.errors import DstarError, Span
from dstar_core.source.text import split_lines

_CODECS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}


@dataclass(frozen=True)
class Piece:
    """One text document: a whole file, or a cell of a notebook."""

    uri: str
    version: int | None
    start: int  # the number of lines above it


@dataclass(frozen=True)
class Snapshot:
    path: str
    text: str
    pieces: tuple[Piece, ...]
    encoding: str

    @cached_property
    def lines(self) -> list[str]:
        return [line.rstrip("\r\n") for line in split_lines(self.text)]

    @cached_property
    def tree(self) -> ast.Module | None:
        try:
            return ast.parse(self.text)
        except (SyntaxError, ValueError, RecursionError):
            return None

    def piece_at(self, line: int) -> Piece:
        return next((each for each in reversed(self.pieces) if each.start < line), self.pieces[0])

    def _line(self, number: int) -> str:
        return "".join(self.lines[number - 1 : number])

    def _position(self, piece: Piece, line: int, column: int) -> types.Position:
        codec, width = _CODECS[self.encoding]
        units = len(self._line(line)[: column - 1].encode(codec, "surrogatepass")) // width
        return types.Position(line - 1 - piece.start, units)

    def locate(self, span: Span, widen: bool = False) -> types.Location:
        """With `widen`, a span that is only a point stands for its whole line."""
        piece, start, end = self.piece_at(span.line), span.column, span.end_column
        if widen and (span.line, start) == (span.end_line, end):
            text = self._line(span.line)
            start, end = len(text) - len(text.lstrip()) + 1, len(text) + 1
        ends = self._position(piece, span.line, start), self._position(piece, span.end_line, end)
        return types.Location(piece.uri, types.Range(*ends))

    def place(self, uri: str, position: types.Position) -> tuple[int, int]:
        """The line and the column, as a span counts them."""
        line = next(each.start for each in self.pieces if each.uri == uri) + position.line + 1
        codec, width = _CODECS[self.encoding]
        before = self._line(line).encode(codec, "surrogatepass")[: position.character * width]
        return line, len(before.decode(codec, "ignore")) + 1

    def function_at(self, line: int) -> tuple[str, ast.FunctionDef] | None:
        for name, node in functions(self.tree.body if self.tree else []):
            first = min([node.lineno, *(each.lineno for each in node.decorator_list)])
            if first <= line <= (node.end_lineno or first):
                return name, node
        return None


def path_of(uri: str) -> str:
    """A document that has never been saved gets a name in the current folder."""
    path = uris.to_fs_path(uri) if uri.startswith("file:") else None
    return os.path.abspath(path or uri.rpartition(":")[2].replace("/", "_") + ".py")


class Documents:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        encoding = workspace.position_encoding
        self.encoding: str = getattr(encoding, "value", encoding) or "utf-16"
        self.open: dict[str, Snapshot] = {}

    def update(self, uri: str) -> Snapshot:
        document, path = self.workspace.get_text_document(uri), path_of(uri)
        pieces = (Piece(uri, document.version, 0),)
        self.open[path] = Snapshot(
            path, document.source.removeprefix("\ufeff"), pieces, self.encoding
        )
        return self.open[path]

    def containing(self, uri: str) -> Snapshot | None:
        owners = (s for s in self.open.values() if any(piece.uri == uri for piece in s.pieces))
        return next(owners, None)

    def get(self, path: str) -> Snapshot:
        """As it is in the editor, else as it is on disk."""
        if path in self.open:
            return self.open[path]
        try:
            text = SourceFile.read(path).text
        except DstarError:
            text = ""
        return Snapshot(
            path, text, (Piece(uris.from_fs_path(path) or path, None, 0),), self.encoding
        )

    @property
    def texts(self) -> dict[str, str]:
        return {path: snapshot.text for path, snapshot in self.open.items()}

    def locate(self, span: Span) -> types.Location:
        return self.get(span.file).locate(span, widen=True)

    def workspace_edit(self, edits: Iterable[Edit]) -> types.WorkspaceEdit:
        changes: dict[str, list[types.TextEdit]] = {}
        for edit in edits:
            snapshot = self.get(edit.file)
            location, text = snapshot.locate(edit), edit.text.replace("\n", line_end(snapshot.text))
            changes.setdefault(location.uri, []).append(types.TextEdit(location.range, text))
        return types.WorkspaceEdit(changes=dict(changes))
