"""Hessians by symmetric edge-pushing (Gower and Mello): one reverse sweep for each output.

Beside the adjoints, the sweep keeps the second derivatives by the vertices that it has not yet
passed, one for each unordered pair.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from dstar_core import primitives as ops
from dstar_core.ir.primitive import Primitive
from dstar_core.scalar.derivatives.accumulation import Budget, reverse
from dstar_core.scalar.derivatives.derivative_graph import derivative_graph, partial
from dstar_core.scalar.nodes import Graph, Node, reachable, rebuilt

_LINEAR = (ops.ADD, ops.SUBTRACT, ops.NEGATIVE)


def edge_pushing(
    graph: Graph, outputs: Sequence[Node], inputs: Sequence[Node], budget: Budget
) -> tuple[list[Node], list[Node]]:
    """The Jacobian and the Hessians, flat and row-major."""
    jacobian, hessians, curvatures = [], [], _Curvatures(graph)
    for output in outputs:
        sweep = _Sweep(graph, inputs, curvatures, budget)
        sweep.run(output)
        n = len(inputs)
        budget.spend(n * n // 8)
        jacobian += [sweep.adjoints.get(j, graph.zero) for j in range(n)]
        pairs = ((j, k) if j > k else (k, j) for j in range(n) for k in range(n))
        hessians += [sweep.weights[j].get(k, graph.zero) for j, k in pairs]
    return jacobian, hessians


class _Sweep:
    def __init__(
        self, graph: Graph, inputs: Sequence[Node], curvatures: "_Curvatures", budget: Budget
    ) -> None:
        self.graph, self.curvatures, self.budget = graph, curvatures, budget
        self.vertex = {node: j for j, node in enumerate(inputs)}
        self.adjoints: dict[int, Node] = {}
        self.weights: dict[int, dict[int, Node]] = defaultdict(dict)  # by the later of the pair

    def run(self, output: Node) -> None:
        vertex, active, nodes = self.vertex, [], reachable([output])
        self.budget.spend(len(nodes))
        for node in nodes:
            if node not in vertex and any(arg in vertex for arg in node.args):
                vertex[node] = len(vertex)
                active.append(node)
        if output in vertex:
            self.adjoints[vertex[output]] = self.graph.one
        for node in reversed(active):
            self._pass(node)

    def _add(self, totals: dict[int, Node], key: int, term: Node) -> None:
        if term is not self.graph.zero:
            totals[key] = self.graph.add(totals[key], term) if key in totals else term

    def _weigh(self, j: int, k: int, term: Node) -> None:
        self._add(self.weights[max(j, k)], min(j, k), term)

    def _pass(self, node: Node) -> None:
        graph, own = self.graph, self.vertex[node]
        row, adjoint = self.weights.pop(own, {}), self.adjoints.pop(own, None)
        if adjoint is None and not row:
            return
        slopes: dict[int, Node] = {}
        for position, arg in enumerate(node.args):
            if arg in self.vertex:
                self._add(slopes, self.vertex[arg], partial(node, position))
        self.budget.spend(len(slopes) * (len(row) + 2))
        diagonal = row.pop(own, graph.zero)
        for j, slope in slopes.items():
            for k, weight in row.items():
                term = graph.multiply(slope, weight)
                self._weigh(j, k, graph.add(term, term) if j == k else term)
            for k, other in slopes.items():
                if k <= j:
                    self._weigh(j, k, graph.multiply(graph.multiply(diagonal, slope), other))
        if adjoint is None or not slopes:
            return
        for j, slope in slopes.items():
            self._add(self.adjoints, j, graph.multiply(adjoint, slope))
        if node.op not in _LINEAR:
            varying = [arg for arg in dict.fromkeys(node.args) if arg in self.vertex]
            for (a, b), second in self.curvatures.of(node, varying).items():
                self._weigh(self.vertex[a], self.vertex[b], graph.multiply(adjoint, second))


class _Curvatures:
    """Second partials of single operations, derived once on stand-ins for the arguments."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._templates: dict[Hashable, tuple[list[Node], dict[tuple[int, int], Node]]] = {}

    def of(self, node: Node, varying: list[Node]) -> dict[tuple[Node, Node], Node]:
        # Each argument is a constant, or is known by the first place at which it occurs.
        pattern = tuple(
            str(node.args.index(arg)) if arg.number is None else arg.number for arg in node.args
        )
        key = (node.op, node.value, pattern, tuple(map(node.args.index, varying)))
        if key not in self._templates:
            self._templates[key] = self._template(*key)
        steps, seconds = self._templates[key]
        graph = self.graph
        made: dict[Node, Node] = {}
        for step in steps:
            if step.op is ops.VARIABLE:
                made[step] = node.args[int(step.value)]
            elif step.op is ops.CONSTANT:
                made[step] = graph.constant(step.value)
            else:
                made[step] = rebuilt(step, [made[arg] for arg in step.args])
        return {(varying[j], varying[k]): made[second] for (j, k), second in seconds.items()}

    @staticmethod
    def _template(
        op: Primitive, value: Hashable, pattern: tuple[str | float, ...], varying: tuple[int, ...]
    ) -> tuple[list[Node], dict[tuple[int, int], Node]]:
        graph, unlimited = Graph(), Budget(float("inf"))
        args = tuple(
            graph.variable(a) if isinstance(a, str) else graph.constant(a) for a in pattern
        )
        inputs = [args[place] for place in varying]
        d = derivative_graph(graph, [graph.node(op, args, value)], inputs)
        first = reverse(d, lambda i, j: True, unlimited)
        slopes = [first.get((0, j), graph.zero) for j in range(len(inputs))]
        seconds = reverse(derivative_graph(graph, slopes, inputs), lambda j, k: j <= k, unlimited)
        return reachable(seconds.values()), seconds
