"""Square roots, carried outward to where they cancel.

Each value becomes a node times powers of factors: roots, and the cofactors that expansion finds.
No sign is ever chosen, and the values change only outside the function's domain.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dstar_core import primitives as ops
from dstar_core.ir.primitive import Elementwise
from dstar_core.scalar.nodes import Graph, Node, reachable, rebuilt, unsigned
from dstar_core.scalar.rewriter.conversion import frozen_nodes
from dstar_core.scalar.rewriter.polynomials import Expansions

Powers = dict[Node, int]
_MOST_FACTORS = 12  # counted with their multiplicity


class _Factored(NamedTuple):
    node: Node
    powers: Powers


def without_common_factors(graph: Graph, outputs: Sequence[Node]) -> list[Node]:
    """The same values; the very same nodes, unless a factor cancels or leaves a root."""
    nodes = reachable(outputs)
    if not any(node.op is ops.SQRT for node in nodes):
        return list(outputs)
    frozen, carrier = frozen_nodes(nodes), _Carrier(graph)
    terms: dict[Node, _Factored] = {}
    for node in nodes:
        fixed = node in frozen or not node.args
        parts = [terms[arg] for arg in node.args]
        terms[node] = _Factored(node, {}) if fixed else carrier.term(node, parts)
    roots = [carrier.written(terms[output]) for output in outputs]
    return roots if carrier.gained else list(outputs)


class _Carrier:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.expansions, self.gained = graph, Expansions(graph), False

    def term(self, node: Node, parts: list[_Factored]) -> _Factored:
        if node.op is ops.NEGATIVE:
            return _Factored(-parts[0].node, parts[0].powers)
        if node.op is ops.MULTIPLY or node.op is ops.DIVIDE:
            return self._product(node.op, *parts)
        if node.op is ops.ADD or node.op is ops.SUBTRACT:
            return self._sum(node.op, *parts)
        if node.op is ops.SQRT:
            return self._root(parts[0])
        if node.op is ops.ARCTAN2:  # arctan2(s / r, c / r) = arctan2(s, c), since r > 0
            common = _common(parts[0].powers, parts[1].powers)
            common = {f: k for f, k in common.items() if k < 0 and f.op is ops.SQRT}
            parts = [_Factored(part.node, _times(part.powers, common, -1)) for part in parts]
            self.gained |= bool(common)
        return _Factored(rebuilt(node, [self.written(part) for part in parts]), {})

    def written(self, term: _Factored) -> Node:
        node = term.node
        for factor, power in sorted(
            term.powers.items(), key=lambda each: (each[1] < 0, each[0].id)
        ):
            pairs, single = divmod(abs(power), 2) if factor.op is ops.SQRT else (0, abs(power))
            self.gained |= pairs > 0
            for each in [*factor.args[:1] * pairs, *[factor] * single]:  # sqrt(a) sqrt(a) = a
                node = self._made(ops.MULTIPLY if power > 0 else ops.DIVIDE, node, each)
        return node

    def _made(self, op: Elementwise, a: Node, b: Node) -> Node:
        node = self.graph.apply(op, a, b)
        self.expansions.split(unsigned(node)[0])
        return node

    def _product(self, op: Elementwise, a: _Factored, b: _Factored) -> _Factored:
        powers = _times(a.powers, b.powers, 1 if op is ops.MULTIPLY else -1)
        term = _Factored(self._made(op, a.node, b.node), powers)
        too_many = sum(map(abs, powers.values())) > _MOST_FACTORS
        return _Factored(self.written(term), {}) if too_many else term

    def _sum(self, op: Elementwise, a: _Factored, b: _Factored) -> _Factored:
        common = _common(a.powers, b.powers)
        x, y = (self.written(_Factored(t.node, _times(t.powers, common, -1))) for t in (a, b))
        total, negated = unsigned(self.graph.apply(op, x, y))
        if split := self.expansions.split(total):
            total, cofactor = split
            common = _times(common, {cofactor: 1}, 1)
        return _Factored(self.graph.signed(total, negated), common)

    def _root(self, a: _Factored) -> _Factored:
        """sqrt(k k a) = |k| sqrt(a). Where k may be 0, a must be known not to be negative."""
        safe = _is_sum_of_squares(a.node) and all(k % 2 == 0 for k in a.powers.values())
        halves = {f: int(k / 2) for f, k in a.powers.items() if k < -1 or (safe and k > 1)}
        self.gained |= bool(halves)
        radicand = self.written(_Factored(a.node, _times(a.powers, halves, -2)))
        powers: Powers = {}
        for factor, half in halves.items():
            size = factor if factor.op is ops.SQRT else self.graph.apply(ops.SQRT, factor * factor)
            powers = _times(powers, {size: half}, 1)
        root = self.graph.apply(ops.SQRT, radicand)
        if root.op is not ops.SQRT:
            return _Factored(root, powers)
        return _Factored(self.graph.one, _times(powers, {root: 1}, 1))


def _times(a: Powers, b: Powers, exponent: int) -> Powers:
    return {f: k for f in a | b if (k := a.get(f, 0) + exponent * b.get(f, 0))}


def _common(a: Powers, b: Powers) -> Powers:
    return {f: min(k, b[f], key=abs) for f, k in a.items() if k * b.get(f, 0) > 0}


def _is_square(node: Node) -> bool:
    return node.op is ops.MULTIPLY and node.args[0] is node.args[1]


def _is_sum_of_squares(node: Node) -> bool:
    pending, seen = [node], {node}
    for each in pending:
        if each.op is ops.ADD:
            pending += [arg for arg in each.args if arg not in seen]
            seen.update(each.args)
        elif each.op is not ops.CONSTANT and not _is_square(each):
            return False
    return True


def with_fixed_factors(
    graph: Graph, outputs: Sequence[Node], inputs: Sequence[Node], scaled: bool
) -> tuple[list[Node], dict[Node, Node]]:
    """A form with the same derivatives, in which new variables stand for locally constant factors.

    Also the substitutions that undo this. sqrt(d d) is s d, and the sign s is restored as
    d / sqrt(d d): like the derivative of the root, that has no value at the kink. With `scaled`,
    arctan2(y, x) is arctan2(k y, k x), and k is restored as 1 / r, so that no 1 / r^4 underflows.
    """
    nodes = reachable(outputs)
    frozen, varying = frozen_nodes(nodes), set(inputs)
    made: dict[Node, Node] = {}
    undo: dict[Node, Node] = {}
    for node in nodes:
        if not varying.isdisjoint(node.args):
            varying.add(node)
        if node in frozen or node not in varying or not node.args:
            made[node] = node
        elif node.op is ops.SQRT and _is_square(node.args[0]):
            d, sign = node.args[0].args[0], graph.variable(f"sign of {node.id}")
            made[node] = sign * made[d]
            undo |= {sign: d / node, made[node]: node}
        elif node.op is ops.ARCTAN2 and scaled:
            (y, x), scale = node.args, graph.variable(f"scale of {node.id}")
            made[node] = rebuilt(node, [scale * made[y], scale * made[x]])
            undo |= {scale: 1 / graph.apply(ops.SQRT, y * y + x * x), made[node]: node}
        else:
            made[node] = rebuilt(node, [made[arg] for arg in node.args])
    return [made[output] for output in outputs], undo


def substituted(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    made, nodes = dict(replacements), reachable(roots)
    frozen = frozen_nodes(nodes)
    for node in (node for node in nodes if node not in replacements):
        if (args := tuple(made[arg] for arg in node.args)) == node.args:
            made[node] = node
        elif node in frozen and node.op is not ops.NEGATIVE:
            made[node] = node.graph.node(node.op, args, node.value)
        else:
            made[node] = rebuilt(node, args)
    return [made[root] for root in roots]
