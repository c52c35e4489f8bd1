"""Common subproducts (Guenter, section 4.2).

Factoring leaves sums of products whose factors are partials or earlier sums. The pair of
neighbouring factors that most products share is multiplied first, until none is shared.
"""

import heapq
from collections import defaultdict
from functools import reduce

from dstar_core.scalar.nodes import Graph, Node, unsigned

Product = tuple[bool, tuple[int, ...]]  # whether it is negated, and its factors


class Sums:
    """Numbered factors, each a node or a sum of products of earlier factors."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._factors: list[Node | tuple[Product, ...]] = []
        self._numbers: dict[Node | tuple[Product, ...], int] = {}

    def _number(self, factor: Node | tuple[Product, ...]) -> int:
        if factor not in self._numbers:
            self._numbers[factor] = len(self._factors)
            self._factors.append(factor)
        return self._numbers[factor]

    def of_node(self, node: Node) -> Product:
        magnitude, negated = unsigned(node)
        return negated, () if magnitude is self.graph.one else (self._number(magnitude),)

    def of_terms(self, terms: list[Product]) -> int:
        """The number of a sum."""
        return self._number(tuple(sorted(terms)))

    def evaluate(self, results: list[Product]) -> list[Node]:
        graph, factors = self.graph, self._factors
        needed = {number for _, numbers in results for number in numbers}
        sequences = dict.fromkeys(numbers for _, numbers in results)
        for number in reversed(range(len(factors))):
            if number in needed and isinstance(terms := factors[number], tuple):
                sequences.update((numbers, None) for _, numbers in terms)
                needed.update(each for _, numbers in terms for each in numbers)
        pairs, grouped = _group_pairs(list(sequences), first_new=len(factors))
        shortened = dict(zip(sequences, grouped, strict=True))
        values: dict[int, Node] = {}

        def value(number: int) -> Node:
            pending = [number]
            while number not in values:
                missing = [each for each in pairs[pending[-1]] if each not in values]
                if not missing:
                    a, b = pairs[pending[-1]]
                    values[pending.pop()] = graph.multiply(values[a], values[b])
                pending += missing
            return values[number]

        def product(term: Product) -> Node:
            nodes = map(value, shortened[term[1]])
            return graph.signed(reduce(graph.multiply, nodes, graph.one), term[0])

        for number in sorted(needed):
            factor = factors[number]
            values[number] = (
                factor if isinstance(factor, Node) else reduce(graph.add, map(product, factor))
            )
        return [product(result) for result in results]


def _group_pairs(
    sequences: list[tuple[int, ...]], first_new: int
) -> tuple[dict[int, tuple[int, int]], list[list[int]]]:
    """Replace the commonest adjacent pair by a new factor, again and again."""
    end = -1
    cells = [end] + [number for sequence in sequences for number in (*sequence, end)]
    following, preceding = list(range(1, len(cells) + 1)), list(range(-1, len(cells) - 1))
    places: dict[tuple[int, int], set[int]] = defaultdict(set)

    def pair_at(place: int) -> tuple[int, int]:
        a, b = cells[place], cells[following[place]]
        return (a, b) if a < b else (b, a)

    for place in range(len(cells) - 1):
        places[pair_at(place)].add(place)
    heap = [(-len(where), pair) for pair, where in places.items() if end not in pair]
    heapq.heapify(heap)
    pairs: dict[int, tuple[int, int]] = {}
    while heap and heap[0][0] < -1:
        count, pair = heapq.heappop(heap)
        if len(places[pair]) != -count:  # counts only fall, so correct them as they come up
            heapq.heappush(heap, (-len(places[pair]), pair))
            continue
        new, touched = first_new + len(pairs), set()
        pairs[new] = pair
        for place in sorted(places[pair]):
            if place not in places[pair]:  # it overlapped the one before
                continue
            before, second = preceding[place], following[place]
            for each in (before, place, second):
                places[pair_at(each)].discard(each)
            cells[place], following[place] = new, following[second]
            preceding[following[second]] = place
            for each in (before, place):
                places[pair_at(each)].add(each)
                touched.add(pair_at(each))
        for each_pair in touched:
            if end not in each_pair:
                heapq.heappush(heap, (-len(places[each_pair]), each_pair))
    grouped: list[list[int]] = [[]]
    place = 1
    while place < len(cells):
        if cells[place] == end:
            grouped.append([])
        else:
            grouped[-1].append(cells[place])
        place = following[place]
    return pairs, grouped[:-1]
