"""Derivatives by differences of the inputs, where the function depends on nothing else.

With z = L x, the Jacobian is J L and the Hessian is L' H L. The entries of L are 0, 1 and -1, so
the rows and columns that z lacks are sums of the others.
"""

from collections.abc import Sequence
from functools import reduce

from dstar_core import primitives as ops
from dstar_core.scalar.derivatives.candidates import Derivatives
from dstar_core.scalar.nodes import Graph, Node, reachable


def differences(outputs: Sequence[Node], inputs: Sequence[Node]) -> list[Node]:
    """Differences of inputs and the inputs used otherwise, if fewer; or else the inputs."""
    nodes, given = reachable(outputs), set(inputs)
    found = dict.fromkeys(n for n in nodes if n.op is ops.SUBTRACT and given.issuperset(n.args))
    used = {arg for node in nodes if node not in found for arg in node.args}.union(outputs)
    variables = [*found, *(node for node in inputs if node in used)]
    return variables if found and len(variables) < len(inputs) else list(inputs)


def by_inputs(
    graph: Graph, known: Derivatives, variables: Sequence[Node], inputs: Sequence[Node]
) -> Derivatives:
    """The derivatives by the inputs, from those by their `differences`."""
    if list(variables) == list(inputs):
        return known
    columns: dict[Node, list[tuple[int, bool]]] = {node: [] for node in inputs}
    for place, variable in enumerate(variables):
        for side, node in enumerate(variable.args or [variable]):
            columns[node].append((place, side == 1))

    def spread(row: Sequence[Node]) -> list[Node]:
        terms = ([graph.signed(row[j], minus) for j, minus in each] for each in columns.values())
        return [reduce(graph.add, each, graph.zero) for each in terms]

    def rows(flat: list[Node]) -> list[list[Node]]:
        return [spread(flat[i : i + m]) for i in range(0, len(flat), m)]

    m, n = len(variables), len(inputs)
    orders = [known.orders[0], [entry for row in rows(known.orders[1]) for entry in row]]
    for hessians in known.orders[2:]:
        orders.append([])
        for start in range(0, len(hessians), m * m):
            half = rows(hessians[start : start + m * m])
            full = [spread(column) for column in zip(*half, strict=True)]
            orders[2] += [full[min(j, k)][max(j, k)] for j in range(n) for k in range(n)]
    return Derivatives(orders, known.method)
