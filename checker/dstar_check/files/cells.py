"""One cell of a notebook as Python, line for line, by IPython's rules."""

import ast
import re
from dataclasses import dataclass, replace

HIDDEN = "#¶"  # starts the comment that holds what is not Python
_RUNS_ITS_BODY = re.compile(r"\s*%%(time|capture|prun)(\s|$)")
_PROMPTS = (
    (re.compile(r"\s*>>>"), re.compile(r"\s*(>>>|\.\.\.(?!:))[ \t]?")),
    (
        re.compile(r"(\[(nav|ins)\])? ?In \[\d+\]: |\s*\.{3,}:"),
        re.compile(r"(\[(nav|ins)\])? ?In \[\d+\]: |\s*\.{3,}: ?"),
    ),
)
_TIMED = re.compile(
    r"%time[ \t]+(--no-raise-error[ \t]+)?(?=[^\s#])"
    r"|%prun[ \t]+(-[qr]+[ \t]+|-[lsTD][ \t]*\S+[ \t]+)*(?=[^\s#])"
)
_ENVIRONMENT = re.compile(r"%(?:env|set_env) +(\w+)(?: *= *| +)([^${}\\]*?)\s*$")
_PIECE = re.compile(
    r"""(?P<text>'''(?:\\.|[^\\])*?'''|\"\"\"(?:\\.|[^\\])*?\"\"\"
        |'(?:\\.|[^\\'\n])*'|"(?:\\.|[^\\"\n])*"|\#[^\n]*|\\\n)
    |(?P<open>[(\[{])|(?P<close>[)\]}])
    |(?P<magic>(?<![-+*/%&|^@<>=!:])=[ \t]*(?=!|%[^\W\d]))
    |(?P<help>\?(?=[ \t]*$))|(?P<end>\n)""",
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)


@dataclass(frozen=True)
class Line:
    """A line as it was typed and as Python, without its end."""

    typed: str
    python: str
    margin: str = ""  # the prompt or the cell's indent, which Python does not get
    cut: int = 0  # where in the Python `timer` stood
    timer: str = ""  # such as `%time `

    def typed_before(self, column: int) -> str:
        """What stands before a place in the Python, where the first column is 0."""
        is_after = column > self.cut or column == self.cut > 0
        head = self.python[: min(column, self.cut)] + self.timer * is_after
        return self.margin + head + self.python[self.cut : column]

    def column_of(self, typed: int) -> int:
        """The reverse of `typed_before`, by lengths."""
        column = max(typed - len(self.margin), 0)
        return column if column <= self.cut else max(column - len(self.timer), self.cut)

    def retyped(self, python: str) -> str:
        """The line as it would be typed, after an edit of its Python."""
        if self.timer and python[: self.cut] == self.python[: self.cut]:
            python = python[: self.cut] + self.timer + python[self.cut :]
        return self.margin + python if python.strip() else python


def read_cell(cell: str) -> list[Line]:
    """A cell that cannot be read as Python is hidden whole, unless it has a mark to report."""
    lines = [Line(each, each) for each in cell.split("\n")]
    if _parses(lines) and not _PROMPTS[1][0].match(cell.lstrip("\n")):
        return lines
    # IPython once took off the first line's indent, and now takes off the common one.
    readings = [_translated(lines, by_first) for by_first in (False, True)]
    fallback = readings[0] if "dstar" in cell else _hidden(lines)
    return next(filter(_parses, readings), fallback)


def as_text(lines: list[Line]) -> str:
    return "\n".join(each.python for each in lines)


def syntax_error(cell: str) -> str | None:
    """Why a cell does not parse."""
    return _error(_translated([Line(each, each) for each in cell.split("\n")], by_first=False))


def _parses(lines: list[Line]) -> bool:
    return _error(lines) is None


def _error(lines: list[Line]) -> str | None:
    try:
        ast.parse(as_text(lines))
    except SyntaxError as error:
        return error.msg + (f": {error.text.strip()}" if error.text else "")
    except (ValueError, RecursionError, MemoryError) as error:
        return str(error)
    return None


def _hidden(lines: list[Line]) -> list[Line]:
    return [Line(each.typed, HIDDEN + each.typed) for each in lines]


def _without(line: Line, count: int) -> Line:
    return replace(line, python=line.python[count:], margin=line.margin + line.python[:count])


def _dedented(lines: list[Line], by_first: bool) -> list[Line]:
    indents = [re.split(r"[^ \t]", each.python)[0] for each in lines if each.python.strip()]
    indent = min(indents[:1] if by_first else indents, key=len, default="")
    return [
        _without(each, len(indent)) if each.python.startswith(indent) else each for each in lines
    ]


def _unprompted(lines: list[Line]) -> list[Line]:
    first = [each.python for each in lines if each.python.strip()]
    for sign, prompt in _PROMPTS:
        # On the second line a prompt may be the text of a string.
        has_string = any(quote in text for text in first[:2] for quote in ('"""', "'''"))
        if any(map(sign.match, first[: 1 if has_string else 2])):
            found = [prompt.match(each.python) for each in lines]
            return [_without(e, m.end()) if m else e for e, m in zip(lines, found, strict=True)]
    return lines


def _translated(lines: list[Line], by_first: bool) -> list[Line]:
    lines = _dedented(_unprompted(_dedented(lines, by_first)), by_first)
    done: list[Line] = []
    while lines:
        text = lines[0].python
        if re.match(r"\s*%%(?!\w+\?)", text):
            if not _RUNS_ITS_BODY.match(text):
                return done + _hidden(lines)
            return done + _hidden(lines[:1]) + _translated(lines[1:], by_first)
        if _PROMPTS[0][0].match(text):  # a session that was pasted further down
            lines = _unprompted(lines)
            text = lines[0].python
        count, start = _statement(as_text(lines))
        if start is None:
            done, lines = done + lines[:count], lines[count:]
        elif start < len(text) and not lines[0].timer and (timer := _TIMED.match(text, start)):
            python = text[:start] + text[timer.end() :]
            lines = [replace(lines[0], python=python, cut=start, timer=timer[0]), *lines[1:]]
        else:
            done, lines = done + _shielded(lines[:count]), lines[count:]
    return done


def _statement(text: str) -> tuple[int, int | None]:
    """How many lines the first statement has, and where IPython's syntax starts in it."""
    start = len(text) - len(text.lstrip(" \t"))
    depth, is_help = 0, False
    if not text.startswith(tuple("!%?,;/"), start):
        for piece in _PIECE.finditer(text):
            depth = max(depth + bool(piece["open"]) - bool(piece["close"]), 0)
            is_help |= bool(piece["help"]) and not depth
            if piece["end"] and not depth:
                return text.count("\n", 0, piece.end()), start if is_help else None
            if piece["magic"] and not depth:
                start = piece.end()
                break
        else:
            return text.count("\n") + 1, start if is_help else None
    end = re.compile(r"(?<!\\)\n|\Z").search(text, start)
    return text.count("\n", 0, end.start() if end else None) + 1, start


def _shielded(lines: list[Line]) -> list[Line]:
    """A statement in its place, since a block may hold nothing else."""
    first = lines[0]
    indent = re.split(r"[^ \t]", first.python)[0]
    text = first.typed[len(first.margin) + len(indent) :]
    setting = _ENVIRONMENT.match(text)
    stand_in = f"__import__('os').environ[{setting[1]!r}] = {setting[2]!r}" if setting else "pass"
    return [
        Line(first.typed, f"{indent}{stand_in} {HIDDEN}{text}", first.margin),
        *_hidden(lines[1:]),
    ]
