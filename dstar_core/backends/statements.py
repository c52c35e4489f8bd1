"""The assignments of the `python` and `numpy` targets."""

import heapq
import re
from collections import Counter
from collections.abc import Mapping

from dstar_core import primitives as ops
from dstar_core.backends.expressions import ATOM, SUM, Speller, Text, form, speculative, within
from dstar_core.backends.layout import INDENT, WIDTH, Names, assignment
from dstar_core.scalar.nodes import Node, reachable

# Beyond so many, temporaries are used again. CPython then recycles its floats, and NumPy its
# buffers, while they are still in the cache.
_MOST_TEMPORARIES = 60
_WORD = re.compile(r"(?<![\w.])t\d+\b")


class Statements:
    """Names what is used twice, has a stage name or fills a line, and folds in the rest."""

    def __init__(
        self,
        target: str,
        names: Names,
        roots: list[Node],
        stage_names: Mapping[Node, str],
        depth: int = 1,
    ) -> None:
        self.names, self.roots, self.stage_names, self.depth = names, roots, stage_names, depth
        self.nodes = reachable(roots)
        self.speller = Speller(target, speculative(self.nodes, roots) if target == "python" else ())
        self.variables = {node.value: node for node in self.nodes if node.op is ops.VARIABLE}
        self.texts: dict[Node, Text] = {roots[0].graph.zero: ("0.0", ATOM)} if roots else {}
        self._folded: set[Node] = set()
        self._assigned: list[tuple[str, str]] = []
        self._temporaries: dict[str, None] = {}

    def bind(self, variable: str, name: str) -> None:
        self.texts[self.variables[variable]] = name, ATOM

    def result(self, node: Node) -> str:
        return self.speller.number(node, self.texts[node])[0]

    def lines(self) -> list[str]:
        """Call this once, when every variable is bound."""
        uses = Counter(self.roots)
        uses.update(arg for node in self.nodes for arg in self.speller.reads(node))
        for node in self.nodes:
            if node.op is ops.CONSTANT:
                self.texts[node] = self.speller.constant(node.value)
            elif node.args:
                self._compute(node, uses[node])
        for node in self.roots:
            if node in self._folded and len(self.result(node)) > WIDTH - 28:
                self._name(node)
        if len(self._temporaries) > _MOST_TEMPORARIES:
            self._recycle()
        return [line for each in self._assigned for line in assignment(*each, self.depth)]

    def _compute(self, node: Node, uses: int) -> None:
        wish = self.stage_names.get(node)
        room = WIDTH - len(INDENT * self.depth) - len(wish or "t1000") - len(" = ")
        while len((text := self._spell(node))[0]) > room:
            folded = [arg for arg in form(node)[1] if arg in self._folded]
            if not folded:
                break
            self._name(max(folded, key=lambda arg: len(self.texts[arg][0])))
        self.texts[node] = text
        if node.number is None:
            self._folded.add(node)
            if uses > 1 or wish:
                self._name(node)

    def _spell(self, node: Node) -> Text:
        inner = node.args[0]
        if node.op is ops.NEGATIVE and inner.op is ops.SUBTRACT and inner in self._folded:
            a, b = (self.speller.number(arg, self.texts[arg]) for arg in inner.args)
            return f"{within(b, SUM)} - {within(a, SUM + 1)}", SUM
        return self.speller.spell(node, self.texts.__getitem__)

    def _name(self, node: Node) -> None:
        wish = self.stage_names.get(node)
        name = self.names.fresh(wish) if wish else self.names.temporary()
        if not wish and not node.is_test:
            self._temporaries[name] = None
        self._assigned.append((name, self.texts[node][0]))
        self.texts[node] = name, ATOM
        self._folded.remove(node)

    def _recycle(self) -> None:
        """Give each temporary the first name whose value is no longer needed."""
        pool = list(self._temporaries)
        texts = [text for _, text in self._assigned] + [self.texts[n][0] for n in self.roots]
        last = {word: i for i, text in enumerate(texts) for word in _WORD.findall(text)}
        free = list(range(len(pool)))
        held: dict[str, int] = {}

        def renamed(text: str) -> str:
            return _WORD.sub(lambda m: pool[held[m[0]]] if m[0] in held else m[0], text)

        for i, (name, text) in enumerate(self._assigned):
            for word in set(_WORD.findall(text)):
                if word in held and last[word] == i:
                    heapq.heappush(free, held[word])
            if name in self._temporaries:
                held[name] = heapq.heappop(free)
            self._assigned[i] = pool[held[name]] if name in held else name, renamed(text)
        for node in set(self.roots):
            self.texts[node] = renamed(self.texts[node][0]), self.texts[node][1]
