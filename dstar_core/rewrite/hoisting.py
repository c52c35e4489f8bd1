"""Hoisting constant factors: each value becomes a constant times a gate that has no such factor.

Gates that are proportional are then one gate. They are found by a second random point: the ratio
of a gate's two residues does not change with its scale.
"""

import random
from collections.abc import Sequence
from decimal import Decimal

from dstar_core.graph.nodes import Graph, Node
from dstar_core.rewrite.circuit import (
    ADD,
    CALL,
    CONSTANT,
    DIGITS,
    DIVIDE,
    EXACT,
    LEAF,
    MULTIPLY,
    ONE,
    PRIME,
    Circuit,
)
from dstar_core.rewrite.conversion import Translation

Multiple = tuple[int, int]  # (constant, literal)


def multiples(circuit: Circuit, order: Sequence[int]) -> dict[int, Multiple]:
    """For each gate that is a constant multiple of an earlier one, or of 1: that multiple."""
    rng = random.Random(1)
    second, precise = {ONE >> 1: 1}, {ONE >> 1: Decimal(1)}
    first_with, found = {1: ONE >> 1}, {}
    for gate in order:
        op, x, y = circuit.op[gate], circuit.left[gate], circuit.right[gate]
        if op == CONSTANT:
            second[gate], precise[gate] = circuit.residue[2 * gate], circuit.payload[gate]
            continue
        if op >= CALL:
            second[gate], precise[gate] = rng.randrange(2, PRIME), Decimal(rng.uniform(0.5, 1))
        else:
            a, b = (-second[z >> 1] if z & 1 else second[z >> 1] for z in (x, y))
            b = pow(b, -1, PRIME) if op == DIVIDE and b else b
            second[gate] = (a + b if op == ADD else a * b) % PRIME
            c, d = (precise[z >> 1].copy_negate() if z & 1 else precise[z >> 1] for z in (x, y))
            precise[gate] = EXACT[op](c, d)
        base = first_with.setdefault(second[gate] * circuit.inverse(2 * gate) % PRIME, gate)
        if base != gate and op < CALL:
            factor = DIGITS.divide(precise[gate], precise[base])
            if factor.is_normal() and abs(factor.adjusted()) < 100:
                residue = circuit.residue_of(DIVIDE, 2 * gate, 2 * base)
                constant = circuit.constant(residue, factor)
                if circuit.op[constant >> 1] == CONSTANT:
                    found[gate] = (constant, 2 * base)
    return found


def hoisted(translation: Translation) -> list[Node]:
    """The roots, with constants carried as far toward them as they go."""
    circuit, graph = translation.circuit, translation.graph
    order = circuit.in_order()
    known = multiples(circuit, order)
    scaled: dict[int, tuple[Decimal, Node]] = {ONE >> 1: (Decimal(1), graph.one)}

    def split(x: int) -> tuple[Decimal, Node]:
        factor, node = scaled[x >> 1]
        return factor.copy_negate() if x & 1 else factor, node

    for gate in order:
        op, parts = circuit.op[gate], [split(x) for x in circuit.parts(gate)]
        if gate in known:
            factor, node = split(known[gate][1])
            scaled[gate] = DIGITS.multiply(circuit.number(known[gate][0]), factor), node
        elif op == CONSTANT:
            scaled[gate] = circuit.payload[gate], graph.one
        elif op == LEAF:
            scaled[gate] = Decimal(1), circuit.payload[gate]
        elif op == CALL:
            args = [_times(graph, *part) for part in parts]
            scaled[gate] = Decimal(1), translation.call(circuit.payload[gate], args)
        elif op == ADD:
            scaled[gate] = _sum(graph, *parts)
        else:
            (c, a), (d, b) = parts
            node = graph.multiply(a, b) if op == MULTIPLY else graph.divide(a, b)
            scaled[gate] = EXACT[op](c, d), node
    return [_times(graph, *split(root)) for root in circuit.roots]


def _times(graph: Graph, factor: Decimal, node: Node) -> Node:
    return graph.multiply(graph.constant(float(factor)), node)


def _sum(graph: Graph, x: tuple[Decimal, Node], y: tuple[Decimal, Node]) -> tuple[Decimal, Node]:
    """c a + d b = c (a + d/c b), where b is the older: its multiples are more often shared."""
    (c, a), (d, b) = (x, y) if x[1].id > y[1].id else (y, x)
    return c, graph.add(a, _times(graph, DIGITS.divide(d, c), b))
