"""From the graph of array expressions to the lines of a function."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from dstar_core import primitives as ops
from dstar_core.backends.arraycode.nodes import MATMUL, NAMED, SPELT, UPDATED, VERBATIM, VIEW
from dstar_core.backends.layout import INDENT, WIDTH, Names, filled, literal
from dstar_core.backends.printer import (
    ATOM,
    POWER,
    PRODUCT,
    QUOTIENT,
    SIGN,
    SUM,
    Text,
    expression,
    within,
)
from dstar_core.ir.primitive import Elementwise, Primitive
from dstar_core.scalar.nodes import LEAVES, Node, reachable

# Arrays keep their types, whereas the primitives' own spellings are for floats.
_OF_WHOLE_NUMBERS: dict[Primitive, str] = {
    ops.BITWISE_AND: "{} & {}",
    ops.BITWISE_OR: "{} | {}",
    ops.BITWISE_XOR: "{} ^ {}",
    ops.INVERT: "np.invert({})",
}
# In characters: what is used once is written in place up to the first length; a view, and what has
# no operands, are written out at every use up to the others.
LONGEST_FOLDED, LONGEST_VIEW, LONGEST_LEAF = 48, 14, 10


class Body:
    """The statements that compute the roots, and the text by which each node is then known."""

    def __init__(
        self,
        roots: Sequence[Node],
        names: Names,
        variables: Mapping[str, str],
        hints: Mapping[Node, str],
        owned: Collection[str] = (),
    ) -> None:
        self.owned = owned  # the variables that may be changed in place
        self.names, self.variables, self.hints = names, variables, hints
        self.nodes = reachable(roots)
        self.uses = Counter(roots) + Counter(arg for node in self.nodes for arg in node.args)
        self.texts: dict[Node, Text] = {}
        self.lines: list[str] = []
        self._wishes = Counter[str]()
        self._updates = {node.args[0]: node for node in self.nodes if node.op is UPDATED}
        self._named = {node.args[0]: node for node in self.nodes if node.op is NAMED}
        for node in self.nodes:
            self._print(node)

    def _print(self, node: Node) -> None:
        if node.op is UPDATED:
            self._update(node)
        elif node.op is NAMED:
            text = self.texts[node.args[0]][0]
            is_own = self._wish(node.args[0]) == node.value and text.isidentifier()
            self.texts[node] = (
                (text, ATOM)
                if is_own and node.args[0].op is not ops.VARIABLE
                else self._assign(node.value, text)
            )
        else:
            text, level = self._spell(node)
            is_cheap = (
                node.op in LEAVES
                or (node.op is VIEW and not node.args[1:] and len(text) <= LONGEST_VIEW)
                or (not node.args and len(text) <= LONGEST_LEAF and node not in self._updates)
            )
            is_folded = self.uses[node] == 1 and (
                len(text) <= LONGEST_FOLDED or node in self._named
            )
            self.texts[node] = (
                (text, level) if is_cheap or is_folded else self._assign(self._wish(node), text)
            )

    def _wish(self, node: Node) -> str | None:
        """The name of a value, or of what it becomes by updates in place."""
        while node in self._updates and self.uses[node] == 1:
            node = self._updates[node]
        return self._named[node].value if node in self._named else self.hints.get(node)

    def _assign(self, wish: str | None, text: str) -> Text:
        name = self.names.fresh(self._numbered(wish)) if wish else self.names.temporary()
        self.lines += wrapped(f"{name} = {text}")
        return name, ATOM

    def _numbered(self, wish: str) -> str:
        """A variable that the user binds again and again is `a`, `a_2`, `a_3`..."""
        self._wishes[wish] += 1
        return wish if self._wishes[wish] == 1 else f"{wish}_{self._wishes[wish]}"

    def _update(self, node: Node) -> None:
        """In place where nothing else needs the old array."""
        array = node.args[0]
        text = self.texts[array]
        is_ours = is_fresh(array) or (array.op is ops.VARIABLE and array.value in self.owned)
        if not (self.uses[array] == 1 and is_ours) and text[0].isidentifier():
            text = self._assign(self._wish(node), f"{text[0]}.copy()")
        elif not text[0].isidentifier():
            text = self._assign(
                self._wish(node), text[0] if is_fresh(array) else f"{within(text, ATOM)}.copy()"
            )
        self.lines += wrapped(
            node.value.format(text[0], *(self.texts[a][0] for a in node.args[1:]))
        )
        self.texts[node] = text

    def _has_whole_factor(self, node: Node) -> bool:
        if _operation(node) in (ops.MULTIPLY, ops.DIVIDE) and self.texts[node][1] == PRODUCT:
            return any(map(self._has_whole_factor, node.args))
        return node in getattr(node.graph, "whole", ())

    def _is_folded_difference(self, node: Node) -> bool:
        return node.op is ops.SUBTRACT and self.texts[node][1] == SUM

    def _spell(self, node: Node) -> Text:
        op, parts = _operation(node), [self.texts[arg] for arg in node.args]
        if op is ops.VARIABLE:
            return self.variables[node.value], ATOM
        if op is ops.CONSTANT:
            return literal(node.value).replace("math.", "np."), ATOM
        if op is ops.SIZE or (op is SPELT and not parts):
            return node.value, _level(node.value)
        if _is_listing(node):  # rows that are written in place need not be arrays themselves
            rows = (
                text.removeprefix("np.array(")[:-1] if _is_listing(arg) and "(" in text else text
                for arg, (text, _) in zip(node.args, parts, strict=True)
            )
            return node.value.format(*rows), ATOM
        if op in (SPELT, VIEW):
            first = within(parts[0], ATOM) if node.value.startswith("{}") else parts[0][0]
            return node.value.format(first, *(text for text, _ in parts[1:])), ATOM
        if op is MATMUL:
            is_chain = node.args[0].op is MATMUL
            first = parts[0][0] if is_chain else within(parts[0], ATOM)
            return f"{first} @ {within(parts[1], ATOM)}", QUOTIENT
        if op is ops.POWER:
            return f"{within(parts[0], ATOM)} ** {within(parts[1], ATOM)}", POWER
        if op is ops.NEGATIVE and self._has_whole_factor(node.args[0]):  # a mask has no negative
            return "-" + within(parts[0], ATOM), SIGN
        if node.op is ops.NEGATIVE and self._is_folded_difference(node.args[0]):
            return expression(
                ops.SUBTRACT, "{} - {}", [self.texts[a] for a in node.args[0].args[::-1]]
            )
        if node.op is ops.MULTIPLY and parts[0] == parts[1] and ":" in parts[0][0]:  # of a slice
            return f"{within(parts[0], ATOM)} ** 2", POWER
        assert isinstance(op, Elementwise)
        if op is ops.MULTIPLY and node.args[1].op is ops.CONSTANT:
            parts.reverse()
        return expression(op, _OF_WHOLE_NUMBERS.get(op) or str(op.numpy), parts)


def _operation(node: Node) -> Primitive:
    op: Primitive = node.value if node.op is VERBATIM else node.op
    return op


def _is_listing(node: Node) -> bool:
    return node.op is SPELT and bool(re.fullmatch(r"np\.array\(\[[{}, ]+]\)", node.value))


def is_fresh(node: Node) -> bool:
    """Whether its array shares memory with nothing else."""
    if _operation(node) is ops.FROZEN:
        return is_fresh(node.args[0])
    return node.op not in (ops.VARIABLE, VIEW, NAMED)


def _level(text: str) -> int:
    """Of a number, a call, or a formula in the sizes."""
    while (shorter := re.sub(r"\([^()]*\)|\[[^][]*]", "", text)) != text:
        text = shorter
    if re.search(" [-+] ", text):
        return SUM
    if " " in text:
        return QUOTIENT if re.search("//|%", text) else PRODUCT
    return SIGN if text.startswith("-") else ATOM


def wrapped(statement: str, depth: int = 1) -> list[str]:
    """One line if it fits; else filled into lines inside brackets."""
    margin = INDENT * depth
    if len(margin + statement) <= WIDTH:
        return [margin + statement]
    # No index has an equals sign between spaces, so the first one is that of an assignment.
    if head := re.match(r"return |if |.*? [-+]?= ", statement):
        opening, inner, closing = head[0] + "(", statement[head.end() :], ")"
        inner, closing = (inner[:-1], "):") if head[0] == "if " else (inner, closing)
    else:
        cut = statement.index("(") + 1
        opening, inner, closing = statement[:cut], statement[cut:-1], ")"
    rows = filled(inner, WIDTH - len(margin + INDENT))
    return [margin + opening, *(margin + INDENT + row for row in rows), margin + closing]
