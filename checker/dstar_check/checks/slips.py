"""Whether a fix is small enough to correct a typing error, and not to write a new formula."""

import keyword
import linecache
import re
from collections.abc import Iterator
from itertools import takewhile

from dstar_check.results import Edit, Fix

_NO_FORMULA = re.compile(r"#.*|^\s*def .*?\):|^\s*\w+\s*=(?!=)(\s*lambda.*?:)?")
_TOKEN = re.compile(r"\d[\d.]*(?:e[-+]?\d+)?|[\w.]+|\*\*|[^\s\w(),]")


def is_small(fix: Fix) -> bool:
    """Any formula becomes the derivative after enough edits. A slip leaves most of it standing."""
    if not fix.safe or fix.generated:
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
    """One sign, number, name or operator is another, or one term or factor comes or goes."""
    before, after = (_TOKEN.findall(_NO_FORMULA.sub("", each)) for each in (old, new))
    if sorted(before) == sorted(after):  # the order or the brackets were wrong
        return True
    head = _shared(before, after)
    tail = _shared(before[head:][::-1], after[head:][::-1])
    removed, added = (_operands(each[head : len(each) - tail]) for each in (before, after))
    kept = _operands(before[:head] + before[len(before) - tail :])
    if not (removed or added):
        return True
    if removed and added:
        is_alike = _is_number(removed[0]) == _is_number(added[0])
        has_operators = len(set(before[head : len(before) - tail]) - {"-"}) > 1
        return len(removed + added) == 2 and not has_operators and len(kept) >= 2 - is_alike
    cancels = set(kept) <= set(added) and not {"/", "-"}.isdisjoint(after[head : len(after) - tail])
    return bool(kept) and not cancels and len(removed + added) <= 3 * len(kept) - 1


def _shared(a: list[str], b: list[str]) -> int:
    """The length of the common beginning."""
    return sum(1 for _ in takewhile(lambda both: both[0] == both[1], zip(a, b, strict=False)))


def _is_number(token: str) -> bool:
    return token.lstrip(".")[:1].isdigit()


def _operands(tokens: list[str]) -> list[str]:
    return [each for each in tokens if re.match(r"[\w.]", each) and not keyword.iskeyword(each)]
