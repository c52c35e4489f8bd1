"""The derivative graph (Guenter, section 3): each edge is a local partial derivative.

An entry of the Jacobian is the sum, over the paths from its output down to its input, of the
products of the edges.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from dstar_core import primitives as ops
from dstar_core.ir.primitive import Elementwise
from dstar_core.scalar.nodes import Graph, Node, reachable

Pair = tuple[int, int]  # (output, input)
Entries = dict[Pair, Node]


@dataclass
class DerivativeGraph:
    """Vertices are numbered upward: input j is vertex j, and the outputs are the last ones."""

    graph: Graph
    below: list[dict[int, Node]]  # for each vertex, the partial by each of its arguments
    inputs: int
    roots: list[int]


def derivative_graph(
    graph: Graph, outputs: Sequence[Node], inputs: Sequence[Node]
) -> DerivativeGraph:
    """Any node may be an input: it is then independent, whatever it was built from."""
    vertex = {node: j for j, node in enumerate(inputs)}
    below: list[dict[int, Node]] = [{} for _ in inputs]
    for node in reachable(outputs):
        if node in vertex:
            continue
        edges: dict[int, Node] = {}
        for position, arg in enumerate(node.args):
            if arg in vertex:
                total = edges.get(vertex[arg], graph.zero)
                edges[vertex[arg]] = graph.add(total, partial(node, position))
        if edges := {v: label for v, label in edges.items() if label is not graph.zero}:
            vertex[node] = len(below)
            below.append(edges)
    roots = list(range(len(below), len(below) + len(outputs)))
    below += [{vertex[node]: graph.one} if node in vertex else {} for node in outputs]
    return DerivativeGraph(graph, below, len(inputs), roots)


def partial(node: Node, position: int) -> Node:
    graph = node.graph
    if node.op is ops.UNSPECIFIED:
        name, order = node.value
        return graph.node(ops.UNSPECIFIED, node.args, (name, order + 1))
    assert isinstance(node.op, Elementwise)
    rule = node.op.partials[position]
    return graph.constant(rule(node, *node.args)) if rule else graph.zero
