"""Immediate dominators in an acyclic graph (Cooper, Harvey and Kennedy, 2001).

Guenter, section 4, uses them to find the subgraphs that can be factored.
"""

import heapq
from collections.abc import Iterable, Sequence

from dstar_core.scalar.derivatives.accumulation import Budget


def joins(
    root: int, successors: Sequence[Iterable[int]], sign: int, budget: Budget
) -> list[tuple[int, int]]:
    """(dominator, vertex) for each vertex that is reached from `root` by more than one edge.

    Along every edge, `sign * vertex` rises. One pass in that order is then enough.
    """
    dominator, joined = {root: root}, {}
    pending, steps = [sign * root], 0
    while pending:
        vertex = sign * heapq.heappop(pending)
        for successor in successors[vertex]:
            steps += 1
            if successor not in dominator:
                dominator[successor] = vertex
                heapq.heappush(pending, sign * successor)
                continue
            a, b = dominator[successor], vertex
            while root != a != b:
                steps += 1
                if sign * a > sign * b:
                    a = dominator[a]
                else:
                    b = dominator[b]
            dominator[successor] = joined[successor] = a
        budget.spend(steps // 4)
        steps %= 4
    return [(top, vertex) for vertex, top in joined.items()]
