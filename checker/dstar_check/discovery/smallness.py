"""Whether a fix mends a slip, or writes another formula."""

import difflib
import keyword
import linecache
import re
from collections.abc import Iterator

from dstar_check.results import Edit, Fix

MOST_PLACES = 2  # in one line
_TOKEN = re.compile(r"\d[\d.]*(?:e[-+]?\d+)?|[\w.]+|\*\*|[^\s\w(),]")


def is_small(fix: Fix) -> bool:
    """Any formula becomes the derivative after enough edits. A slip leaves most of it standing."""
    if not fix.safe or getattr(fix, "generated", False):
        return False
    return all(_is_slip(old, new) for edit in fix.edits for old, new in _lines(edit))


def _lines(edit: Edit) -> Iterator[tuple[str, str]]:
    """Each edited line before and after, or all together where their number changes."""
    old = linecache.getlines(edit.file)[edit.line - 1 : edit.end_line] or [""]
    new = (old[0][: edit.column - 1] + edit.text + old[-1][edit.end_column - 1 :]).splitlines()
    yield from (
        zip(old, new, strict=True) if len(old) == len(new) else [("".join(old), "\n".join(new))]
    )


def _is_slip(old: str, new: str) -> bool:
    before, after = (_TOKEN.findall(re.sub("#.*", "", each)) for each in (old, new))
    matcher = difflib.SequenceMatcher(None, before, after, autojunk=False)
    changes = [each for each in matcher.get_opcodes() if each[0] != "equal"]
    removed = sum(_operands(before[start:end]) for _, start, end, _, _ in changes)
    added = sum(_operands(after[start:end]) for _, _, _, start, end in changes)
    kept = _operands(before) - removed
    return len(changes) <= MOST_PLACES and removed <= max(kept, 1) and added <= 2 * kept + 1


def _operands(tokens: list[str]) -> int:
    return sum(bool(re.match(r"[\w.]", each)) and not keyword.iskeyword(each) for each in tokens)
