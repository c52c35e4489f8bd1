"""Differentiating by several methods and keeping the result with the fewest operations."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from dstar_core.differentiate.accumulation import Budget, OverBudgetError, Wanted, forward, reverse
from dstar_core.differentiate.derivative_graph import DerivativeGraph, Entries, derivative_graph
from dstar_core.differentiate.factoring import dstar
from dstar_core.errors import UnsupportedError
from dstar_core.graph.nodes import Graph, Node, count_operations

Method = Callable[[DerivativeGraph, Wanted, Budget], Entries]
METHODS: dict[str, Method] = {"D*": dstar, "reverse": reverse, "forward": forward}
# The steps that a method may take before it gives way to the others.
EFFORTS = {"quick": 1_500_000, "normal": 6_000_000, "max": 60_000_000}


@dataclass(frozen=True)
class Derivatives:
    """Flat row-major lists: values, then (outputs, inputs), then (outputs, inputs, inputs)."""

    orders: list[list[Node]]
    method: str
    survivors: dict[Node, Node] = field(default_factory=dict)  # what each original node became


@dataclass(frozen=True)
class Search:
    effort: str
    example: dict[str, float]  # a value for each variable, by name, within the function's domain
    progress: Callable[[float], None]


def jacobian_entries(
    method: Method,
    outputs: Sequence[Node],
    inputs: Sequence[Node],
    steps: float = math.inf,
    symmetric: bool = False,
) -> list[Node]:
    """With `symmetric`, the outputs are gradients, and one triangle of each Hessian is found."""
    graph, n = inputs[0].graph, len(inputs)
    d = derivative_graph(graph, outputs, inputs)
    entries = method(d, lambda i, j: not symmetric or i % n <= j, Budget(steps))
    pairs = ((i, j) for i in range(len(outputs)) for j in range(n))
    if symmetric:
        pairs = ((i, j) if i % n <= j else (i - i % n + j, i % n) for i, j in pairs)
    return [entries.get(pair, graph.zero) for pair in pairs]


def differentiate(
    graph: Graph, outputs: list[Node], inputs: list[Node], orders: set[int], search: Search
) -> Derivatives:
    """The derivatives up to the highest of `orders`, chosen for the cost of those orders alone."""
    candidates, effort = [Derivatives([outputs], "")], search.effort
    for order in range(1, max(orders) + 1):
        lower, candidates = candidates, []
        for known in lower:
            for name, method in METHODS.items():
                with suppress(OverBudgetError):
                    steps = EFFORTS[effort]
                    new = jacobian_entries(method, known.orders[-1], inputs, steps, order == 2)
                    label = f"{name} over {known.method}" if known.method else name
                    candidates.append(Derivatives([*known.orders, new], label))
    if not candidates:
        raise UnsupportedError(f"the derivative is too large for the effort {effort!r}")
    return min(candidates, key=lambda c: count_operations(n for k in orders for n in c.orders[k]))
