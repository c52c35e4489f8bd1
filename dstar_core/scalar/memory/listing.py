"""Expressions as plain data, which does not depend on the graph that they are in."""

from collections.abc import Sequence
from typing import Any

from dstar_core import primitives as ops
from dstar_core.scalar.nodes import LEAVES, Graph, Node, reachable

Groups = list[list[Node]]
# Rows of [operation, value, *places of the arguments], parts first; and the places in each group.
Listing = dict[str, list[list[Any]]]
_NAMED = {op.name: op for op in (*ops.ELEMENTWISE.values(), *LEAVES, ops.UNSPECIFIED)}


def can_list(groups: Sequence[Sequence[Node]]) -> bool:
    """Whether every operation is known by its name."""
    nodes = reachable(node for group in groups for node in group)
    return all(_NAMED.get(node.op.name) is node.op for node in nodes)


def listed(groups: Sequence[Sequence[Node]]) -> Listing:
    """The order of the nodes is kept, since it decides ties in a search and the order of code."""
    nodes = reachable(node for group in groups for node in group)
    place = {node: i for i, node in enumerate(nodes)}
    rows = [
        [
            node.op.name,
            float(node.value).hex() if node.op is ops.CONSTANT else node.value,
            *(place[arg] for arg in node.args),
        ]
        for node in nodes
    ]
    return {"rows": rows, "groups": [[place[node] for node in group] for group in groups]}


def built(graph: Graph, listing: Listing) -> Groups:
    """The very same operations: nothing is simplified."""
    nodes: list[Node] = []
    for name, value, *places in listing["rows"]:
        if (op := _NAMED[name]) is ops.CONSTANT:
            nodes.append(graph.constant(float.fromhex(value)))
        else:
            args = tuple(nodes[place] for place in places)
            nodes.append(graph.node(op, args, tuple(value) if isinstance(value, list) else value))
    return [[nodes[place] for place in group] for group in listing["groups"]]
