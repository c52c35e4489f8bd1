"""The methods of accumulation, and the derivatives that each of them gives."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from dstar_core.scalar.derivatives.accumulation import (
    Budget,
    OverBudgetError,
    Wanted,
    forward,
    reverse,
)
from dstar_core.scalar.derivatives.derivative_graph import (
    DerivativeGraph,
    Entries,
    derivative_graph,
)
from dstar_core.scalar.derivatives.elimination import least_fill, markowitz
from dstar_core.scalar.derivatives.factorisation import dstar
from dstar_core.scalar.derivatives.hessians import edge_pushing
from dstar_core.scalar.derivatives.series_parallel import NotSeriesParallelError, lyons
from dstar_core.scalar.nodes import Graph, Node, count_operations

Method = Callable[[DerivativeGraph, Wanted, Budget], Entries]
METHODS: dict[str, Method] = {
    "reverse": reverse,
    "forward": forward,
    "Markowitz": markowitz,
    "least fill": least_fill,
    "D*": dstar,
}
PLAIN = ("reverse", "forward")
# A method that has taken this many times the steps of the best so far is not going to win.
_PATIENCE = {"reverse": 3, "forward": 3, "Markowitz": 3, "least fill": 3, "D*": 16}
_GRACE = 20_000  # steps that take too little time to be worth saving


@dataclass(frozen=True)
class Derivatives:
    """Flat row-major lists: values, then (outputs, inputs), then (outputs, inputs, inputs)."""

    orders: list[list[Node]]
    method: str
    survivors: dict[Node, Node] = field(default_factory=dict)  # what each original node became

    def roots(self, orders: set[int]) -> list[Node]:
        return [node for order in sorted(orders) for node in self.orders[order]]

    def operations(self, orders: set[int]) -> int:
        return count_operations(self.roots(orders))


def jacobian_entries(
    method: Method,
    outputs: Sequence[Node],
    inputs: Sequence[Node],
    steps: float = math.inf,
    symmetric: bool = False,
) -> list[Node]:
    """With `symmetric`, the outputs are gradients, and one triangle of each Hessian is found."""
    d = derivative_graph(inputs[0].graph, outputs, inputs)
    return _accumulated(method, d, Budget(steps), symmetric)


def _accumulated(method: Method, d: DerivativeGraph, budget: Budget, symmetric: bool) -> list[Node]:
    n = d.inputs
    entries = method(d, lambda i, j: not symmetric or i % n <= j, budget)
    pairs = ((i, j) for i in range(len(d.roots)) for j in range(n))
    if symmetric:
        pairs = ((i, j) if i % n <= j else (i - i % n + j, i % n) for i, j in pairs)
    return [entries.get(pair, d.graph.zero) for pair in pairs]


def next_order(
    graph: Graph, known: Derivatives, inputs: Sequence[Node], names: Sequence[str], steps: int
) -> Iterator[Derivatives]:
    """One order more, by each of the methods named that ends within its steps."""
    d = derivative_graph(graph, known.orders[-1], inputs)
    if d.inputs < len(d.roots):  # the likelier winner goes first, and sets the pace
        names = sorted(names, key=lambda name: name != "forward")
    fewest = math.inf
    for name in names:
        budget = Budget(allowed := min(steps, _PATIENCE.get(name, 1) * fewest + _GRACE))
        with suppress(OverBudgetError, NotSeriesParallelError):
            method = lyons if name == "Lyons" else METHODS[name]
            new = _accumulated(method, d, budget, len(known.orders) == 2)
            fewest = min(fewest, allowed - budget.steps)
            label = f"{name} over {known.method}" if known.method else name
            yield Derivatives([*known.orders, new], label)


def pushed(
    graph: Graph, outputs: list[Node], inputs: Sequence[Node], steps: int
) -> Iterator[Derivatives]:
    with suppress(OverBudgetError):
        jacobian, hessians = edge_pushing(graph, outputs, inputs, Budget(steps))
        yield Derivatives([outputs, jacobian, hessians], "edge-pushing")
