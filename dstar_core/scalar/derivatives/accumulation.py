"""Forward and reverse accumulation on the derivative graph (Guenter, section 1.1)."""

from collections.abc import Callable

from dstar_core.scalar.derivatives.derivative_graph import DerivativeGraph, Entries
from dstar_core.scalar.nodes import Graph, Node

Wanted = Callable[[int, int], bool]


class OverBudgetError(Exception):
    """A method has taken more steps than it was given, and another will do better."""


class Budget:
    """Counts steps, not seconds, so that the same method wins on every run."""

    def __init__(self, steps: float) -> None:
        self.steps = steps

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise OverBudgetError


def forward(d: DerivativeGraph, wanted: Wanted, budget: Budget) -> Entries:
    tangents = [{j: d.graph.one} for j in range(d.inputs)]
    for edges in d.below[d.inputs :]:
        tangents.append({})
        for child, label in edges.items():
            _accumulate(d.graph, tangents[-1], label, tangents[child], budget)
    rows = enumerate(tangents[root] for root in d.roots)
    return {(i, j): entry for i, row in rows for j, entry in row.items() if wanted(i, j)}


def reverse(d: DerivativeGraph, wanted: Wanted, budget: Budget) -> Entries:
    adjoints: list[dict[int, Node]] = [{} for _ in d.below]
    for i, root in enumerate(d.roots):
        adjoints[root][i] = d.graph.one
    for vertex in reversed(range(len(d.below))):
        for child, label in d.below[vertex].items():
            _accumulate(d.graph, adjoints[child], label, adjoints[vertex], budget)
    columns = enumerate(adjoints[: d.inputs])
    return {(i, j): entry for j, column in columns for i, entry in column.items() if wanted(i, j)}


def _accumulate(
    graph: Graph, total: dict[int, Node], label: Node, row: dict[int, Node], budget: Budget
) -> None:
    budget.spend(len(row))
    for key, entry in row.items():
        term = graph.multiply(label, entry)
        total[key] = graph.add(total[key], term) if key in total else term
