"""The search for a cheaper form of some expressions, and the budgets of each effort."""

import math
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
_ROUND_PER_OPERATION, _SHORTEST_ROUND = 4, 1500  # moves at one temperature
_STAGE_PER_OPERATION, _STAGES = 20, 4  # the winner is cooled up to so often, if it has the moves
_TINY = 60  # operations; a smaller graph gets up to four times its moves, which cost little
_MIDDLING = 15_000  # a graph gets its effort's moves once more for each so many operations
# A start is left out if it has more than these times the operations of the best.
_BEHIND, _DETOUR = 1.3, 1.2  # as given, and hoisted
_CATCHING_UP = 10  # moves for each operation; with fewer, only a hoisted start that leads is tried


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
    moves: int  # of the final search, for a graph of middling size
    moves_per_pair: float  # a small graph gets this many for each pair of operations
    least_gain: float  # a search ends when two stages together save no more than this share

    def moves_for(self, operations: int) -> int:
        size = max(operations, min(2 * operations, _TINY))
        return int(min(self.moves_per_pair * size**2, self.moves * (1 + size / _MIDDLING)))


EFFORTS = {
    "quick": Effort(1_500_000, 1, 12_000, 0.5, 0.02),
    "normal": Effort(6_000_000, 3, 27_000, 0.5, 0.03),
    "max": Effort(60_000_000, 8, 2_500_000, 50.0, 0.0),
}


class Rewriting:
    """The cheapest form found so far that the reference accepts, or else the fallback."""

    def __init__(
        self, conversion: Conversion, reference: Reference, fallback: Sequence[Node], cost: float
    ) -> None:
        """A form replaces the fallback if it has fewer operations than `cost`."""
        self.roots, self.operations, self.viable = list(fallback), cost, True
        self._reference, self._conversion = reference, conversion
        self._annealer = Annealer(conversion.circuit, conversion.proportions)
        self._safe = conversion.circuit.snapshot()
        self._wary = False  # whether a review has failed, so that every round needs one

    @property
    def size(self) -> int:
        """The operations of the circuit as it is, accurate or not."""
        return self._annealer.operations

    def _review(self) -> bool:
        """Keep the circuit as it is if it is accurate; otherwise go back to when it last was."""
        roots = self._conversion.nodes()
        if not self._reference.accepts(roots):
            self._annealer.restore(self._safe)
            return False
        self._safe = self._conversion.circuit.snapshot()
        if (operations := count_operations(roots)) < self.operations:
            self.roots, self.operations = roots, operations
        return True

    def anneal(self, moves: int, hot: bool = True) -> "Rewriting":
        """Reviews seldom fail, so one at the end will do until one has."""
        if not self._wary:
            self._cool(moves, hot)
            if self.size >= self.operations or self._review():
                return self
            self._wary, self.viable = True, self._review()
        if self.viable:
            self._cool(moves, hot)
        return self

    def settle(
        self,
        moves: int,
        stages: int,
        least_gain: float,
        progress: Callable[[float], None] = lambda share: None,
    ) -> list[list[Node]]:
        """Anneal with these moves again and again, while it pays. The form after each stage."""
        forms, counts = [], [math.inf, self.operations]
        for done in range(1, stages + 1):
            forms.append(self.anneal(moves).roots)
            counts.append(self.operations)
            progress(done / stages)
            if self.operations >= (1 - least_gain) * counts[-3]:
                break
        return forms

    def _cool(self, moves: int, hot: bool) -> None:
        """Cool in rounds, of which the last takes no move uphill."""
        rounds = max(moves // max(_ROUND_PER_OPERATION * self.size, _SHORTEST_ROUND), 1)
        for done in range(1, rounds + 1):
            cooling = _HOTTEST + (_COLDEST - _HOTTEST) * done / rounds
            self._annealer.run(moves // rounds, cooling if hot and done < rounds else 0.0)
            if self._wary:
                self._review()


def starts(
    graph: Graph, forms: Sequence[Sequence[Node]], reference: Reference, moves: int
) -> list[tuple[int, Rewriting]]:
    """Accurate forms as they are, and with their constants and then their divisions hoisted.

    Each comes with the place of its form. Those that are far behind the best are left out.
    """
    found: list[tuple[int, Rewriting]] = []
    detours: dict[tuple[Node, ...], int] = {}
    for place, form in enumerate(forms):
        conversion = Conversion(graph, form, reference)
        found.append((place, Rewriting(conversion, reference, form, count_operations(form))))
        for divisions in (False, True) if DIVIDE in conversion.circuit.op else (False,):
            if (detour := tuple(hoisted(conversion, divisions))) != tuple(form):
                detours.setdefault(detour, place)
    sizes = {detour: count_operations(detour) for detour in detours}
    fewest = min([*(each.size for _, each in found), *sizes.values()])
    most = fewest * (_DETOUR if moves > _CATCHING_UP * fewest else 1)
    found = [entry for entry in found if entry[1].size <= _BEHIND * fewest]
    for detour, place in detours.items():
        if sizes[detour] <= most:
            conversion = Conversion(graph, detour, reference)
            found.append((place, Rewriting(conversion, reference, forms[place], math.inf)))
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
    field = starts(graph, forms, reference, moves)
    heats = (len(field) - 1).bit_length()
    for heat in range(heats):
        for _, rewriting in field:
            rewriting.anneal(moves // (2 * heats * len(field)), hot=False)
        field.sort(key=lambda entry: (entry[1].operations, not entry[1].viable))
        del field[(len(field) + 1) // 2 :]
        progress((heat + 1) / (2 * heats))
    place, winner = field[0]
    stages = min(max(moves // (_STAGE_PER_OPERATION * winner.size + 1), 1), _STAGES)
    winner.settle(moves // (2 * stages), stages, 0.0, lambda share: progress((1 + share) / 2))
    return place, winner.roots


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
