"""Assignments as a person would write them, with what is used only once folded into its user."""

import heapq
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from dstar_core import primitives as ops
from dstar_core.backends.layout import INDENT, WIDTH, Names
from dstar_core.backends.printer import ATOM, SUM, Let, Printer, Text, form, within
from dstar_core.backends.tidying import Tidied
from dstar_core.ir.primitive import Primitive
from dstar_core.ir.sizes import Shape
from dstar_core.scalar.expansion import entry_name
from dstar_core.scalar.nodes import Node, reachable

# Beyond so many, temporaries are used again. CPython then recycles its floats, and NumPy its
# buffers, while they are still in the cache.
_MOST_TEMPORARIES = 60
_LONGEST_RESULT = WIDTH - 28  # characters, which leaves room for the place that it is stored in
_MOST_NEGATIONS = 4  # uses of `-a` that are written out, where it is a number and costs little
_MOST_NAMED = 400  # nodes, up to which a call is named after its function and its operand
_CALLS: dict[Primitive, str] = {
    **{op: op.name for op in (ops.SIN, ops.COS, ops.TAN, ops.SINH, ops.COSH, ops.TANH)},
    **{op: op.name for op in (ops.EXP, ops.LOG, ops.SQRT, ops.SIGN)},
    **dict.fromkeys((ops.ABSOLUTE, ops.ABSOLUTE_RIGHT), "abs"),
}
_OPERAND = re.compile(r"(?!t\d)[A-Za-z][A-Za-z0-9]{0,7}(\[\d\])?")  # a short name of the user's
_WORD = re.compile(r"(?<![\w.])t\d+\b")

Row = tuple[Sequence[Node], int]  # results that share a line, and the characters they may take


class Statements:
    """Names what is used twice, has a stage name or fills a line, and folds in the rest."""

    def __init__(
        self,
        printer: Printer,
        names: Names,
        roots: list[Node],
        stage_names: Mapping[Node, str],
        depth: int = 1,
    ) -> None:
        self._tidied = tidied = Tidied(roots, stage_names)
        roots = list(map(tidied.of, roots))
        printer.speculative = {new for old in printer.speculative for new in tidied.copies(old)}
        self.printer, self.names, self.roots, self.stage_names = printer, names, roots, tidied.names
        self.nodes = reachable(roots)
        self.variables = {node.value: node for node in self.nodes if node.op is ops.VARIABLE}
        self.texts: dict[Node, Text] = {roots[0].graph.zero: ("0.0", ATOM)} if roots else {}
        self._room = WIDTH - len(f"{INDENT * depth}{printer.language.declarations[0]} = ")
        # For these, -(a - b) and b - a differ, in the sign of a zero.
        self._signed = set(reachable(node for node in self.nodes if node.op is ops.SIGNBIT))
        self._operands = Counter(arg for node in self.nodes for arg in printer.reads(node))
        self._uses = self._operands + Counter(roots)
        self._wishes: dict[Node, str] = {}
        self._folded: set[Node] = set()
        self._assigned: list[Let] = []
        self._temporaries: dict[str, None] = {}

    def used_entries(self, path: str, shape: Shape) -> list[tuple[int, ...]]:
        indices = np.ndindex(*map(int, shape))
        return [index for index in indices if entry_name(path, index) in self.variables]

    def bind(self, variable: str, name: str) -> None:
        self.texts[self.variables[variable]] = name, ATOM

    def is_read_once(self, variable: str) -> bool:
        return self._uses[self.variables[variable]] == 1

    def wish(self, result: Node, name: str, is_whole: bool = False) -> None:
        """The name for a result, should it need one. An entry that others read does not take it."""
        node = self._tidied.of(result)
        if is_whole or node not in self._operands:
            self._wishes.setdefault(node, name)

    def result(self, node: Node) -> str:
        return self._number(self._tidied.of(node))

    def _number(self, node: Node) -> str:
        return self.printer.number(node, self.texts[node])[0]

    def assignments(self, rows: Iterable[Row] = ()) -> list[Let]:
        """Call this once, when every variable is bound. Results are named until their rows fit."""
        for node in self.nodes:
            if node.op is ops.CONSTANT:
                self.texts[node] = self.printer.constant(node.value)
            elif node.args:
                self._compute(node, self._uses[node])
        fitted: set[Node] = set()
        for results, room in rows:
            row = list(map(self._tidied.of, results))
            fitted.update(row)
            self._fit(row, room)
        for node in self.roots:
            if node not in fitted:
                self._fit([node], _LONGEST_RESULT)
        if len(self._temporaries) > _MOST_TEMPORARIES and not self.printer.language.declarations[0]:
            self._recycle()
        return self._assigned

    def _fit(self, row: Sequence[Node], room: int) -> None:
        while len(", ".join(map(self._number, row))) > room:
            if not (folded := [node for node in row if node in self._folded]):
                break
            self._name(max(folded, key=lambda node: len(self.texts[node][0])))

    def _compute(self, node: Node, uses: int) -> None:
        wish = self.stage_names.get(node)
        if call := self._called(node):
            self._wishes.setdefault(node, call)
        room = self._room - len(wish or self._wishes.get(node, "t1000"))
        while len((text := self._spell(node))[0]) > room:
            folded = [arg for arg in form(node)[1] if arg in self._folded]
            if not folded:
                break
            self._name(max(folded, key=lambda arg: len(self.texts[arg][0])))
        self.texts[node] = text
        is_sign = node.op is ops.NEGATIVE and node.args[0] not in self._folded and not wish
        is_cheap = is_sign and uses <= _MOST_NEGATIONS and self.printer.language.target != "numpy"
        if node.number is None and not is_cheap:
            self._folded.add(node)
            if uses > 1 or wish:
                self._name(node)

    def _called(self, node: Node) -> str | None:
        """`sin_x0` for the sine of `x0`. Long code has only temporaries, which are used again."""
        if node.op not in _CALLS or len(self.nodes) > _MOST_NAMED:
            return None
        word = _OPERAND.fullmatch(self.texts[node.args[0]][0].removeprefix("float(").rstrip(")"))
        return f"{_CALLS[node.op]}_{re.sub(r'[][]', '', word[0])}" if word else None

    def _spell(self, node: Node) -> Text:
        inner = node.args[0]
        is_reversed = node.op is ops.NEGATIVE and inner.op is ops.SUBTRACT
        if is_reversed and inner in self._folded and node not in self._signed:
            a, b = (self.printer.number(arg, self.texts[arg]) for arg in inner.args)
            return f"{within(b, SUM)} - {within(a, SUM + 1)}", SUM
        return self.printer.spell(node, self.texts.__getitem__)

    def _name(self, node: Node) -> None:
        wish = self.stage_names.get(node) or (None if node.is_test else self._wishes.get(node))
        name = self.names.fresh(wish) if wish else self.names.temporary()
        if not wish and not node.is_test:
            self._temporaries[name] = None
        self._assigned.append(Let(name, self.texts[node][0], node.is_test))
        self.texts[node] = name, ATOM
        self._folded.remove(node)

    def _recycle(self) -> None:
        """Give each temporary the first name whose value is no longer needed."""
        pool = list(self._temporaries)
        texts = [each.text for each in self._assigned] + [self.texts[n][0] for n in self.roots]
        last = {word: i for i, text in enumerate(texts) for word in _WORD.findall(text)}
        free = list(range(len(pool)))
        held: dict[str, int] = {}

        def renamed(text: str) -> str:
            return _WORD.sub(lambda m: pool[held[m[0]]] if m[0] in held else m[0], text)

        for i, (name, text, is_test) in enumerate(self._assigned):
            for word in set(_WORD.findall(text)):
                if word in held and last[word] == i:
                    heapq.heappush(free, held[word])
            if name in self._temporaries:
                held[name] = heapq.heappop(free)
            self._assigned[i] = Let(renamed(name), renamed(text), is_test)
        for node in set(self.roots):
            self.texts[node] = renamed(self.texts[node][0]), self.texts[node][1]
