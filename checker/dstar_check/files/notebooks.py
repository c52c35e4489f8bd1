"""A notebook's code cells as one Python text, and back."""

import difflib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from dstar_check.files.cells import HIDDEN, Line, as_text, read_cell

SEPARATOR = "# ¶ next cell\n"
_SHIELDED = re.compile(rf"\s*pass {HIDDEN}(.*)")


@dataclass(frozen=True)
class Omission:
    """Lines of a notebook that are not run: a magic, a `%%` cell, or a cell that does not parse."""

    line: int  # in the joined text
    source: str
    is_cell: bool


def is_hidden(cell: str) -> bool:
    """Whether a cell is left out because it does not parse."""
    hidden = all(each.python.startswith(HIDDEN) for each in read_cell(cell))
    return hidden and not cell.lstrip().startswith("%%")


def omissions(text: str) -> Iterator[Omission]:
    """Those in the joined text of a notebook."""
    lines, number = text.split("\n"), 0
    while number < len(lines):
        start, shielded = number, _SHIELDED.match(lines[number])
        own = [shielded[1]] if shielded else []
        number += len(own)
        while number < len(lines) and lines[number].startswith(HIDDEN):
            if shielded and lines[number].startswith(HIDDEN + "%%"):
                break
            own.append(lines[number].removeprefix(HIDDEN))
            number += 1
        if source := "\n".join(own).strip("\n"):
            blank = next((n for n, each in enumerate(own) if each), 0)
            yield Omission(start + blank + 1, source, not shielded)
        number += number == start


def join_cells(cells: list[str]) -> tuple[str, list[int]]:
    """The text, and the number of lines above each cell."""
    texts, starts = [as_text(read_cell(cell)) + "\n" for cell in cells], [0]
    for text in texts[:-1]:
        starts.append(starts[-1] + text.count("\n") + 1)
    return SEPARATOR.join(texts), starts


def cell_of(text: str, line: int) -> tuple[int, int]:
    """Which code cell a line of the joined text is in, and which line of it."""
    above = "".join(re.findall(r".*\n|.+", text)[: line - 1]).split(SEPARATOR)
    return len(above), above[-1].count("\n") + 1


def _code_cells(notebook: Any) -> list[Any]:
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def _source(cell: Any) -> str:
    return re.sub(r"\r\n?", "\n", "".join(cell["source"]))


def read_notebook(saved: str) -> str:
    """Raises `ValueError` unless it is a notebook."""
    try:
        sources = [_source(cell) for cell in _code_cells(json.loads(saved))]
    except (KeyError, TypeError):
        raise ValueError("it has no list of cells in the format of version 4") from None
    return join_cells(sources)[0]


def _retyped(old: list[Line], new: list[str]) -> Iterator[str]:
    """A cell's lines after an edit of its Python, with the prompts and magics that they had."""
    matcher = difflib.SequenceMatcher(None, [each.python for each in old], new, autojunk=False)
    for tag, start, end, new_start, new_end in matcher.get_opcodes():
        if tag == "equal":
            yield from (each.typed for each in old[start:end])
            continue
        near = (*old[start:end], *old[end:], *reversed(old[:start]))
        code = (e for e in near if e.python.strip() and not e.python.startswith(HIDDEN))
        added = Line("", "", next((each.margin for each in code), ""))
        for number, python in enumerate(new[new_start:new_end], start):
            is_edited = number < end and old[number].python.strip()
            yield (old[number] if is_edited else added).retyped(python)


def write_notebook(saved: str, text: str) -> str:
    """Only the sources of the cells that differ are replaced."""
    notebook, before = json.loads(saved), read_notebook(saved).split(SEPARATOR)
    for cell, old, new in zip(_code_cells(notebook), before, text.split(SEPARATOR), strict=True):
        if new != old:
            source = "\n".join(_retyped(read_cell(_source(cell)), new[:-1].split("\n")))
            if "\r\n" in "".join(cell["source"]):
                source = source.replace("\n", "\r\n")
            is_list = isinstance(cell["source"], list)
            cell["source"] = re.findall(r".*\n|.+", source) if is_list else source
    margin = re.match(r"\{\r?\n([ \t]*)", saved)
    written = json.dumps(
        notebook, indent=margin and margin[1], ensure_ascii=saved.isascii() and "\\u" in saved
    )
    return written.replace("\n", "\r\n" if "\r\n" in saved else "\n") + saved[len(saved.rstrip()) :]
