"""The search for a cheaper form of some expressions, and the budgets of each effort."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dstar_core.scalar.memory.listing import Groups
from dstar_core.scalar.memory.recall import Answer, remembered
from dstar_core.scalar.nodes import Graph, Node, count_operations
from dstar_core.scalar.rewriter.accuracy import Reference
from dstar_core.scalar.rewriter.annealer import Annealer
from dstar_core.scalar.rewriter.circuit import DIVIDE
from dstar_core.scalar.rewriter.conversion import Conversion
from dstar_core.scalar.rewriter.factors import hoisted
from dstar_core.scalar.rewriter.samples import Samples

LARGEST = 60_000  # operations; a larger graph is not rewritten
_HOTTEST, _COLDEST = 0.35, 0.15  # a move uphill is taken once in 17 tries, and at last once in 800
_ROUND_PER_OPERATION, _SHORTEST_ROUND = 20, 2000  # moves, beside which a round's review is cheap
_MIDDLING = 15_000  # a graph gets its effort's moves once more for each so many operations
_SETTLED = 5000  # a graph this large that a whole round does not improve has nothing to give
_DETOUR = 1.2  # hoisting is not pursued where it multiplies the operations by more


@dataclass(frozen=True)
class SearchOptions:
    """How long to search, around which point, and whom to tell of the progress."""

    effort: str
    example: dict[str, float]  # a value for each variable, by name, within the function's domain
    progress: Callable[[float], None]


@dataclass(frozen=True)
class Effort:
    """Budgets count steps and not seconds, so that every run gives the same code."""

    accumulation: int  # the steps that a method may take before it gives way to the others
    finalists: int
    moves: int  # in all, for a graph of middling size
    moves_per_pair: float  # a small graph gets this many for each pair of operations

    def moves_for(self, operations: int) -> int:
        return int(
            min(self.moves_per_pair * operations**2, self.moves * (1 + operations / _MIDDLING))
        )


EFFORTS = {
    "quick": Effort(1_500_000, 1, 12_000, 0.5),
    "normal": Effort(6_000_000, 3, 200_000, 4.0),
    "max": Effort(60_000_000, 8, 5_000_000, 100.0),
}


class Rewriting:
    """The cheapest form found so far that the reference accepts, or else the one given."""

    def __init__(self, conversion: Conversion, roots: Sequence[Node], reference: Reference) -> None:
        self.roots, self.operations = list(roots), count_operations(roots)
        self._reference, self._conversion = reference, conversion
        self._annealer = Annealer(conversion.circuit)
        self._safe = conversion.circuit.snapshot()
        self.viable = self._review()

    def _review(self) -> bool:
        """Keep the circuit as it is if it is accurate; otherwise go back to when it last was."""
        circuit, roots = self._conversion.circuit, self._conversion.nodes()
        if not self._reference.accepts(roots):
            circuit.restore(self._safe)
            return False
        self._safe = circuit.snapshot()
        if (operations := count_operations(roots)) < self.operations:
            self.roots, self.operations = roots, operations
        return True

    def anneal(
        self, moves: int, hot: bool = True, progress: Callable[[float], None] | None = None
    ) -> "Rewriting":
        """Cool in rounds, each of which is reviewed. The last takes no move uphill."""
        if not self.viable or not moves:
            return self
        rounds = max(moves // max(_ROUND_PER_OPERATION * self.operations, _SHORTEST_ROUND), 1)
        for done in range(1, rounds + 1):
            cooling = _HOTTEST + (_COLDEST - _HOTTEST) * done / rounds
            before = self.operations
            self._annealer.run(moves // rounds, cooling if hot and done < rounds else 0.0)
            self._review()
            if done == 1 and self.operations == before > _SETTLED:
                break
            if progress:
                progress(done / rounds)
        return self


def starts(graph: Graph, roots: Sequence[Node], reference: Reference) -> list[Rewriting]:
    """An accurate form as it is, and with its constants and then its divisions hoisted."""
    conversion = Conversion(graph, roots, reference)
    forms, found = [list(roots)], [Rewriting(conversion, roots, reference)]
    for divisions in (False, True) if DIVIDE in conversion.circuit.op else (False,):
        if (form := hoisted(conversion, divisions)) not in forms:
            forms.append(form)
            promising = count_operations(form) <= _DETOUR * found[0].operations
            if promising and reference.accepts(form):
                found.append(Rewriting(Conversion(graph, form, reference), form, reference))
    return found


def cheapest_form(
    graph: Graph,
    forms: Sequence[Sequence[Node]],
    reference: Reference,
    moves: int,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[int, list[Node]]:
    """Rewrite each form briefly, since raw counts mispredict, and then anneal the best.

    The forms must be accurate. Returns the place of the one that won, and what it became.
    """
    field = [(i, each) for i, form in enumerate(forms) for each in starts(graph, form, reference)]
    heats = (len(field) - 1).bit_length()
    for heat in range(heats):
        for _, rewriting in field:
            rewriting.anneal(moves // (2 * heats * len(field)), hot=False)
        field.sort(key=lambda entry: (entry[1].operations, not entry[1].viable))
        del field[(len(field) + 1) // 2 :]
        progress((heat + 1) / (2 * heats))
    place, winner = field[0]
    return place, winner.anneal(moves // 2, progress=lambda share: progress((1 + share) / 2)).roots


def optimise(graph: Graph, outputs: Sequence[Node], search: SearchOptions) -> list[Node]:
    """The same values in as few operations as the effort finds, and about as accurately."""
    operations, roots = count_operations(outputs), list(outputs)
    effort = EFFORTS[search.effort]

    def rewrite(own: Graph, given: Groups, example: dict[str, float]) -> Answer:
        reference, moves = Reference(given[0], Samples(example)), effort.moves_for(operations)
        return "", [cheapest_form(own, given, reference, moves, search.progress)[1]]

    if 1 < operations <= LARGEST:
        _, (roots,) = remembered(rewrite, graph, [roots], search.example, f"optimise {effort}")
    search.progress(1.0)
    return roots
