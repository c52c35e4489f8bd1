"""A notebook's code cells as one Python text, and back."""

import ast
import json
import re
from typing import Any

SEPARATOR = "# ¶ next cell\n"
_HIDDEN = "#¶"
_MAGIC = re.compile(r"^([ \t]*)((?:\w+\s*=\s*)?[%!][\w%./].*|\??[\w.]+\?\??)$", re.MULTILINE)
_PYTHON_MAGICS = ("%%time", "%%capture", "%%prun")


def as_python(cell: str) -> str:
    """The same lines, with what is not Python hidden in comments."""
    shielded = _MAGIC.sub(rf"\1pass {_HIDDEN}\2", cell)
    if not cell.startswith("%%") or cell.startswith(_PYTHON_MAGICS):
        for text in (cell, shielded):
            try:
                ast.parse(text)
            except (SyntaxError, ValueError):
                continue
            return text
        if "dstar" in cell:  # its error is to be reported
            return shielded
    return "".join(_HIDDEN + line for line in re.findall(r".*\n|.+", cell))


def is_hidden(cell: str) -> bool:
    """Whether a cell is left out because it does not parse."""
    return not cell.startswith("%%") and as_python(cell).startswith(_HIDDEN)


def join_cells(cells: list[str]) -> tuple[str, list[int]]:
    """The text, and the number of lines above each cell."""
    texts, starts = [as_python(cell) + "\n" for cell in cells], [0]
    for text in texts[:-1]:
        starts.append(starts[-1] + text.count("\n") + 1)
    return SEPARATOR.join(texts), starts


def cell_of(text: str, line: int) -> tuple[int, int]:
    """Which code cell a line of the joined text is in, and which line of it."""
    above = "".join(re.findall(r".*\n|.+", text)[: line - 1]).split(SEPARATOR)
    return len(above), above[-1].count("\n") + 1


def _code_cells(notebook: Any) -> list[Any]:
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def read_notebook(saved: str) -> str:
    """Raises `ValueError` unless it is a notebook."""
    try:
        sources = ["".join(cell["source"]) for cell in _code_cells(json.loads(saved))]
    except (KeyError, TypeError):
        raise ValueError("it has no list of cells in the format of version 4") from None
    return join_cells([re.sub(r"\r\n?", "\n", source) for source in sources])[0]


def write_notebook(saved: str, text: str) -> str:
    """Only the sources of the cells that differ are replaced."""
    notebook, before = json.loads(saved), read_notebook(saved).split(SEPARATOR)
    for cell, old, new in zip(_code_cells(notebook), before, text.split(SEPARATOR), strict=True):
        if new != old:
            source = re.sub(rf"(?m)^{_HIDDEN}|pass {_HIDDEN}", "", new[:-1])
            is_list = isinstance(cell["source"], list)
            cell["source"] = re.findall(r".*\n|.+", source) if is_list else source
    margin = re.match(r"\{\r?\n([ \t]*)", saved)
    written = json.dumps(
        notebook, indent=margin and margin[1], ensure_ascii=saved.isascii() and "\\u" in saved
    )
    return written.replace("\n", "\r\n" if "\r\n" in saved else "\n") + saved[len(saved.rstrip()) :]
