"""Names, literals and the layout of lines in generated code."""

import inspect
import itertools
import json
import keyword
import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

WIDTH = 84  # 88 columns once a method is indented in its class
INDENT = "    "
# Brackets, and then the spaces at which a line may break, the loosest first.
_BREAKS = re.compile(
    r"[][()]|(?<=,)( )|( )(?=if |else )|( )(?=or )|( )(?=and )|( )(?=[-+] )|( )(?=[*/@] )"
)
STANDARD_IMPORTS = ("import builtins", "import math")


class Names:
    """Hands out identifiers that clash with nothing."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {*taken, "np", "math", "abs", "float", "len", "round", "l", "O", "I"}
        self._temporaries = 0

    def fresh(self, wish: str) -> str:
        name = re.sub(r"\W+", "_", wish.removeprefix("self.")).strip("_") or "t"
        while name in self._taken or keyword.iskeyword(name):
            name += "_"
        self._taken.add(name)
        return name

    def numbered(self, stem: str) -> str:
        wishes = itertools.chain([stem], (f"{stem}_{k}" for k in itertools.count(2)))
        return self.fresh(next(wish for wish in wishes if wish not in self._taken))

    def temporary(self) -> str:
        while f"t{self._temporaries}" in self._taken:
            self._temporaries += 1
        return self.fresh(f"t{self._temporaries}")


def literal(value: object) -> str:
    """Source for a number, a string, None, or nested sequences of them."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return "(" + ", ".join(map(literal, value)) + ("," if len(value) == 1 else "") + ")"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value).replace("inf", "math.inf").replace("nan", "math.nan")
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)


def bracketed(opening: str, items: Sequence[str], closing: str, depth: int = 1) -> list[str]:
    """One line if it fits, else the items filled into lines of their own."""
    margin = INDENT * depth
    if len(line := f"{margin}{opening}{', '.join(items)}{closing}") <= WIDTH:
        return [line]
    return in_rows(opening, [items], closing, depth)


def in_rows(opening: str, rows: Sequence[Sequence[str]], closing: str, depth: int = 1) -> list[str]:
    """Each row starts a line. One that is too long goes on in the next."""
    margin = INDENT * depth
    lines = (line for row in rows for line in _filled_items(row, margin + INDENT))
    return [margin + opening, *lines, margin + closing]


def _filled_items(items: Sequence[str], margin: str) -> list[str]:
    rows = [""]
    for item in items:
        if rows[-1] and len(margin + rows[-1] + item) + 2 > WIDTH:
            rows.append("")
        rows[-1] += f" {item}," if rows[-1] else f"{item},"
    return [margin + row for row in rows]


def import_block(lines: Iterable[str]) -> str:
    """The standard library stands apart."""
    groups = itertools.groupby(lines, STANDARD_IMPORTS.__contains__)
    return "\n\n".join("\n".join(group) for _, group in groups)


def heading(name: str, parameters: Sequence[inspect.Parameter], summary: str) -> list[str]:
    """The `def` line and the docstring."""
    items: list[str] = []
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in items:
            items.append("*")
        has_default = parameter.default is not parameter.empty
        items.append(parameter.name + (f"={literal(parameter.default)}" if has_default else ""))
    text = summary.replace("\\", "\\\\").replace('"', "'")
    lines = textwrap.wrap(
        f'"""{text}"""',
        WIDTH,
        initial_indent=INDENT,
        subsequent_indent=INDENT,
        break_long_words=False,
    )
    return [*bracketed(f"def {name}(", items, "):", depth=0), *lines]


def rejection(condition: str, message: str) -> list[str]:
    raised = bracketed("raise ValueError(", [literal(message)], ")", depth=2)
    if max(map(len, raised)) > WIDTH:
        pieces = textwrap.wrap(message, WIDTH - 24, drop_whitespace=False)
        raised[1:-1] = [3 * INDENT + literal(piece) for piece in pieces]
    test = [f"{INDENT}if {condition}:"]
    if len(test[0]) > WIDTH:
        parts = filled(condition, WIDTH - 2 * len(INDENT)) if '"' not in condition else [condition]
        test = [f"{INDENT}if (", *(2 * INDENT + part for part in parts), f"{INDENT}):"]
    return [*test, *raised]


def filled(text: str, width: int) -> Iterator[str]:
    """An expression in rows, broken before an operator or after a comma."""
    row = ""
    for piece in _pieces(text, width):
        if row and len(row) + 1 + len(piece) > width:
            yield row
            row = ""
        row = f"{row} {piece}" if row else piece
    yield row


def _pieces(text: str, width: int) -> list[str]:
    """Cut in the outermost brackets and at the loosest operators, until each piece fits."""
    if len(text) <= width:
        return [text]
    depth, places = 0, dict[tuple[int, int], list[int]]()
    for match in _BREAKS.finditer(text):
        if match.lastindex:
            places.setdefault((depth, match.lastindex), []).append(match.start())
        else:
            depth += 1 if match[0] in "([" else -1
    if not places:
        return [text]
    cuts = itertools.pairwise([-1, *places[min(places)], len(text)])
    return [piece for start, end in cuts for piece in _pieces(text[start + 1 : end], width)]


def listed(words: Sequence[str]) -> str:
    """As in a sentence: `a, b and c`."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def indexed_name(name: str, index: tuple[int, ...]) -> str:
    joint = "_" if index and name[-1].isdigit() else ""
    return name + joint + "_".join(map(str, index))


def assignment(target: str, text: str, depth: int = 1) -> list[str]:
    """One line if it fits, else the expression filled into parentheses."""
    margin = INDENT * depth
    if len(line := f"{margin}{target} = {text}") <= WIDTH:
        return [line]
    rows = filled(text, WIDTH - len(margin + INDENT))
    return [f"{margin}{target} = (", *(margin + INDENT + row for row in rows), margin + ")"]
