"""A file as the editor has it at one moment, and positions in it as the client counts them."""

import ast
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

from lsprotocol import types
from pygls import uris
from pygls.workspace import Workspace

from dstar_check.files.cells import Line, read_cell
from dstar_check.files.insertion import functions
from dstar_check.files.notebooks import is_hidden, join_cells
from dstar_check.files.sources import SourceFile, apply_edits, line_end
from dstar_check.files.stamps import identity_of, spelling_of
from dstar_check.results import Edit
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
    is_typed_in: bool = True  # open in the editor
    is_broken: bool = False  # the cell that is being typed in does not parse
    cell_lines: tuple[Line, ...] = ()  # of a notebook, whose cells may have prompts and `%time`

    @cached_property
    def lines(self) -> list[str]:
        return [line.rstrip("\r\n") for line in split_lines(self.text)]

    @cached_property
    def tree(self) -> ast.Module | None:
        try:
            return None if self.is_broken else ast.parse(self.text)
        except (SyntaxError, ValueError, RecursionError):
            return None

    @property
    def syntax_error(self) -> str:
        """Where it is, in a text that has no `tree`."""
        name = os.path.basename(self.path)
        try:
            ast.parse("" if self.cell_lines else self.text)
        except (SyntaxError, ValueError, RecursionError) as error:
            if line := getattr(error, "lineno", None):
                return f"line {line} of {name} has a syntax error"
        return f"{'a cell of ' * bool(self.cell_lines)}{name} has a syntax error"

    @cached_property
    def functions(self) -> dict[str, ast.FunctionDef]:
        return dict(functions(self.tree.body if self.tree else []))

    def piece_at(self, line: int) -> Piece:
        return next((each for each in reversed(self.pieces) if each.start < line), self.pieces[0])

    def _line(self, number: int) -> str:
        return "".join(self.lines[number - 1 : number])

    def cell_line(self, number: int) -> Line:
        plain = self._line(number)
        return next(iter(self.cell_lines[number - 1 : number]), Line(plain, plain))

    def _position(self, piece: Piece, line: int, column: int) -> types.Position:
        codec, width = _CODECS[self.encoding]
        before = self.cell_line(line).typed_before(column - 1)
        units = len(before.encode(codec, "surrogatepass")) // width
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
        own = self.cell_line(line)
        before = own.typed.encode(codec, "surrogatepass")[: position.character * width]
        return line, own.column_of(len(before.decode(codec, "ignore"))) + 1

    def function_at(self, line: int) -> tuple[str, ast.FunctionDef] | None:
        for name, node in self.functions.items():
            first = min([node.lineno, *(each.lineno for each in node.decorator_list)])
            if first <= line <= (node.end_lineno or first):
                return name, node
        return None


def path_of(uri: str) -> str:
    """A document that has never been saved gets a name in the current folder."""
    path = uris.to_fs_path(uri) if uri.startswith("file:") else None
    return os.path.abspath(path or uri.rpartition(":")[2].replace("/", "_") + ".py")


class Documents:
    def __init__(self, workspace: Workspace, has_versioned_edits: bool = False) -> None:
        self.workspace, self.has_versioned_edits = workspace, has_versioned_edits
        encoding = workspace.position_encoding
        self.encoding: str = getattr(encoding, "value", encoding) or "utf-16"
        self.open: dict[str, Snapshot] = {}
        self._edited: dict[str, None] = {}  # the open ones that were typed in, the latest last
        self._cells: dict[str, dict[str, tuple[int, str]]] = {}  # versions and texts, by notebook

    def update(self, uri: str) -> str:
        """Take the client's present text of a document, and give its path."""
        document, path = self.workspace.get_text_document(uri), path_of(uri)
        pieces, text = (Piece(uri, document.version, 0),), document.source.removeprefix("\ufeff")
        if path in self.open:
            self._edited.pop(path, None)
            self._edited[path] = None
        self.open[path] = Snapshot(path, text, pieces, self.encoding)
        return path

    def update_notebook(
        self, uri: str, opened: Iterable[types.TextDocumentItem], changes: Iterable[Any] = ()
    ) -> str:
        """Cells change by ranges even where files are sent whole, so their texts are kept here."""
        notebook, path = self.workspace.get_notebook_document(notebook_uri=uri), path_of(uri)
        known = self._cells.get(path, {}) | {each.uri: (each.version, each.text) for each in opened}
        is_broken = False
        for each in changes:
            text = reduce(self._changed, each.changes, known[each.document.uri][1])
            known[each.document.uri] = each.document.version, text
            is_broken |= is_hidden(text)
        order = [cell.document for cell in (notebook.cells if notebook else ())]
        cells = self._cells[path] = {each: known[each] for each in order if each in known}
        sources = [re.sub(r"\r\n?", "\n", source) for _, source in cells.values()]
        text, starts = join_cells(sources)
        lines = tuple(line for each in sources for line in (*read_cell(each), Line("", "")))
        pieces = tuple(
            Piece(c, cells[c][0], start) for c, start in zip(cells, starts, strict=False)
        )
        self.open[path] = Snapshot(path, text, pieces, self.encoding, True, is_broken, lines)
        return path

    def _changed(self, text: str, change: Any) -> str:
        if not hasattr(change, "range"):
            return str(change.text)
        cell = Snapshot("", text, (Piece("", None, 0),), self.encoding)
        start, end = cell.place("", change.range.start), cell.place("", change.range.end)
        return apply_edits(text, [Edit("", *start, *end, change.text.replace("\r\n", "\n"))])

    def close(self, path: str) -> None:
        self.open.pop(path, None)
        self._edited.pop(path, None)
        self._cells.pop(path, None)

    def seen_from(self, path: str) -> dict[str, Snapshot]:
        """The open files for a check of this one. Of two tabs on a file, the last edited wins."""
        order = [each for each in (*self.open, *self._edited, path) if each in self.open]
        chosen = {identity_of(each): each for each in order}
        return {each: self.open[each] for each in chosen.values()}

    def containing(self, uri: str) -> Snapshot | None:
        owners = (s for s in self.open.values() if any(piece.uri == uri for piece in s.pieces))
        return next(owners, None)

    def get(self, path: str) -> Snapshot:
        """As it is in the editor, else as it is on disk."""
        own = spelling_of(path, self.open)
        return self.open[own] if own else self.on_disk(path)

    def on_disk(self, path: str) -> Snapshot:
        try:
            text = SourceFile.read(path).text
        except DstarError:
            text = ""
        return Snapshot(
            path, text, (Piece(uris.from_fs_path(path) or path, None, 0),), self.encoding, False
        )

    @property
    def texts(self) -> dict[str, str]:
        return {path: snapshot.text for path, snapshot in self.open.items()}

    def locate(self, span: Span) -> types.Location:
        return self.get(span.file).locate(span, widen=True)

    def workspace_edit(self, edits: Iterable[Edit]) -> types.WorkspaceEdit:
        """With the versions that the edits were made for, so that a client refuses a late one."""
        changes: dict[Piece, list[types.TextEdit]] = {}
        for edit in edits:
            snapshot = self.get(edit.file)
            end = line_end(snapshot.text) + snapshot.cell_line(edit.line).margin
            location, text = snapshot.locate(edit), edit.text.replace("\n", end)
            piece = snapshot.piece_at(edit.line)
            changes.setdefault(piece, []).append(types.TextEdit(location.range, text))
        if not self.has_versioned_edits:
            return types.WorkspaceEdit(changes={piece.uri: own for piece, own in changes.items()})
        identify = types.OptionalVersionedTextDocumentIdentifier
        return types.WorkspaceEdit(
            document_changes=[
                types.TextDocumentEdit(identify(uri=piece.uri, version=piece.version), own)
                for piece, own in changes.items()
            ]
        )
