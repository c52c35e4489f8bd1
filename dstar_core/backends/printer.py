"""The printer of every target: expressions by one table of precedence, and a tree of statements."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import count
from typing import NamedTuple

from dstar_core import primitives as ops
from dstar_core.backends.layout import INDENT, WIDTH, assignment, bracketed, in_rows, rejection
from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Elementwise, Primitive
from dstar_core.scalar.nodes import Node, selects

# `@`, `%` and `//` bind as `*` does, but are bracketed as if they did not: `-a % b` is (-a) % b.
LOOSE, TEST, SUM, QUOTIENT, PRODUCT, SIGN, POWER, ATOM = range(8)
_INFIX = {ops.ADD: SUM, ops.SUBTRACT: SUM, ops.MULTIPLY: PRODUCT, ops.DIVIDE: PRODUCT}
# Python, C and their kin spell these alike.
COMMON = (
    *(*_INFIX, ops.NEGATIVE, ops.FROZEN, ops.LOGICAL_XOR),
    *(ops.LESS, ops.LESS_EQUAL, ops.GREATER, ops.GREATER_EQUAL, ops.EQUAL, ops.NOT_EQUAL),
)
# An argument between these needs no parentheses, and Rust warns of any.
_ENCLOSED = re.compile(r"(\(|, |\{ )@(\)|,| \})|if @ \{")

Text = tuple[str, int]  # an expression and how tightly it binds


@dataclass(frozen=True)
class Language:
    """A spelling is a template over `{}` or `{0}`; the printer adds any parentheses."""

    target: str
    spellings: Mapping[Primitive, str]
    total: Mapping[Primitive, str] = field(default_factory=dict)  # where the plain one may raise
    helpers: Mapping[str, str] = field(default_factory=dict)  # functions that spellings call
    nan: str = "math.nan"
    infinity: str = "math.inf"
    number_of_test: str = ""  # by default, a selection between 1.0 and 0.0
    declarations: tuple[str, str] = ("", "")  # before the name of a number, and of a truth value
    has_braces: bool = False  # and semicolons

    def helpers_of(self, code: str) -> list[str]:
        """The source of those that the code calls, directly or not, in the order of the table."""
        texts = [code]
        for text in texts:
            called = (self.helpers.get(name) for name in re.findall(r"\bdstar_\w+", text))
            texts += [each for each in dict.fromkeys(called) if each and each not in texts]
        return [each for each in dict.fromkeys(self.helpers.values()) if each in texts]


class Let(NamedTuple):
    name: str
    text: str
    is_test: bool = False


class Store(NamedTuple):
    place: str
    text: str


class Listing(NamedTuple):
    """Items with commas between them, on as many lines as they need."""

    opening: str
    items: Sequence[str]
    closing: str


class Rows(NamedTuple):
    """Items with commas between them, and a line for each row."""

    opening: str
    rows: Sequence[Sequence[str]]
    closing: str


class Rejection(NamedTuple):
    """Python's check of an argument."""

    condition: str
    message: str


class Compound(NamedTuple):
    heading: str
    body: Sequence["Statement"]


Statement = Let | Store | Listing | Rows | Rejection | Compound | str


def lines_of(statements: Iterable[Statement], language: Language, depth: int = 1) -> Iterator[str]:
    margin, has_braces = INDENT * depth, language.has_braces

    def assigned(left: str, text: str) -> list[str]:
        return [f"{margin}{left} = {text};"] if has_braces else assignment(left, text, depth)

    for statement in statements:
        match statement:
            case Let(name, text, is_test):
                yield from assigned(language.declarations[is_test] + name, text)
            case Store(place, text):
                yield from assigned(place, text)
            case Listing(opening, items, closing):
                yield from bracketed(opening, items, closing, depth)
            case Rows(opening, rows, closing):
                yield from in_rows(opening, rows, closing, depth)
            case Rejection(condition, message):
                yield from rejection(condition, message)
            case Compound(heading, body):
                heading += " {" if has_braces else ":"
                yield from (margin + line for line in heading.split("\n"))
                yield from lines_of(body, language, depth + 1)
                yield from [margin + "}"] * has_braces
            case str(line):  # a directive of the preprocessor starts its line
                yield line if line.startswith("#") else margin + line


def side_by_side(lets: Iterable[Let], most: int = 3, depth: int = 1) -> list[Let]:
    """Python's `a, b = x, y`, for as many as fit in a line. Up to three need no tuple."""
    groups: list[list[Let]] = []
    for each in lets:
        group = [*groups[-1], each] if groups else []
        width = len(INDENT) * depth + sum(len(name + text) + 4 for name, text, _ in group) - 1
        is_free = {name for name, _, _ in group[:-1]}.isdisjoint(re.findall(r"\w+", each.text))
        if group and len(group) <= most and width <= WIDTH and is_free:
            groups[-1] = group
        else:
            groups.append([each])
    return [
        Let(", ".join(each.name for each in group), ", ".join(each.text for each in group))
        for group in groups
    ]


class NoSpellingError(UnsupportedError):
    def __init__(self, op: Primitive, language: Language) -> None:
        way_out = "; the `python` and `numpy` targets can" * bool(op.numpy)
        super().__init__(f"the `{language.target}` target cannot write `{op}`{way_out}")
        self.op = op


class Printer:
    """The text of a test is a truth value; that of any other node is a float."""

    def __init__(self, language: Language, speculative: Iterable[Node] = ()) -> None:
        self.language = language
        self.speculative = set(speculative)  # these must not raise

    def template(self, node: Node) -> str:
        op, language = form(node)[0], self.language
        if node in self.speculative and op in language.total:
            return language.total[op]
        if op not in language.spellings:
            raise NoSpellingError(op, language)
        return language.spellings[op]

    def reads(self, node: Node) -> list[Node]:
        """The arguments, each as often as the text has it."""
        args = form(node)[1]
        return [args[index] for _, index, _ in _slots(self.template(node))[0]] if args else []

    def constant(self, value: float) -> Text:
        if math.isfinite(value):
            return repr(value), ATOM
        text = self.language.nan if math.isnan(value) else self.language.infinity
        return text, SIGN if text.startswith("(") else ATOM  # a cast binds as a sign does

    def number(self, node: Node, text: Text) -> Text:
        if not node.is_test:
            return text
        template = self.language.number_of_test or self.language.spellings[ops.WHERE]
        return _filled(template, [text, ("1.0", ATOM), ("0.0", ATOM)], TEST)

    def operands(self, node: Node, text_of: Callable[[Node], Text]) -> list[Text]:
        """Truth values where the operation takes conditions, and numbers elsewhere."""
        op, args = form(node)
        assert isinstance(op, Elementwise)
        conditions = [
            text_of(arg) if arg.is_test else (within(text_of(arg), SUM) + " != 0.0", TEST)
            for arg in args[: op.conditions]
        ]
        return conditions + [self.number(arg, text_of(arg)) for arg in args[op.conditions :]]

    def spell(self, node: Node, text_of: Callable[[Node], Text]) -> Text:
        op, template, parts = form(node)[0], self.template(node), self.operands(node, text_of)
        assert isinstance(op, Elementwise)
        if template == self.language.total.get(op):
            return _filled(template, parts, ATOM)
        return expression(op, template, parts)


def expression(op: Elementwise, template: str, parts: Sequence[Text]) -> Text:
    """An operation by its spelling, with the parentheses that its operands need."""
    if op is ops.NEGATIVE:  # -a * b is exactly -(a * b)
        if parts[0][0].startswith("-"):
            return f"-({parts[0][0]})", SIGN
        return "-" + within(parts[0], PRODUCT), PRODUCT if parts[0][1] == PRODUCT else SIGN
    if op in _INFIX:
        level, (left, right) = _INFIX[op], parts
        if op in (ops.ADD, ops.MULTIPLY) and right[1] == level < left[1]:
            left, right = right, left
        return template.format(within(left, level), within(right, level + 1)), level
    if op.is_test and not op.conditions:
        text, level = _filled(template, parts, ATOM if template.startswith("{}.") else SUM)
        return text, max(level, TEST)
    return _filled(template, parts, TEST if op is ops.WHERE else ATOM)


def form(node: Node) -> tuple[Primitive, tuple[Node, ...]]:
    """The operation that is printed, and its arguments: a product with a test is a selection."""
    if selects(node):
        test, other = node.args if node.args[0].is_test else node.args[::-1]
        return ops.WHERE, (test, other, node.graph.zero)
    return node.op, node.args


def within(part: Text, level: int) -> str:
    return part[0] if part[1] >= level else f"({part[0]})"


def _filled(template: str, parts: Sequence[Text], level: int) -> Text:
    slots, ending, own_level = _slots(template)
    text = ""
    for before, i, whole in slots:
        if before.endswith("(-") and parts[i][1] == SIGN and parts[i][0].startswith("-"):
            text += before[:-1] + parts[i][0][1:]  # exp(x), for exp(-(-x))
        else:
            text += before + within(parts[i], LOOSE if whole else level)
    return text + ending, own_level


@cache
def _slots(template: str) -> tuple[list[tuple[str, int, bool]], str, int]:
    """The arguments, the text after the last, and how tightly the whole binds.

    Each argument comes with the text before it, and with whether that encloses it.
    """
    pieces, following = re.split(r"\{(\d?)\}", template), count()
    texts = pieces[::2]
    slots = [
        (before, int(place or next(following)), bool(_ENCLOSED.search(f"{before}@{after}")))
        for before, place, after in zip(texts, pieces[1::2], texts[1:], strict=False)
    ]
    while (shorter := re.sub(r"\([^()]*\)", "", template)) != template:
        template = shorter
    is_call = re.fullmatch(r"(\{\d?\}\.)?[\w.:]+", template)
    return slots, texts[-1], ATOM if is_call else LOOSE
