"""Reading `# dstar:` comments from source text. Nothing here runs the user's code."""

import ast
import io
import re
import tokenize
from collections.abc import Iterator
from dataclasses import dataclass, field

from dstar_core.errors import MarkError, Span, did_you_mean

DECORATORS = ("differentiable", "derivative_of", "implicit")
_PREFIX = re.compile(r"#\s*dstar\s*:\s*")
_CLAIM = re.compile(r"d2?\((?P<of>[^()]+)\)((?:\s*/?\s*d\([^()]+\))+)\s*(#.*)?$")
_IGNORE = re.compile(r"ignore(?:\[(?P<codes>[^\]]*)\])?(?:\s.*)?$")
_CALL = re.compile(r"(\w*)\s*(\(?)")


@dataclass(frozen=True)
class CommentMark:
    """A call such as `derivative_of(f)`, and the line of the `def` below it, if it has one."""

    name: str
    call: ast.Call
    span: Span
    definition_line: int | None


@dataclass
class Comments:
    marks: list[CommentMark] = field(default_factory=list)
    claims: dict[int, tuple[str, ...]] = field(default_factory=dict)  # line: (stage, by, ...)
    ignores: dict[int, frozenset[str]] = field(default_factory=dict)  # line: codes, none for all
    setup: list[int] = field(default_factory=list)  # lines of statements that must run
    errors: list[MarkError] = field(default_factory=list)


def may_carry_marks(text: str) -> bool:
    """A quick test that spares files without marks from being run."""
    return bool(_PREFIX.search(text)) or (
        "dstar_core" in text and any(name in text for name in DECORATORS)
    )


def read_comments(text: str, file: str) -> Comments:
    """Every dstar comment in source that parses. Malformed ones are listed as errors."""
    found = Comments()
    if not _PREFIX.search(text):
        return found
    tokens = list(tokenize.generate_tokens(io.StringIO(text, newline=None).readline))
    for position, token in enumerate(tokens):
        prefix = _PREFIX.search(token.string) if token.type == tokenize.COMMENT else None
        alone = not token.line[: token.start[1]].strip()
        # Another tool's comment may come first on a line of code, but not in a line of prose.
        if prefix is None or (alone and prefix.start() > 0):
            continue
        line, body = token.start[0], token.string[prefix.end() :].strip()
        span = Span(file, line, token.start[1] + 1, line, token.end[1] + 1)
        if claim := _CLAIM.match(body):
            by = re.findall(r"\(([^()]+)\)", claim[2])
            found.claims[line] = tuple(name.strip() for name in (claim["of"], *by))
        elif ignore := _IGNORE.match(body):
            codes = frozenset(re.findall(r"[^\s,]+", ignore["codes"] or ""))
            found.ignores[_next_code_line(tokens, position) if alone else line] = codes
        elif body == "setup":
            found.setup.append(_next_code_line(tokens, position) if alone else line)
        else:
            try:
                found.marks.append(_read_mark(body, span, tokens, position, alone))
            except MarkError as error:
                found.errors.append(error)
    return found


def _read_mark(
    body: str, span: Span, tokens: list[tokenize.TokenInfo], position: int, alone: bool
) -> CommentMark:
    head = _CALL.match(body)
    assert head
    name = head[1]
    if name not in (*DECORATORS, "check"):
        choices = (*DECORATORS, "check", "ignore", "setup")
        raise MarkError(f"unknown mark `{name or body}`{did_you_mean(name, choices)}", span)
    call = _parse_call(body if head[2] else body + "()", _continuations(tokens, position), span)
    if name == "check":
        return CommentMark(name, call, span, None)
    definition_line = _definition_below(tokens, position) if alone else None
    if definition_line is None:
        raise MarkError(f"`{name}` must stand on its own line above a `def`", span)
    return CommentMark(name, call, span, definition_line)


def _continuations(tokens: list[tokenize.TokenInfo], position: int) -> Iterator[str]:
    """The text of the comment lines that follow without a gap."""
    line = tokens[position].start[0]
    for token in tokens[position + 1 :]:
        if token.type == tokenize.COMMENT and token.start[0] == line + 1:
            if _PREFIX.match(token.string):
                return
            line += 1
            yield token.string.lstrip("#")
        elif token.type not in (tokenize.NL, tokenize.NEWLINE):
            return


def _parse_call(text: str, more: Iterator[str], span: Span) -> ast.Call:
    while True:
        try:
            call = ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            reason = getattr(error, "msg", str(error))
            unclosed = sum(map(text.count, "([{")) > sum(map(text.count, ")]}"))
            line = next(more, None) if unclosed or "never closed" in reason else None
            if line is None:
                raise MarkError(f"this mark is not valid Python: {reason}", span) from None
            text += "\n" + line
            continue
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise MarkError("a mark is one call, such as `derivative_of(f)`", span)
        return call


_BLANK = (tokenize.COMMENT, tokenize.NL, tokenize.NEWLINE, tokenize.INDENT, tokenize.DEDENT)


def _next_code_line(tokens: list[tokenize.TokenInfo], position: int) -> int:
    below = _definition_below(tokens, position)
    return below or next(t.start[0] for t in tokens[position:] if t.type not in _BLANK)


def _definition_below(tokens: list[tokenize.TokenInfo], position: int) -> int | None:
    """The line of the next `def`, if only comments and decorators come before it."""
    in_decorator = False
    for token in tokens[position:]:
        if in_decorator or token.string == "@":
            in_decorator = token.type != tokenize.NEWLINE
        elif token.type not in _BLANK:
            return token.start[0] if token.string == "def" else None
    return None
