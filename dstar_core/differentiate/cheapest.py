"""Differentiating by several methods and keeping the result with the fewest operations."""

from dataclasses import replace

from dstar_core.differentiate.candidates import (
    METHODS,
    PLAIN,
    Derivatives,
    jacobian_entries,
    next_order,
    pushed,
)
from dstar_core.errors import UnsupportedError
from dstar_core.graph.nodes import Graph, Node, count_operations
from dstar_core.rewrite.accuracy import Reference
from dstar_core.rewrite.conversion import survivors
from dstar_core.rewrite.samples import Samples
from dstar_core.rewrite.search import EFFORTS, LARGEST, Search, cheapest_form, optimise

__all__ = [
    "EFFORTS",
    "METHODS",
    "Derivatives",
    "Search",
    "differentiate",
    "jacobian_entries",
    "optimise",
]

_FIRST = ("Lyons", *METHODS)
_SECOND = (*PLAIN, "Markowitz")  # D* twice is slow, and loses to these


def differentiate(
    graph: Graph, outputs: list[Node], inputs: list[Node], orders: set[int], search: Search
) -> Derivatives:
    """The derivatives up to the highest of `orders`, chosen for the cost of those orders alone."""
    result = _Contest(graph, outputs, inputs, orders, search).winner()
    search.progress(1.0)
    return result


class _Contest:
    def __init__(
        self,
        graph: Graph,
        outputs: list[Node],
        inputs: list[Node],
        orders: set[int],
        search: Search,
    ) -> None:
        self.graph, self.outputs, self.inputs, self.orders = graph, outputs, inputs, orders
        self.search, self.effort = search, EFFORTS[search.effort]
        self.samples = Samples(search.example)

    def winner(self) -> Derivatives:
        effort, orders, progress = self.effort, self.orders, self.search.progress
        ranked = self._ranked(self._candidates(self.outputs, 0))
        if not ranked:
            level = self.search.effort
            raise UnsupportedError(f"the derivative is too large for the effort {level!r}")
        operations, best = ranked[0]
        # An input that is an expression must stay the node that it is.
        if not 1 < operations <= LARGEST or any(node.args for node in self.inputs):
            return best
        plain = next((c for _, c in ranked if set(c.method.split(" over ")) <= {*PLAIN}), best)
        reference = Reference(plain.roots(orders), self.samples)
        moves = effort.moves_for(operations)
        progress(0.1)
        if max(orders):
            function = self._rewritten(self.outputs, moves // 8)
            again = self._candidates(function, moves // 8) if function != self.outputs else []
            if max(orders) == 2 and not again:
                again = self._candidates(function, moves // 8)
            ranked = sorted(ranked + self._ranked(again), key=lambda entry: entry[0])
        progress(0.3)
        finalists = self._finalists(ranked, reference, moves) or [plain]
        forms = [each.roots(orders) for each in finalists]
        found = cheapest_form(
            self.graph, forms, reference, moves, lambda share: progress(0.3 + 0.7 * share)
        )
        return self._result(finalists[found[0]], found[1]) if found else plain

    def _ranked(self, candidates: list[Derivatives]) -> list[tuple[int, Derivatives]]:
        counted = [(each.operations(self.orders), each) for each in candidates]
        return sorted(counted, key=lambda entry: entry[0])

    def _candidates(self, outputs: list[Node], moves: int) -> list[Derivatives]:
        """With `moves`, the first derivative is rewritten before the second is taken."""
        graph, inputs, steps = self.graph, self.inputs, self.effort.accumulation
        values = Derivatives([outputs], "")
        if max(self.orders) == 0:
            return [replace(values, method="evaluation")]
        firsts = list(next_order(graph, values, inputs, _FIRST, steps))
        if max(self.orders) == 1 or not firsts:
            return firsts
        if moves:
            first = min(firsts, key=lambda each: each.operations({0, 1}))
            both = self._rewritten(first.roots({0, 1}), moves)
            firsts = [Derivatives([both[: len(outputs)], both[len(outputs) :]], first.method)]
        else:
            firsts = [each for each in firsts if each.method in PLAIN] or firsts
        seconds = [c for first in firsts for c in next_order(graph, first, inputs, _SECOND, steps)]
        return [*seconds, *pushed(graph, outputs, inputs, steps)]

    def _rewritten(self, roots: list[Node], moves: int) -> list[Node]:
        operations = count_operations(roots)
        if not 1 < operations <= LARGEST:
            return roots
        moves = min(moves, self.effort.moves_for(operations))
        found = cheapest_form(self.graph, [roots], Reference(roots, self.samples), moves)
        return found[1] if found else roots

    def _finalists(
        self, ranked: list[tuple[int, Derivatives]], reference: Reference, moves: int
    ) -> list[Derivatives]:
        """The cheapest that differ and are accurate: as many as the moves can do justice to."""
        wanted = min(self.effort.finalists, max(moves // (40 * ranked[0][0] + 1), 1))
        chosen, seen = [], []
        for _, each in ranked:
            if (roots := each.roots(self.orders)) not in seen:
                seen.append(roots)
                if reference.accepts(roots):
                    chosen.append(each)
            if len(chosen) == wanted:
                break
        return chosen

    def _result(self, source: Derivatives, roots: list[Node]) -> Derivatives:
        lists, remaining = list(source.orders), iter(roots)
        for order in sorted(self.orders):
            lists[order] = [next(remaining) for _ in lists[order]]
        if lists == source.orders and lists[0] == self.outputs:
            return source
        kept = survivors(self.graph, self.outputs, roots, self.samples)
        return Derivatives(lists, f"{source.method} with rewriting", kept)
