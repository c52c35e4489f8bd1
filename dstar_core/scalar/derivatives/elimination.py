"""Vertex elimination: each edge into a vertex is multiplied by each edge out, and it is gone.

Guenter, section 1.1, reviews the method and Markowitz's heuristic for the order.
"""

import heapq
from collections.abc import Callable

from dstar_core.scalar.derivatives.accumulation import Budget, Wanted
from dstar_core.scalar.derivatives.derivative_graph import DerivativeGraph, Entries
from dstar_core.scalar.nodes import Node


class Elimination:
    """A copy of a derivative graph, without the vertices that lead to no output."""

    def __init__(self, d: DerivativeGraph, budget: Budget) -> None:
        self.d, self.budget = d, budget
        self.below: list[dict[int, Node]] = [{} for _ in d.below]
        self.above: list[dict[int, None]] = [{} for _ in d.below]
        roots = set(d.roots)
        for vertex in reversed(range(len(d.below))):
            if self.above[vertex] or vertex in roots:
                self.below[vertex] = dict(d.below[vertex])
                for child in d.below[vertex]:
                    self.above[child][vertex] = None
        self.intermediate = {v: None for v in range(d.inputs, len(d.below)) if self.above[v]}

    def degree(self, vertex: int) -> int:
        """The Markowitz degree: the multiplications that eliminating the vertex takes."""
        return len(self.below[vertex]) * len(self.above[vertex])

    def eliminate(self, vertex: int) -> list[int]:
        """Returns the intermediate vertices whose edges changed."""
        graph, children, parents = self.d.graph, self.below[vertex], self.above[vertex]
        self.budget.spend(self.degree(vertex))
        del self.intermediate[vertex]
        for child in children:
            del self.above[child][vertex]
        for parent in parents:
            edges = self.below[parent]
            upper = edges.pop(vertex)
            for child, lower in children.items():
                term = graph.multiply(upper, lower)
                edges[child] = graph.add(edges[child], term) if child in edges else term
                self.above[child][parent] = None
        return [each for each in (*children, *parents) if each in self.intermediate]

    def entries(self, wanted: Wanted) -> Entries:
        """The Jacobian, once no intermediate vertex is left."""
        rows = enumerate(self.below[root] for root in self.d.roots)
        return {(i, j): entry for i, row in rows for j, entry in row.items() if wanted(i, j)}


def markowitz(d: DerivativeGraph, wanted: Wanted, budget: Budget) -> Entries:
    """Eliminate the vertex of least degree first, and the latest among equals."""
    state = Elimination(d, budget)
    return _greedily(state, state.degree).entries(wanted)


def least_fill(d: DerivativeGraph, wanted: Wanted, budget: Budget) -> Entries:
    """The same, but the edges that a vertex takes away count in its favour."""
    state = Elimination(d, budget)

    def growth(vertex: int) -> int:
        return state.degree(vertex) - len(state.below[vertex]) - len(state.above[vertex])

    return _greedily(state, growth).entries(wanted)


def _greedily(state: Elimination, price: Callable[[int], int]) -> Elimination:
    heap = [(price(vertex), -vertex) for vertex in state.intermediate]
    heapq.heapify(heap)
    while heap:
        listed, negated = heapq.heappop(heap)
        if -negated in state.intermediate and listed == price(-negated):
            for each in state.eliminate(-negated):
                heapq.heappush(heap, (price(each), -each))
    return state
