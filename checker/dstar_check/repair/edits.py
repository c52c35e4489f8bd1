"""Small changes to the text of a definition, which leave the rest of it as it was."""

import ast
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, cast

from dstar_check.blame.suspects import roots
from dstar_core.source.definitions import Definition

LOOSE, SUM, PRODUCT, SIGN, POWER, ATOM = range(6)
MOST_DIGITS = 12  # of a number that an edit writes: a fit is no more accurate
LONGEST_QUOTE = 60  # characters of code in a message
_LEVELS: dict[type, int] = {
    **dict.fromkeys((ast.Add, ast.Sub), SUM),
    **dict.fromkeys((ast.Mult, ast.Div, ast.MatMult, ast.Mod, ast.FloorDiv), PRODUCT),
    ast.Pow: POWER,
}
_OPERATOR = re.compile(r"#.*|([-+*/@%<>=!&|^]+)")


@dataclass(frozen=True, order=True)
class Splice:
    """New text between two offsets in the file."""

    start: int
    end: int
    text: str


@dataclass
class Candidate:
    """An edit that may be the repair. Its cost says how rare such a mistake is."""

    source: "Source"
    node: Any  # what to underline
    splices: tuple[Splice, ...]
    cost: float
    reason: str
    fitted: bool = False  # it has a number that was solved for
    names: tuple[str, ...] = ()  # in a term that it adds
    is_generated: bool = False  # it puts generated code in place of an expression
    is_removal: bool = False  # it takes a whole term or statement away
    twins: tuple[Any, ...] = ()  # other places at which it mends the same slip

    def applied(self, start: int = 0, end: int | None = None) -> str:
        """The text of the file between two offsets, with the edit made."""
        text = self.source.whole[start:end]
        for splice in sorted(self.splices, reverse=True):
            text = text[: splice.start - start] + splice.text + text[splice.end - start :]
        return text


def level(node: ast.AST) -> int:
    """How tightly an expression binds."""
    if isinstance(node, ast.BinOp):
        return _LEVELS.get(type(node.op), LOOSE)
    if isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.Not):
        return SIGN
    loose = ast.IfExp | ast.Compare | ast.BoolOp | ast.Lambda | ast.UnaryOp | ast.NamedExpr
    return LOOSE if isinstance(node, loose) else ATOM


def within(text: str, needed: int) -> str:
    """The text, in brackets unless it binds this tightly."""
    node = ast.parse(f"(\n{text}\n)", mode="eval").body
    bracketed = node.col_offset > 0 and not isinstance(node, ast.Tuple)
    return text if level(node) >= needed or bracketed else f"({text})"


def is_op(node: ast.AST | None, *operators: type) -> bool:
    return isinstance(getattr(node, "op", None), operators)


@functools.lru_cache(maxsize=8192)
def spelt(node: ast.AST) -> str:
    """With the double quotes that most code has."""
    return ast.unparse(node).replace("'", '"')


def number(node: ast.AST) -> float | None:
    if isinstance(node, ast.UnaryOp) and is_op(node, ast.USub):
        inner = number(node.operand)
        return None if inner is None else -inner
    value = node.value if isinstance(node, ast.Constant) else None
    return value if type(value) is int or type(value) is float else None


def factors(node: ast.AST, power: int = 1) -> Iterator[tuple[ast.AST, int]]:
    """The factors of a product, without signs, each with 1 or -1 for below the line."""
    if isinstance(node, ast.BinOp) and is_op(node, ast.Mult, ast.MatMult, ast.Div):
        yield from factors(node.left, power)
        yield from factors(node.right, -power if is_op(node, ast.Div) else power)
    elif isinstance(node, ast.UnaryOp) and is_op(node, ast.USub):
        yield from factors(node.operand, power)
    else:
        yield node, power


class Source:
    def __init__(self, definition: Definition) -> None:
        self.definition, self.whole = definition, "".join(definition.lines)
        self.line_starts = [0, *accumulate(map(len, definition.lines))]
        self.parents: dict[ast.AST, Any] = {
            child: node
            for node in ast.walk(definition.node)
            for child in ast.iter_child_nodes(node)
        }

    def range(self, node: ast.AST) -> tuple[int, int]:
        span, starts = self.definition.span(cast(ast.expr, node)), self.line_starts
        start = starts[span.line - 1] + span.column - 1
        return start, starts[span.end_line - 1] + span.end_column - 1

    def text(self, node: ast.AST) -> str:
        return self.whole[slice(*self.range(node))]

    def quoted(self, node: ast.AST) -> str:
        text = self.text(node)
        text = ast.unparse(node) if "#" in text else " ".join(text.split())
        cut = text[: LONGEST_QUOTE - len("...")] + "..."
        return f"`{text if len(text) <= LONGEST_QUOTE else cut}`"

    def operator(self, left: ast.AST, right: ast.AST) -> tuple[int, int]:
        """Where the operator between two operands is."""
        between = _OPERATOR.finditer(self.whole, self.range(left)[1], self.range(right)[0])
        return next(match.span() for match in between if match[1])

    def sides(self, node: ast.BinOp) -> tuple[str, str]:
        """Both operands, with their brackets."""
        (start, end), (before, after) = self.range(node), self.operator(node.left, node.right)
        # Comments between the operands belong to neither.
        left = re.sub(r"(\s*#.*\n|[\s\\])*\Z", "", self.whole[self.range(node.left)[1] : before])
        right = re.sub(r"\A(\s*#.*\n|[\s\\])*", "", self.whole[after:end])
        return self.whole[start : self.range(node.left)[1]] + left, right

    def is_term(self, node: ast.AST) -> bool:
        """Whether it is a whole product, and not a factor of one."""
        parent = self.parents[node]
        in_product = isinstance(parent, ast.BinOp) and is_op(parent, ast.Mult, ast.Div, ast.MatMult)
        return not (in_product or is_op(parent, ast.USub))

    def _needed(self, node: ast.AST) -> int:
        parent = self.parents[node]
        if isinstance(parent, ast.BinOp):
            if is_op(parent, ast.Pow):
                return ATOM if node is parent.left else SIGN
            return level(parent) + (node is parent.right)
        if isinstance(parent, ast.Attribute | ast.Subscript) and node is parent.value:
            return ATOM
        if isinstance(parent, ast.UnaryOp):
            return SIGN
        return SUM if isinstance(parent, ast.Compare | ast.IfExp | ast.Starred) else LOOSE

    def is_bracketed(self, node: ast.AST) -> bool:
        return self._brackets(node) is not None

    def _brackets(self, node: ast.AST) -> tuple[int, int] | None:
        """The range of the node with brackets of its own, if it has them."""
        start, end = self.range(node)
        opening, closing = (
            len(self.whole[:start].rstrip()),
            len(self.whole) - len(self.whole[end:].lstrip()),
        )
        parent = self.parents[node]
        if self.whole[opening - 1] != "(" or self.whole[closing : closing + 1] != ")":
            return None
        is_call = isinstance(parent, ast.Call) and closing + 1 == self.range(parent)[1]
        return None if is_call else (opening - 1, closing + 1)

    def replace(self, node: ast.AST, text: str) -> Splice:
        """Brackets come where the new text needs them, and go where only the old did."""
        needed, (start, end) = self._needed(node), self.range(node)
        if brackets := self._brackets(node):
            tight = brackets == (start - 1, end + 1) and "\n" not in text
            if tight and level(node) < needed and within(text, needed) == text:
                start, end = brackets
            return Splice(start, end, text)
        return Splice(start, end, within(text, needed))

    def edit(self, node: ast.AST, text: str, cost: float, reason: str, **more: Any) -> Candidate:
        return Candidate(self, node, (self.replace(node, text),), cost, reason, **more)

    def correction(self, node: ast.AST, text: str, cost: float) -> Candidate:
        return self.edit(node, text, cost, f"{self.quoted(node)} should be `{text}`")

    def negation(self, term: ast.AST) -> tuple[Splice, bool]:
        """The edit that a person would make to flip a term's sign, and whether a minus goes."""
        parent = self.parents[term]
        if isinstance(parent, ast.BinOp | ast.AugAssign) and is_op(parent, ast.Add, ast.Sub):
            left = parent.left if isinstance(parent, ast.BinOp) else parent.target
            if term is not left and not self.text(term).startswith("-"):
                start = self.operator(left, term)[0]
                return Splice(start, start + 1, "+" if is_op(parent, ast.Sub) else "-"), False
        for factor, _ in factors(term):
            if factor is not term and is_op(minus := self.parents[factor], ast.USub):
                return self.replace(minus, self.text(minus)[1:].lstrip()), True
        if is_op(term, ast.USub):
            return self.replace(term, self.text(term)[1:].lstrip()), True
        if isinstance(term, ast.BinOp) and is_op(term, ast.Sub) and level(term.left) > SUM:
            return self.replace(term, " - ".join(self.sides(term)[::-1])), False
        return self.replace(term, "-" + within(self.text(term), PRODUCT)), False

    def without(self, node: ast.BinOp, operand: ast.AST) -> Splice:
        """The edit that drops one operand."""
        left, right = self.sides(node)
        if operand is node.right:
            return self.replace(node, left)
        prefix = "-" if is_op(node, ast.Sub) else "1 / " if is_op(node, ast.Div) else ""
        return self.replace(node, prefix + right)


def arithmetic(node: ast.expr) -> Iterator[ast.expr]:
    """An expression and its parts, apart from indices, options and the names of functions."""
    yield node
    parts: list[Any] = []
    if isinstance(node, ast.Call):
        parts = [*node.args, *([node.func.value] if isinstance(node.func, ast.Attribute) else [])]
        parts += [each.value for each in node.keywords if each.arg == "val"]  # constant partials
    elif isinstance(node, ast.Subscript) and getattr(node.value, "attr", "") in ("r_", "c_"):
        parts = [node.slice]
    elif isinstance(node, ast.Subscript | ast.Attribute):
        parts = [] if isinstance(node.value, ast.Name) else [node.value]
    elif isinstance(node, ast.ListComp | ast.GeneratorExp):
        parts = [node.elt]
    elif not isinstance(node, ast.Lambda):
        parts = [each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr)]
    for part in parts:
        yield from arithmetic(part)


def arithmetic_in(statement: ast.AST) -> list[ast.expr]:
    return [node for root in roots(statement) for node in arithmetic(root)]
