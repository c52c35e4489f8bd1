"""Vertex elimination, Lyons' algorithm and edge-pushing."""

import itertools
import math
import random

import numpy as np
import pytest

from dstar_core.scalar.derivatives.accumulation import Budget, forward
from dstar_core.scalar.derivatives.candidates import jacobian_entries
from dstar_core.scalar.derivatives.derivative_graph import DerivativeGraph
from dstar_core.scalar.derivatives.elimination import Elimination, markowitz
from dstar_core.scalar.derivatives.hessians import edge_pushing
from dstar_core.scalar.derivatives.series_parallel import NotSeriesParallelError, lyons
from dstar_core.scalar.nodes import Graph, count_operations
from dstar_core.scalar.rewriter.samples import Samples


def everything(i, j):
    return True


def labelled(edges, inputs, outputs):
    """A derivative graph with independent partials, from (lower, upper) pairs of heights."""
    graph = Graph()
    heights = sorted({end for edge in edges for end in edge})
    below = [{} for _ in heights]
    for lower, upper in edges:
        below[heights.index(upper)][heights.index(lower)] = graph.variable(f"{lower}, {upper}")
    return DerivativeGraph(graph, below, inputs, list(range(len(heights) - outputs, len(heights))))


def terminal_series_parallel(rng, intermediates, mirrored):
    """A tree whose edges are split in series and doubled in parallel. Heights lie in [-1, 2]."""
    edges, leaves = [(0.9, 2.0)], [0.9]
    for _ in range(rng.randint(0, 2)):
        top = leaves.pop(rng.randrange(len(leaves)))
        leaves += [top * rng.uniform(0.5, 0.9) for _ in range(2)]
        edges += [(leaf, top) for leaf in leaves[-2:]]
        intermediates -= 1
    edges = [(-lower if lower in leaves else lower, upper) for lower, upper in edges]
    for _ in range(intermediates):
        lower, upper = rng.choice(edges)
        middle = rng.uniform(max(lower, 0), upper)
        if rng.random() < 0.5:
            edges.remove((lower, upper))
        edges += [(lower, middle), (middle, upper)]
    if mirrored:
        return labelled([(-upper, -lower) for lower, upper in edges], 1, len(leaves))
    return labelled(edges, len(leaves), 1)


def fewest_by_any_order(d):
    def cost(order):
        state = Elimination(d, Budget(math.inf))
        for vertex in order:
            state.eliminate(vertex)
        return count_operations(state.entries(everything).values())

    return min(map(cost, itertools.permutations(range(d.inputs, d.roots[0]))))


def near_the_example(nodes):
    values = Samples({}).evaluate(nodes)
    return np.array([values[node][0] for node in nodes])


@pytest.mark.parametrize("seed", range(30))
def test_lyons_matches_exhaustive_search(seed):
    d = terminal_series_parallel(random.Random(seed), 3 + seed % 3, mirrored=seed % 2)
    entries = lyons(d, everything, Budget(math.inf))
    plain = forward(d, everything, Budget(math.inf))
    assert count_operations(entries.values()) == fewest_by_any_order(d)
    assert entries.keys() == plain.keys()
    found, expected = ([each[pair] for pair in plain] for each in (entries, plain))
    assert near_the_example(found) == pytest.approx(near_the_example(expected))


@pytest.mark.parametrize(
    ("edges", "inputs", "outputs"),
    [
        ([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)], 1, 1),
        ([(0, 2), (1, 2), (2, 3), (2, 4)], 2, 2),
        ([(0, 2), (1, 2), (0, 3), (2, 3)], 2, 1),
    ],
    ids=["a bridge", "two inputs and two outputs", "no tree"],
)
def test_lyons_recognises_other_graphs(edges, inputs, outputs):
    with pytest.raises(NotSeriesParallelError):
        lyons(labelled(edges, inputs, outputs), everything, Budget(math.inf))


def test_markowitz_collapses_a_bottleneck_first():
    edges = [(0, 3), (1, 3), (2, 3), (3, 4), (4, 5), (5, 6), (6, 7), (6, 8), (6, 9)]
    entries = markowitz(labelled(edges, 3, 3), everything, Budget(math.inf))
    assert count_operations(entries.values()) == 2 + 3 + 9


STEPS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: -a * a,
    lambda a, b: a / (2 + np.cos(b)),
    lambda a, b: np.arctan2(a, np.exp(np.sin(b))),
    lambda a, b: (1 + a * a) ** np.sin(b),
    lambda a, b: (2 + np.sin(a)) ** -1.5,
    lambda a, b: np.hypot(2 + np.sin(a), 2 + np.sin(a)),
    lambda a, b: abs(a - 0.5) * b,
]


@pytest.mark.parametrize("seed", range(60))
def test_edge_pushing_matches_forward_over_forward(seed):
    rng, graph = random.Random(seed), Graph()
    inputs = [graph.variable(name) for name in "xyz"]
    made = list(inputs)
    for _ in range(rng.randint(1, 10)):
        made.append(rng.choice(STEPS)(rng.choice(made[-4:]), rng.choice(made)))
    outputs = [made[-1], rng.choice(made), graph.constant(2)]
    jacobian, hessians = edge_pushing(graph, outputs, inputs, Budget(math.inf))
    first = jacobian_entries(forward, outputs, inputs)
    expected = near_the_example(first + jacobian_entries(forward, first, inputs))
    assert near_the_example(jacobian + hessians) == pytest.approx(expected, rel=1e-9, abs=1e-10)
