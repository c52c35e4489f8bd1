"""A value as a sum of elements, each of which reads a few unknowns, and their derivatives."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache

from dstar_core import primitives as ops
from dstar_core.ir.polynomials import Atom, Polynomial
from dstar_core.ir.program import Instruction
from dstar_core.native.adjoints import winners
from dstar_core.native.liveness import sloped, sloped_parts
from dstar_core.native.terms import (
    Checked,
    Counter,
    Fetch,
    Load,
    Reduction,
    Span,
    Terms,
    leaf_of,
)
from dstar_core.scalar.derivatives.contest import SearchOptions, differentiate
from dstar_core.scalar.nodes import Graph, Node, reachable


@dataclass(frozen=True)
class Element:
    """One term for each step of the loops."""

    spans: tuple[Span, ...]
    value: Node


class NonlinearSumError(Exception):
    """A function is applied to these sums, so they must be values of their own."""

    def __init__(self, origins: list[Instruction]) -> None:
        self.origins = origins


def elements_of(terms: Terms, root: Node, moving: Collection[Node]) -> list[Element]:
    graph = terms.graph
    with_sums: set[Node] = set()
    for node in filter(moving.__contains__, sloped([root])):
        if isinstance(leaf_of(node), Reduction) or not with_sums.isdisjoint(sloped_parts(node)):
            with_sums.add(node)

    def changed(node: Node, position: int) -> list[Element]:
        """Those of one argument, with the node's operation applied to each."""
        found = []
        for each in split(node.args[position]):
            args = [*node.args[:position], each.value, *node.args[position + 1 :]]
            if node.op in (ops.ADD, ops.SUBTRACT):
                args[1 - position] = graph.zero
            elif node.op is ops.WHERE:
                args[3 - position] = graph.zero
            found.append(Element(each.spans, graph.apply(node.op, *args)))  # type: ignore[arg-type]
        return found

    @cache
    def split(node: Node) -> list[Element]:
        if node not in with_sums:
            return [Element((), node)] * (node in moving)
        if isinstance(leaf := leaf_of(node), Reduction):
            span, ties = winners(terms, node) if leaf.is_maximum else (leaf.span, graph.one)
            return [
                Element(
                    (Span(span.counter), *each.spans),
                    graph.apply(ops.WHERE, span.guard or 1.0, graph.divide(each.value, ties), 0.0),
                )
                for each in split(leaf.body)
            ]
        own = [k for k, arg in enumerate(node.args) if arg in moving and node.op.has_slope(k)]
        is_scaled = (node.op is ops.MULTIPLY and not own[1:]) or (node.op, own) == (ops.DIVIDE, [0])
        if is_scaled or node.op in (ops.ADD, ops.SUBTRACT, ops.NEGATIVE, ops.WHERE):
            return [each for position in own for each in changed(node, position)]
        leaves = (leaf_of(each) for each in reachable([node]) if each in with_sums)
        raise NonlinearSumError([e.origin for e in leaves if isinstance(e, Reduction) and e.origin])

    return split(root)


def unknowns_of(values: Sequence[Node], moving: Collection[Node]) -> list[Node]:
    return [node for node in sloped(values) if node in moving and isinstance(leaf_of(node), Load)]


def derivatives(
    terms: Terms, values: Sequence[Node], unknowns: Sequence[Node], orders: set[int], effort: str
) -> list[list[Node]]:
    """By order, as flat lists. They are searched for in a graph of their own, with plain names."""
    graph, twins, originals = Graph(), dict[Node, Node](), dict[Node, Node]()
    example: dict[str, float] = {}
    for node in reachable(values):
        if node.op is ops.VARIABLE:
            twins[node] = graph.variable(name := f"v[{len(originals)}]")
            originals[twins[node]] = node
            if isinstance(leaf := node.value, Load) and (seen := _seen(terms, leaf)) is not None:
                example[name] = seen
        else:
            twins[node] = graph.node(node.op, tuple(twins[arg] for arg in node.args), node.value)
    outputs, inputs = ([twins[node] for node in nodes] for nodes in (values, unknowns))
    search = SearchOptions(effort, example, lambda share: None)
    found = differentiate(graph, outputs, inputs, orders, search).orders
    found = [nodes if order in orders else [] for order, nodes in enumerate(found)]
    for node in reachable(node for nodes in found for node in nodes):
        if node not in originals:
            args = tuple(originals[arg] for arg in node.args)
            originals[node] = terms.graph.node(node.op, args, node.value)
    return [[originals[node] for node in nodes] for nodes in found]


def _seen(terms: Terms, read: Load | Fetch) -> float | None:
    """What an early step read in the traced run. The search keeps its accuracy around that."""

    def of(atom: Atom) -> int:
        match atom:
            case Counter(count=count):  # not 0 for all, or a pair of atoms would be one atom
                return min(max(at(count) - 1, 0), 2)
            case Checked(index=index, length=length):
                return at(index) % max(at(length), 1)
            case Fetch():
                return int(_seen(terms, atom) or 0)
        return int(terms.typical(Polynomial.of(atom)))

    def at(formula: Polynomial) -> int:
        for atom in formula.atoms:
            formula = formula.substituted(atom, Polynomial.of(of(atom)))
        return formula.offset

    example, offset = read.buffer.example, at(read.offset)
    return (
        float(example.flat[offset]) if example is not None and 0 <= offset < example.size else None
    )
