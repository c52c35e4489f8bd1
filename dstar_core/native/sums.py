"""Recognising a step of a loop that only adds to its state."""

from dstar_core import primitives as ops
from dstar_core.scalar.nodes import Node, reachable


def increment(after: Node, before: Node) -> Node | None:
    """The term in `after = before + term`, through sums and selects. It may still read `before`."""
    graph = after.graph
    # For each node that is `sign * before + rest`: the sign, and the rest.
    forms: dict[Node, tuple[int, Node]] = {before: (1, graph.zero)}
    for node in reachable([after]):
        if node in forms or not any(arg in forms for arg in node.args):
            continue
        signs, rests = zip(*(forms.get(arg, (0, arg)) for arg in node.args), strict=True)
        if node.op is ops.NEGATIVE:
            forms[node] = -signs[0], graph.negative(rests[0])
        elif node.op is ops.ADD:
            forms[node] = signs[0] + signs[1], graph.add(*rests)
        elif node.op is ops.SUBTRACT:
            forms[node] = signs[0] - signs[1], graph.subtract(*rests)
        elif node.op is ops.WHERE and signs[1] == signs[2] and not signs[0]:
            forms[node] = signs[1], graph.apply(ops.WHERE, *rests)
    sign, rest = forms.get(after, (0, after))
    return rest if sign == 1 else None
