"""The same arithmetic, arranged for a reader.

The search keeps signs outside sums and products, and operands in the order of their making. Here a
sign goes into a difference that can take it, a constant factor comes first, and the two sides of a
branch meet in one selection. No result is rounded differently.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from dstar_core import primitives as ops
from dstar_core.scalar.nodes import ARITHMETIC, Graph, Node, reachable, selects, tested, unsigned

_DEEPEST_MASK = 4  # factors within a product
_PRODUCTS = (ops.MULTIPLY, ops.DIVIDE)

Signed = tuple[Node, bool]  # a node, and whether its negative is meant


class Tidied:
    """A copy of the graph. `names` has the new node for each of the given names that is kept."""

    def __init__(self, roots: Sequence[Node], names: Mapping[Node, str]) -> None:
        self._nodes = nodes = reachable(roots)
        self._uses = Counter(roots) + Counter(arg for node in nodes for arg in node.args)
        # A test can tell -(a - b) from b - a at 0, so what it reads stays as it is. So can an
        # angle, whose differences turn only to the way in which the user named them.
        exact = tested(nodes).union(reachable(n for n in nodes if n.op is ops.SIGNBIT))
        self._of_angles = set(reachable(n for n in nodes if n.op is ops.ARCTAN2))
        self._movable = {
            node
            for node in nodes
            if node.op in (*ARITHMETIC, ops.NEGATIVE) and node not in exact and not selects(node)
        }
        self._stages: dict[Node, tuple[str, bool]] = {}
        for node, name in names.items():
            inner, negated = unsigned(node)
            if not negated or inner in self._movable:
                self._stages.setdefault(inner, (name, negated))
        self._copy(set())
        if turned := self._turned(roots):
            before = self._negations(roots)
            self._copy(turned)
            if self._negations(roots) > before:
                self._copy(set())

    def of(self, node: Node) -> Node:
        return self._whole(self._new[node])

    def copies(self, node: Node) -> list[Node]:
        """The nodes that carry out its operation, whatever their signs."""
        return [self._new[node][0], *self._quotients.get(node, ())]

    def _whole(self, signed: Signed) -> Node:
        node, negated = signed
        if negated and node.op is ops.NEGATIVE:
            return node.args[0]
        return self._graph.node(ops.NEGATIVE, (node,)) if negated else node

    def _negations(self, roots: Sequence[Node]) -> int:
        return sum(node.op is ops.NEGATIVE for node in reachable(map(self.of, roots)))

    def _turned(self, roots: Sequence[Node]) -> set[Node]:
        """The nodes that most of their users want with the other sign, and that can have it."""
        able: set[Node] = set()
        for node in self._nodes:
            if node in self._movable and not (node in self._stages or node in self._of_angles):
                is_passed_on = node.op in _PRODUCTS and not able.isdisjoint(node.args)
                able.update([node] * (is_passed_on or node.op is ops.SUBTRACT))
        votes, turned = Counter[Node](), set[Node]()

        def read(node: Node) -> None:
            """By a user that must write out the sign that the node has in the present copy."""
            votes[node] += 1 if self._new[node][1] else -1

        for node in roots:
            read(node)
        for node in reversed(self._nodes):
            if node in able and votes[node] > 0:
                turned.add(node)
            if node not in self._movable:
                for arg in node.args:
                    read(arg)
            elif node.op is ops.NEGATIVE:
                votes[node.args[0]] += votes[node]
            elif node.op in _PRODUCTS:
                takers = [arg for arg in node.args if arg in able]
                if takers and (node in turned or not takers[1:]):
                    votes[max(takers, key=lambda arg: arg.id)] += 1 if node in turned else -1
        return turned

    def _copy(self, turned: set[Node]) -> None:
        self._graph = Graph()
        self._new: dict[Node, Signed] = {}
        self._quotients: dict[Node, list[Node]] = {}  # the same, without their masks
        self.names: dict[Node, str] = {}
        for node in self._nodes:
            name, negated = self._stages.get(node, ("", node in turned))
            new = self._copied(node, negated)
            if name and (new[1] or not negated):  # a name is not worth a negation
                new = self._whole((new[0], new[1] != negated)), negated
                self.names.setdefault(new[0], name)
            self._new[node] = new

    def _copied(self, node: Node, is_turned: bool) -> Signed:
        graph = self._graph
        if node.op is ops.WHERE and node.args[0].op is ops.LOGICAL_NOT:
            args = node.args[0].args[0], node.args[2], node.args[1]
            return graph.node(ops.WHERE, tuple(map(self.of, args))), False
        if node not in self._movable:
            return graph.node(node.op, tuple(map(self.of, node.args)), node.value), False
        (a, minus_a), (b, minus_b) = self._new[node.args[0]], self._new[node.args[-1]]
        if node.op is ops.NEGATIVE:
            return a, not minus_a
        if node.op is ops.MULTIPLY:
            return self._product((a, minus_a), (b, minus_b))
        if node.op is ops.DIVIDE:
            return graph.node(ops.DIVIDE, (a, b)), minus_a != minus_b
        if selection := self._selection(node):
            return selection, False
        if minus_a != (minus_b != (node.op is ops.SUBTRACT)):
            return graph.node(ops.SUBTRACT, (b, a) if minus_a != is_turned else (a, b)), is_turned
        if a is b and not a.is_test:
            return graph.node(ops.MULTIPLY, (graph.constant(2.0), a)), minus_a
        return graph.node(ops.ADD, (a, b)), minus_a

    def _product(self, left: Signed, right: Signed) -> Signed:
        (a, b), negated = (left[0], right[0]), left[1] != right[1]
        if b.op is ops.CONSTANT:
            a, b = b, a
        return b if a is self._graph.one else self._graph.node(ops.MULTIPLY, (a, b)), negated

    def _selection(self, total: Node) -> Node | None:
        """For a sum of two terms, of which one is 0 where a test holds and one where it fails."""
        first, second = map(self._masked, total.args)
        if not (first and second) or first[0] is not second[0] or first[1] == second[1]:
            return None
        node, negated = second[2]
        sides = self._whole(first[2]), self._whole((node, negated != (total.op is ops.SUBTRACT)))
        return self._graph.node(ops.WHERE, (self.of(first[0]), *sides[:: 1 if first[1] else -1]))

    def _masked(self, node: Node, depth: int = 0) -> tuple[Node, bool, Signed] | None:
        """A test, the outcome without which the node is 0, and its value with that outcome."""
        is_private = self._uses[node] == 1 and node not in self._stages
        if node.op is ops.WHERE:
            test, yes, no = node.args
            for outcome, kept, other in ((True, yes, no), (False, no, yes)):
                if other.number == 0 and (is_private or kept.number == 1) and not kept.is_test:
                    return test, outcome, self._new[kept]
        if not (is_private and node in self._movable and depth < _DEEPEST_MASK):
            return None
        if node.op is ops.MULTIPLY:
            for inner, other in (node.args, node.args[::-1]):
                if found := self._masked(inner, depth + 1):
                    return found[0], found[1], self._product(found[2], self._new[other])
        elif node.op is ops.DIVIDE and (found := self._masked(node.args[0], depth + 1)):
            (a, minus_a), (b, minus_b) = found[2], self._new[node.args[1]]
            self._quotients[node] = [quotient := self._graph.node(ops.DIVIDE, (a, b))]
            return found[0], found[1], (quotient, minus_a != minus_b)
        return None
