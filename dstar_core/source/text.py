"""Source text and positions in it."""

import ast
import linecache
import re
import sysconfig
from functools import cache
from pathlib import Path
from types import TracebackType

from dstar_core.errors import Span

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_STDLIB = sysconfig.get_path("stdlib")  # the first call imports, so it cannot be in an import hook


def split_lines(text: str) -> list[str]:
    """Lines with their ends, split as Python's parser does: a form feed ends no line."""
    return _LINE.findall(text)


def remember(file: str, text: str) -> None:
    """Make `text` the source of `file`, whatever is on disk."""
    lines = [line.rstrip("\r\n") + "\n" for line in split_lines(text)]
    linecache.cache[file] = (len(text), None, lines, file)


def span_of(node: ast.stmt | ast.expr, file: str, lines: list[str]) -> Span:
    """A node's span. The parser counts UTF-8 bytes; spans count characters."""

    def column(line: int, offset: int) -> int:
        return len(lines[line - 1].encode()[:offset].decode(errors="ignore")) + 1

    end_line, end_offset = node.end_lineno or node.lineno, node.end_col_offset or 0
    start, end = column(node.lineno, node.col_offset), column(end_line, end_offset)
    return Span(file, node.lineno, start, end_line, end)


def line_span(file: str, line: int) -> Span:
    """A whole line, without its indentation."""
    text = linecache.getline(file, line).rstrip()
    return Span(file, line, len(text) - len(text.lstrip()) + 1, line, len(text) + 1)


@cache
def is_users_file(file: str) -> bool:
    """False for the standard library, installed packages and dstar itself."""
    if file.startswith("<"):
        return not file.startswith(("<frozen", "<__array_function__", "<string>"))
    path = Path(file)
    if {"site-packages", "dist-packages", "dstar_core", "dstar_check"} & set(path.parts):
        return False
    return not path.is_relative_to(_STDLIB)


def mark_file(file: str, line: int) -> str:
    """The name under which the code of a comment mark is compiled, at its own lines and columns."""
    return f"<mark {line} {file}>"


def is_mark(file: str) -> bool:
    return file.startswith("<mark ")


def real_file(file: str) -> str:
    """The file in which a comment mark stands; any other as it is."""
    return file[:-1].split(" ", 2)[2] if is_mark(file) else file


def raised_at(error: BaseException) -> Span | None:
    """The innermost line of the user's code in an exception's traceback."""
    place = None
    traceback: TracebackType | None = error.__traceback__
    while traceback:
        file = traceback.tb_frame.f_code.co_filename
        if is_users_file(file):
            place = real_file(file), traceback.tb_lineno
        traceback = traceback.tb_next
    return line_span(*place) if place else None


def describe(error: BaseException) -> str:
    reason = str(error).strip()
    return f"{type(error).__name__}: {reason}" if reason else type(error).__name__
