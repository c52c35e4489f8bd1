"""A contest among methods of differentiation, which the fewest operations win."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from dstar_core.errors import UnsupportedError
from dstar_core.scalar.derivatives.candidates import (
    METHODS,
    PLAIN,
    Derivatives,
    jacobian_entries,
    next_order,
    pushed,
)
from dstar_core.scalar.derivatives.differences import by_inputs, differences
from dstar_core.scalar.memory.listing import Groups
from dstar_core.scalar.memory.recall import Answer, remembered
from dstar_core.scalar.nodes import Graph, Node, count_operations
from dstar_core.scalar.rewriter.accuracy import Reference
from dstar_core.scalar.rewriter.conversion import survivors
from dstar_core.scalar.rewriter.distinct import distinct_operations
from dstar_core.scalar.rewriter.radicals import (
    substituted,
    with_fixed_factors,
    without_common_factors,
)
from dstar_core.scalar.rewriter.samples import Samples
from dstar_core.scalar.rewriter.search import (
    EFFORTS,
    LARGEST,
    SearchOptions,
    cheapest_form,
    optimise,
    starts,
)

__all__ = [
    "EFFORTS",
    "METHODS",
    "Derivatives",
    "SearchOptions",
    "differentiate",
    "jacobian_entries",
    "optimise",
]

_FIRST = ("Lyons", *METHODS)
_SECOND = (*PLAIN, "Markowitz")  # D* twice is slow, and loses to these
_RIVAL = 1.4  # rewriting seldom makes up for more than this factor in operations
# A method is dropped once it needs these times the operations of the best: on the function as
# written, and on a rewritten form, which says more about the forms to come.
_FAR, _NEAR = 2.0, 1.25
_LARGE = 1500  # operations; the roots of a larger function are not carried outward
_LONG = 600  # operations; of a function that stays longer, only one rewriting is differentiated
# The moves of the final search are divided by these for the searches that come before it, which
# only rank the forms of a function, shorten the best of them, or shorten a first derivative.
_RANKING, _SHORTENING, _POLISHING = 6, 2, 3
_MOST_SHORTENINGS = 6
_FORMS_KEPT = 3  # forms that cost about the same can have very different derivatives
_MOVES_PER_OPERATION = 20  # a finalist that gets fewer does not show what it can become
_AFTER_METHODS, _AFTER_FORMS = 0.1, 0.3  # shares of the time, for the progress that is reported


def differentiate(
    graph: Graph, outputs: list[Node], inputs: list[Node], orders: set[int], search: SearchOptions
) -> Derivatives:
    """The derivatives up to the highest of `orders`, chosen for the cost of those orders alone."""

    def contest(own: Graph, given: Groups, example: dict[str, float]) -> Answer:
        found = _Contest(own, given[0], given[1], orders, replace(search, example=example)).winner()
        return found.method, [*found.orders, [*found.survivors], [*found.survivors.values()]]

    settings = f"differentiate {sorted(orders)} {EFFORTS[search.effort]}"
    method, lists = remembered(contest, graph, [outputs, inputs], search.example, settings)
    search.progress(1.0)
    return Derivatives(lists[:-2], method, dict(zip(*lists[-2:], strict=True)))


class _Contest:
    """The candidates for the derivatives of one function, and the choice among them."""

    def __init__(
        self,
        graph: Graph,
        outputs: list[Node],
        inputs: list[Node],
        orders: set[int],
        search: SearchOptions,
    ) -> None:
        self.graph, self.outputs, self.inputs, self.orders = graph, outputs, inputs, orders
        self.search, self.effort = search, EFFORTS[search.effort]
        self.samples, self._methods = Samples(search.example), list(_FIRST)
        self._behind = _FAR

    def winner(self) -> Derivatives:
        effort, orders, progress = self.effort, self.orders, self.search.progress
        ranked = self._ranked(self._candidates(self.outputs))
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
        progress(_AFTER_METHODS)
        if max(orders) and effort.finalists > 1:
            ranked += self._of_rewritten(moves) + self._of_factored(moves)
            ranked.sort(key=lambda entry: entry[0])
        progress(_AFTER_FORMS)
        finalists = self._finalists(ranked, reference, moves) or [plain]
        # Rounding the constants of a rewritten function hides identities that the original has.
        rival = operations < _NEAR * ranked[0][0] and best not in finalists
        if rival and reference.accepts(best.roots(orders)):
            finalists.append(best)
        forms = [each.roots(orders) for each in finalists]
        place, roots = cheapest_form(
            self.graph,
            forms,
            reference,
            moves,
            lambda share: progress(1 - (1 - _AFTER_FORMS) * (1 - share)),
        )
        return self._result(finalists[place], roots, reference)

    def _ranked(
        self, candidates: list[Derivatives], orders: set[int] | None = None
    ) -> list[tuple[int, Derivatives]]:
        counted = [(each.operations(orders or self.orders), each) for each in candidates]
        return sorted(counted, key=lambda entry: entry[0])

    def _candidates(self, outputs: list[Node]) -> list[Derivatives]:
        values = Derivatives([outputs], "")
        if max(self.orders) == 0:
            return [replace(values, method="evaluation")]
        if max(self.orders) == 1:
            return self._firsts(outputs)
        firsts = self._ranked(self._next(values, PLAIN), {1})
        seconds = [each for _, first in firsts[:1] for each in self._next(first, _SECOND)]
        return seconds + self._pushed(outputs)

    def _firsts(self, outputs: list[Node]) -> list[Derivatives]:
        """A method that is far behind on one form of a function is not tried on the next."""
        found = self._next(Derivatives([outputs], ""), self._methods)
        if ranked := self._ranked(found):
            near = {each.method for count, each in ranked if count <= self._behind * ranked[0][0]}
            self._methods = [name for name in self._methods if name in near]
            self._behind = _NEAR
        return found

    def _next(self, known: Derivatives, names: Sequence[str]) -> list[Derivatives]:
        return list(next_order(self.graph, known, self.inputs, names, self.effort.accumulation))

    def _pushed(self, outputs: list[Node]) -> list[Derivatives]:
        return list(pushed(self.graph, outputs, self.inputs, self.effort.accumulation))

    def _of_rewritten(self, moves: int) -> list[tuple[int, Derivatives]]:
        """Rewrite the function from each start, and differentiate what it becomes."""
        operations = count_operations(self.outputs)
        if not 1 < operations <= LARGEST:
            return []
        moves = min(moves, 2 * self.effort.moves_for(operations), self.effort.moves)
        reference = Reference(self.outputs, self.samples)
        rewritings = [each for _, each in starts(self.graph, [self.outputs], reference, moves)]
        rewritings.sort(key=lambda each: each.anneal(moves // _RANKING).operations)
        best, *others = rewritings
        kept = best.settle(moves // _SHORTENING, _MOST_SHORTENINGS, self.effort.least_gain)
        kept = kept[::-1][:_FORMS_KEPT]
        kept += [each.roots for each in others if each.operations < _RIVAL * best.operations]
        kept = kept[:1] if best.operations > _LONG else kept
        forms = list(dict.fromkeys(map(tuple, kept)))
        if max(self.orders) == 1:
            new = [list(form) for form in forms if list(form) != self.outputs]
            return self._ranked([each for form in new for each in self._firsts(form)])
        seconds = [each for form in forms for each in self._pushed(list(form))]
        return self._ranked(
            seconds + self._over_polished(list(map(list, forms)), moves // _POLISHING)
        )

    def _over_polished(self, forms: list[list[Node]], moves: int) -> list[Derivatives]:
        firsts = [c for form in forms for c in self._next(Derivatives([form], ""), _FIRST)]
        cheapest = [self._polished(first, moves) for _, first in self._ranked(firsts, {0, 1})[:1]]
        return [each for first in cheapest for each in self._next(first, _SECOND)]

    def _of_factored(self, moves: int) -> list[tuple[int, Derivatives]]:
        """Differentiate the function with its roots carried outward, if any of them cancel."""
        operations = count_operations(self.outputs)
        if operations > _LARGE:
            return []
        form = without_common_factors(self.graph, self.outputs)
        if form == self.outputs or count_operations(form) > _RIVAL * operations:
            return []
        moves = min(moves // _POLISHING, self.effort.moves_for(operations))
        _, short = cheapest_form(self.graph, [form], Reference(form, self.samples), moves)
        forms = [form] if short == form else [short, form]
        return self._ranked([each for values in forms for each in self._of_smooth(values, moves)])

    def _of_smooth(self, values: list[Node], moves: int) -> list[Derivatives]:
        """Differentiate with signs and scales held fixed, and by differences of the inputs."""
        graph = self.graph
        smooth, undo = with_fixed_factors(graph, values, self.inputs, scaled=max(self.orders) == 2)
        variables = differences(smooth, self.inputs)
        names = {v: graph.variable(f"difference {v.id}") if v.args else v for v in variables}
        smooth = substituted(smooth, names)
        inner = _Contest(graph, smooth, list(names.values()), self.orders, self.search)
        found = inner._candidates(smooth)
        if max(self.orders) == 2:
            found += inner._over_polished([smooth], moves)
        restored = []
        for each in found:
            higher = each.orders[1:]
            for replacements in ({name: v for v, name in names.items()}, undo):
                higher = [substituted(entries, replacements) for entries in higher]
            known = Derivatives([values, *higher], each.method)
            restored.append(by_inputs(graph, known, variables, self.inputs))
        return restored

    def _polished(self, first: Derivatives, moves: int) -> Derivatives:
        """The value and the first derivative, rewritten before the second is taken."""
        roots, size = first.roots({0, 1}), len(self.outputs)
        moves = min(moves, self.effort.moves_for(count_operations(roots)))
        _, roots = cheapest_form(self.graph, [roots], Reference(roots, self.samples), moves)
        return Derivatives([roots[:size], roots[size:]], first.method)

    def _finalists(
        self, ranked: list[tuple[int, Derivatives]], reference: Reference, moves: int
    ) -> list[Derivatives]:
        """The cheapest once equal values are merged: as many as the moves can do justice to."""
        fewest = ranked[0][0]
        wanted = min(self.effort.finalists, max(moves // (_MOVES_PER_OPERATION * fewest + 1), 1))
        rivals: dict[tuple[Node, ...], Derivatives] = {}
        for operations, each in ranked:
            if operations > _RIVAL * fewest:
                break
            rivals.setdefault(tuple(each.roots(self.orders)), each)
        forms = sorted(rivals, key=distinct_operations) if len(rivals) > 1 else list(rivals)
        found = [rivals[form] for form in islice(filter(reference.accepts, forms), wanted)]
        rest = ranked[sum(operations <= _RIVAL * fewest for operations, _ in ranked) :]
        return found or (self._finalists(rest, reference, moves) if rest else [])

    def _result(self, source: Derivatives, roots: list[Node], reference: Reference) -> Derivatives:
        lists, remaining = list(source.orders), iter(roots)
        for order in sorted(self.orders):
            lists[order] = [next(remaining) for _ in lists[order]]
        if lists == source.orders and lists[0] == self.outputs:
            return source
        kept = survivors(self.graph, self.outputs, roots, reference)
        return Derivatives(lists, f"{source.method} with rewriting", kept)
