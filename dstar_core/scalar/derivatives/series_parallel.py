"""Optimal accumulation on terminal series-parallel graphs, where partials are independent.

Lyons, "Derivative Accumulation on Terminal Series-Parallel Graphs" (2008), section 4.
"""

from dstar_core.scalar.derivatives.accumulation import Budget, Wanted
from dstar_core.scalar.derivatives.derivative_graph import DerivativeGraph, Entries
from dstar_core.scalar.derivatives.elimination import Elimination


class NotSeriesParallelError(Exception):
    """The derivative graph is not terminal series-parallel."""


def lyons(d: DerivativeGraph, wanted: Wanted, budget: Budget) -> Entries:
    """Collapse chains and the parallel edges that result; sweep what is left from its root."""
    # The paper's first step says "or", and means "and".
    if d.inputs > 1 and len(d.roots) > 1:
        raise NotSeriesParallelError
    state = Elimination(d, budget)
    pending = list(state.intermediate)
    while pending:
        vertex = pending.pop()
        if vertex in state.intermediate and state.degree(vertex) == 1:
            pending += state.eliminate(vertex)
    left = list(state.intermediate)
    if len(d.roots) == 1 and all(len(state.above[v]) <= 1 for v in (*range(d.inputs), *left)):
        left.reverse()
    elif d.inputs > 1 or any(len(state.below[v]) > 1 for v in (*left, *d.roots)):
        raise NotSeriesParallelError
    for vertex in left:
        state.eliminate(vertex)
    return state.entries(wanted)
