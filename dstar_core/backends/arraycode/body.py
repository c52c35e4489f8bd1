"""From the graph of array expressions to the lines of a function."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from dstar_core.backends.layout import INDENT, WIDTH, Names, literal
from dstar_core.errors import UnsupportedError
from dstar_core.primitives import OPERATIONS
from dstar_core.scalar.nodes import Node, reachable

# `@` binds as `*` does, but is bracketed as if it did not: `-a @ b` would negate all of a.
TEST, BITS, SUM, MATMUL, PRODUCT, SIGN, POWER, ATOM = range(8)
_OPERATORS = {
    "add": ("+", SUM),
    "subtract": ("-", SUM),
    "multiply": ("*", PRODUCT),
    "divide": ("/", PRODUCT),
    "matmul": ("@", MATMUL),
    "remainder": ("%", PRODUCT),
    "power": ("**", POWER),
    "bitwise_and": ("&", BITS),
    "bitwise_or": ("|", BITS),
    "less": ("<", TEST),
    "less_equal": ("<=", TEST),
    "greater": (">", TEST),
    "greater_equal": (">=", TEST),
    "equal": ("==", TEST),
    "not_equal": ("!=", TEST),
}
_SHORTER = {"absolute": "np.abs({})", "invert": "np.invert({})"}
LONGEST_FOLDED = 48
Text = tuple[str, int]  # an expression, and how tightly it binds


class Body:
    """`rewrite` gives the text of a constant or a template, where sizes have been put into it."""

    def __init__(
        self,
        roots: Sequence[Node],
        names: Names,
        variables: Mapping[str, str],
        hints: Mapping[Node, str],
        rewrite: Callable[[Node], str | None],
        owned: Collection[str] = (),
    ) -> None:
        self.owned = owned  # the variables that may be changed in place
        self.names, self.variables, self.hints, self.rewrite = names, variables, hints, rewrite
        self.nodes = reachable(roots)
        self.uses = Counter(roots) + Counter(arg for node in self.nodes for arg in node.args)
        self.texts: dict[Node, Text] = {}
        self.lines: list[str] = []
        self._wishes = Counter[str]()
        self._updates = {node.args[0]: node for node in self.nodes if node.op == "updated"}
        self._named = {node.args[0]: node for node in self.nodes if node.op == "named"}
        for node in self.nodes:
            self._print(node)

    def _print(self, node: Node) -> None:
        if node.op == "updated":
            self._update(node)
        elif node.op == "named":
            text = self.texts[node.args[0]][0]
            is_own = self._wish(node.args[0]) == node.value and text.isidentifier()
            self.texts[node] = (
                (text, ATOM)
                if is_own and node.args[0].op != "variable"
                else self._assign(node.value, text)
            )
        else:
            text, level = self._spell(node)
            is_cheap = (
                node.op in ("constant", "variable")
                or (node.op == "view" and not node.args[1:] and len(text) <= 14)
                or (not node.args and len(text) <= 10 and node not in self._updates)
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
        is_ours = is_fresh(array) or (array.op == "variable" and array.value in self.owned)
        if not (self.uses[array] == 1 and is_ours) and text[0].isidentifier():
            text = self._assign(self._wish(node), f"{text[0]}.copy()")
        elif not text[0].isidentifier():
            text = self._assign(
                self._wish(node), text[0] if is_fresh(array) else f"{_within(text, ATOM)}.copy()"
            )
        template = self.rewrite(node) or node.value
        self.lines += wrapped(template.format(text[0], *(self.texts[a][0] for a in node.args[1:])))
        self.texts[node] = text

    def _has_whole_factor(self, node: Node) -> bool:
        if node.op in ("multiply", "divide") and self.texts[node][1] == PRODUCT:
            return any(map(self._has_whole_factor, node.args))
        return node in getattr(node.graph, "whole", ())

    def _spell(self, node: Node) -> Text:
        parts = [self.texts[arg] for arg in node.args]
        op = node.value if node.op == "plain" else node.op
        if op == "variable":
            return self.variables[node.value], ATOM
        if op == "constant":
            text = self.rewrite(node) or literal(node.value).replace("math.", "np.")
            return text, _level(text)
        if op in ("spelt", "view"):
            template = self.rewrite(node) or node.value
            is_owner = template.startswith("{}")
            texts = [_within(p, ATOM) if is_owner and not i else p[0] for i, p in enumerate(parts)]
            return template.format(*texts), ATOM if parts or template.startswith("np.") else _level(
                template
            )
        if op == "negative" and self._has_whole_factor(node.args[0]):  # a mask has no negative
            return "-" + _within(parts[0], ATOM), SIGN
        if op == "negative":
            return "-" + _within(parts[0], PRODUCT), PRODUCT if parts[0][1] == PRODUCT else SIGN
        if op in _OPERATORS:
            sign, level = _OPERATORS[op]
            left, right = parts
            is_number = node.args[1].op == "constant"
            if op in ("add", "multiply") and (
                right[1] == level < left[1] or (is_number and op != "add")
            ):
                left, right = right, left
            if op == "matmul":
                first = left[0] if left[1] == MATMUL else _within(left, ATOM)
                return f"{first} @ {_within(right, ATOM)}", level
            is_tight = op not in ("add", "subtract", "multiply", "divide")
            return f"{_within(left, level + is_tight)} {sign} {_within(right, level + 1)}", level
        template = _SHORTER.get(op) or OPERATIONS[op].numpy
        if template is None:
            raise UnsupportedError(f"`{op}` cannot be written as array code")
        is_plain = re.fullmatch(r"[\w.]+\([{}, ]*\)", template)
        text = template.format(*(p[0] if is_plain else _within(p, ATOM) for p in parts))
        return text, ATOM if is_plain or template == "{}" else TEST


def is_fresh(node: Node) -> bool:
    """Whether its array shares memory with nothing else."""
    return node.op not in ("variable", "view", "named")


def _level(formula: str) -> int:
    """Of a number, or of a formula in the sizes."""
    if " " in formula:
        return SUM if re.search(" [-+] ", re.sub(r"\(.*?\)", "", formula)) else PRODUCT
    return SIGN if formula.startswith("-") else ATOM


def _within(part: Text, level: int) -> str:
    return part[0] if part[1] >= level else f"({part[0]})"


def wrapped(statement: str, depth: int = 1) -> list[str]:
    """One line if it fits; else filled into lines inside brackets."""
    margin = INDENT * depth
    if len(margin + statement) <= WIDTH:
        return [margin + statement]
    head = re.match(r"return |if |[^=(]*? [-+]?= ", statement)
    if head:
        opening, inner, closing = head[0] + "(", statement[head.end() :], ")"
        inner, closing = (inner[:-1], "):") if head[0] == "if " else (inner, closing)
    else:
        opening, inner, closing = (
            statement[: statement.index("(") + 1],
            statement[statement.index("(") + 1 : -1],
            ")",
        )
    return [
        margin + opening,
        *(margin + INDENT + row for row in _filled(inner, WIDTH - len(margin + INDENT))),
        margin + closing,
    ]


def _filled(text: str, width: int) -> Iterator[str]:
    row = ""
    for piece in re.split(" (?=or )" if " or " in text else r"(?<=,) | (?=[-+*/@] )", text):
        if row and len(row) + 1 + len(piece) > width:
            yield row
            row = ""
        row = f"{row} {piece}" if row else piece
    yield row
