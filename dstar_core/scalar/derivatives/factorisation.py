"""D*: factoring the derivative graph of R^n -> R^m (Guenter, sections 4 and 4.1).

The n * m graphs of the paper share one set of edges here. Each edge has a mask with a bit for
every (output, input) pair that still uses it, and each step works on all the bits at once.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from dstar_core.scalar.derivatives.accumulation import Budget, Wanted
from dstar_core.scalar.derivatives.derivative_graph import DerivativeGraph, Entries
from dstar_core.scalar.derivatives.dominators import joins
from dstar_core.scalar.derivatives.subproducts import Product, Sums

# An edge's two ends, and the two directions of travel: toward an edge's end of that name.
LOWER, UPPER = 0, 1
_Growing = tuple[bool, list[int]]  # a product that is still being extended


@dataclass(eq=False, slots=True)
class _Edge:
    ends: tuple[int, int]
    label: Product
    mask: int


def dstar(d: DerivativeGraph, wanted: Wanted, budget: Budget) -> Entries:
    return _Factoring(d, wanted, budget).run()


def _bits(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


class _Factoring:
    def __init__(self, d: DerivativeGraph, wanted: Wanted, budget: Budget) -> None:
        self.d, self.budget, self.sums = d, budget, Sums(d.graph)
        size = len(d.below)
        reach = [1 << j for j in range(d.inputs)] + [0] * (size - d.inputs)
        for vertex, edges in enumerate(d.below):
            for child in edges:
                reach[vertex] |= reach[child]
        budget.spend(sum(reach[root].bit_count() for root in d.roots) * (1 + size // 512))
        self.pairs = [
            (i, j) for i, root in enumerate(d.roots) for j in _bits(reach[root]) if wanted(i, j)
        ]
        # For each vertex, the pairs whose input lies below it, and whose output lies above it.
        self.through = under, over = [0] * size, [0] * size
        for bit, (i, j) in enumerate(self.pairs):
            over[d.roots[i]] |= 1 << bit
            under[j] |= 1 << bit
        for vertex in range(size):
            for child in d.below[vertex]:
                under[vertex] |= under[child]
        # leading[LOWER][v] holds the edges from v down, leading[UPPER][v] those from v up.
        self.leading: list[list[dict[_Edge, None]]] = [[{} for _ in d.below] for _ in range(2)]
        for vertex in reversed(range(size)):
            for child, partial in d.below[vertex].items():
                over[child] |= over[vertex]
                if mask := over[vertex] & under[child]:
                    self._connect(_Edge((child, vertex), self.sums.of_node(partial), mask))

    def _connect(self, edge: _Edge) -> None:
        self.leading[LOWER][edge.ends[UPPER]][edge] = None
        self.leading[UPPER][edge.ends[LOWER]][edge] = None

    def run(self) -> Entries:
        """Factor the subgraph that most pairs share first, and the shortest among equals."""
        heap = [
            (-mask.bit_count(), abs(node - base), node, base, mask)
            for (node, base), mask in self._factor_subgraphs().items()
            if mask
        ]
        heapq.heapify(heap)
        while heap:
            _, span, node, base, mask = heapq.heappop(heap)
            toward = UPPER if node > base else LOWER
            inside, remaining = self._subgraph(node, base, toward, mask)
            if remaining == mask:
                self._factor(node, base, toward, inside, mask)
            elif remaining:
                heapq.heappush(heap, (-remaining.bit_count(), span, node, base, remaining))
        products = [self._entry(bit) for bit in range(len(self.pairs))]
        return dict(zip(self.pairs, self.sums.evaluate(products), strict=True))

    def _factor_subgraphs(self) -> dict[tuple[int, int], int]:
        """The pairs in which each (factor node, factor base) occurs."""
        found: dict[tuple[int, int], int] = defaultdict(int)
        for toward, starts in ((LOWER, self.d.roots), (UPPER, range(self.d.inputs))):
            successors = [[edge.ends[toward] for edge in edges] for edges in self.leading[toward]]
            for start in starts:
                own = self.through[1 - toward][start]
                for node, base in joins(start, successors, 1 if toward else -1, self.budget):
                    found[node, base] |= own & self.through[toward][base]
        return found

    def _subgraph(
        self, node: int, base: int, toward: int, mask: int
    ) -> tuple[dict[_Edge, int], int]:
        """The edges between base and node with their pairs, and the pairs for which it still
        branches at the base and has no path that passes the node by. Edges come base first."""
        once = twice = 0
        for edge in self.leading[toward][base]:
            twice |= once & edge.mask
            once |= edge.mask
        mask &= twice
        sign = 1 if toward == UPPER else -1
        inside: dict[_Edge, int] = {}
        arrived, pending = {base: mask}, [sign * base]
        while pending and mask:
            vertex = sign * heapq.heappop(pending)
            if sign * vertex >= sign * node:
                mask &= -1 if vertex == node else ~arrived[vertex]
                continue
            self.budget.spend(len(self.leading[toward][vertex]))
            for edge in self.leading[toward][vertex]:
                if pairs := edge.mask & arrived[vertex]:
                    inside[edge] = pairs
                    if (end := edge.ends[toward]) not in arrived:
                        heapq.heappush(pending, sign * end)
                    arrived[end] = arrived.get(end, 0) | pairs
        return inside, mask & arrived.get(node, 0)

    def _factor(
        self, node: int, base: int, toward: int, inside: dict[_Edge, int], mask: int
    ) -> None:
        """Replace the paths between base and node by one edge."""
        # Earlier steps may have left different pairs different edges, and so different sums.
        classes = [mask]
        for pairs in set(inside.values()) - {mask}:
            classes = [part for c in classes for part in (c & pairs, c & ~pairs) if part]
        new = []
        for pairs in sorted(classes):
            edges = [edge for edge in reversed(inside) if inside[edge] & pairs]
            ends = (min(node, base), max(node, base))
            new.append(_Edge(ends, self._path_sum(edges, node, base, toward), pairs))
        # An edge stays for the pairs that have a way on from it which avoids the base.
        away, avoiding = 1 - toward, {base: 0}
        for edge, pairs in inside.items():
            vertex = edge.ends[away]
            if vertex not in avoiding:
                avoiding[vertex] = 0
                for onward in self.leading[away][vertex]:
                    avoiding[vertex] |= onward.mask
            edge.mask &= ~pairs | avoiding[vertex]
            if not edge.mask:
                del self.leading[LOWER][edge.ends[UPPER]][edge]
                del self.leading[UPPER][edge.ends[LOWER]][edge]
        for edge in new:
            self._connect(edge)

    def _path_sum(self, edges: list[_Edge], start: int, end: int, backward: int) -> Product:
        """The sum of products over all paths, given the edges in order from the start."""
        terms: dict[int, list[_Growing]] = defaultdict(list, {start: [(False, [])]})
        totals: dict[int, _Growing] = {}
        last_from = {edge.ends[backward]: edge for edge in edges}
        for edge in edges:
            source = edge.ends[backward]
            if source not in totals:
                totals[source] = self._total(terms.pop(source))
            negated, factors = totals[source]
            # The last edge takes the list itself, so a chain costs its length and not the square.
            if edge is not last_from[source]:
                self.budget.spend(len(factors) // 16)
                factors = factors.copy()
            self.budget.spend(1 + len(edge.label[1]) // 16)
            factors += edge.label[1]
            terms[edge.ends[1 - backward]].append((negated != edge.label[0], factors))
        negated, factors = self._total(terms[end])
        return negated, tuple(factors)

    def _total(self, terms: list[_Growing]) -> _Growing:
        if len(terms) == 1:
            return terms[0]
        return False, [self.sums.of_terms([(sign, tuple(factors)) for sign, factors in terms])]

    def _entry(self, bit: int) -> Product:
        """What is left of one pair's graph: nearly always a single path."""
        i, j = self.pairs[bit]
        root, mask = self.d.roots[i], 1 << bit
        edges, seen, pending = [], {root}, [-root]
        while pending:
            onward = self.leading[LOWER][-heapq.heappop(pending)]
            self.budget.spend(1 + len(onward) // 8)
            for edge in onward:
                if edge.mask & mask:
                    edges.append(edge)
                    if edge.ends[LOWER] not in seen:
                        seen.add(edge.ends[LOWER])
                        heapq.heappush(pending, -edge.ends[LOWER])
        return self._path_sum(edges, root, j, UPPER)
