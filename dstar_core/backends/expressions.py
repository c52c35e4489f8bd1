"""Spelling one node in a target's language, from the table of operations."""

import math
import re
from collections.abc import Callable, Iterable
from functools import cache
from string import Formatter

from dstar_core import primitives as ops
from dstar_core.backends.layout import literal
from dstar_core.errors import UnsupportedError
from dstar_core.scalar.nodes import Node

LOOSE, TEST, SUM, PRODUCT, SIGN, ATOM = range(6)
_PRECEDENCE = {ops.ADD: SUM, ops.SUBTRACT: SUM, ops.MULTIPLY: PRODUCT, ops.DIVIDE: PRODUCT}

Text = tuple[str, int]  # an expression and how tightly it binds


def form(node: Node) -> tuple[str, tuple[Node, ...]]:
    """The operation that is printed, and its arguments: a product with a test is a selection."""
    if node.op is ops.MULTIPLY:
        for test, other in (node.args, node.args[::-1]):
            if test.is_test:
                return ops.WHERE, (test, other, node.graph.zero)
    return node.op, node.args


def within(part: Text, level: int) -> str:
    return part[0] if part[1] >= level else f"({part[0]})"


@cache
def _slots(template: str) -> list[tuple[str, int | None, bool]]:
    """Each piece of text, the argument after it, and whether that is a whole argument of a call."""
    pieces = list(Formatter().parse(template))
    following = [piece[0] for piece in pieces[1:]] + [""]
    return [
        (
            text,
            None if field is None else int(field or i),
            text.endswith(("(", ", ")) and after.startswith((")", ",")),
        )
        for i, ((text, field, _, _), after) in enumerate(zip(pieces, following, strict=True))
    ]


@cache
def _is_call(template: str) -> bool:
    while (shorter := re.sub(r"\([^()]*\)", "", template)) != template:
        template = shorter
    return bool(re.fullmatch(r"[\w.]+", template))


class Speller:
    """The text of a test is a truth value; that of any other node is a float."""

    def __init__(self, target: str, speculative: Iterable[Node] = ()) -> None:
        self.target = target
        self.speculative = set(speculative)  # these must not raise
        self.helpers: dict[str, None] = {}

    def template(self, node: Node) -> str:
        operation = form(node)[0]
        total = operation and operation.total and node in self.speculative
        field = "total" if total else self.target
        template: str | None = getattr(operation, field, None)
        if operation is None or template is None:
            raise UnsupportedError(f"the `{self.target}` target cannot write `{node.op}`")
        if field in operation.helpers:
            self.helpers[operation.helpers[field]] = None
        return template

    def reads(self, node: Node) -> list[Node]:
        """The arguments, each as often as the text has it."""
        if not node.args:
            return []
        args = form(node)[1]
        return [args[index] for _, index, _ in _slots(self.template(node)) if index is not None]

    def constant(self, value: float) -> Text:
        if self.target == "c" and not math.isfinite(value):
            return "(double)" + ("NAN" if math.isnan(value) else "INFINITY"), SIGN
        return literal(value), ATOM

    def number(self, node: Node, text: Text) -> Text:
        if not node.is_test:
            return text
        template = getattr(ops.WHERE, self.target)
        return self._filled(template, [text, ("1.0", ATOM), ("0.0", ATOM)], TEST)

    def spell(self, node: Node, text_of: Callable[[Node], Text]) -> Text:
        op, args = form(node)
        template, operation = self.template(node), op
        parts = [
            self.number(arg, text_of(arg))
            if i >= operation.conditions
            else text_of(arg)
            if arg.is_test
            else (within(text_of(arg), SUM) + " != 0.0", TEST)
            for i, arg in enumerate(args)
        ]
        if op is ops.NEGATIVE:  # -a * b is exactly -(a * b)
            if parts[0][0].startswith("-"):
                return f"-({parts[0][0]})", SIGN
            return "-" + within(parts[0], PRODUCT), PRODUCT if parts[0][1] == PRODUCT else SIGN
        if op in _PRECEDENCE and template != operation.total:
            level, (left, right) = _PRECEDENCE[op], parts
            if op in (ops.ADD, ops.MULTIPLY) and right[1] == level < left[1]:
                left, right = right, left
            return template.format(within(left, level), within(right, level + 1)), level
        if operation.is_test and not operation.conditions:
            text, level = self._filled(template, parts, SUM)
            return text, max(level, TEST)
        return self._filled(template, parts, TEST if op is ops.WHERE else ATOM)

    def _filled(self, template: str, parts: list[Text], level: int) -> Text:
        text = "".join(
            before + ("" if index is None else within(parts[index], LOOSE if whole else level))
            for before, index, whole in _slots(template)
        )
        return text, ATOM if _is_call(template) else LOOSE


def speculative(nodes: list[Node], roots: Iterable[Node]) -> set[Node]:
    """The nodes whose values may go unused, as they only feed selections and tests."""
    certain = set(roots)
    for node in reversed(nodes):
        if node in certain and not node.is_test and form(node)[0] is not ops.WHERE:
            certain.update(node.args)
    return set(nodes) - certain
