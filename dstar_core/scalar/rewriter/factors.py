"""Constant factors, hoisted: each value becomes a constant times a gate that has none.

Gates that are proportional are then one gate. They are found by a second random point: the ratio
of a gate's two residues does not change with its scale.
"""

import random
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import reduce
from typing import NamedTuple

from dstar_core.scalar.nodes import Node, rebuilt
from dstar_core.scalar.rewriter.circuit import (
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
from dstar_core.scalar.rewriter.conversion import Conversion

Multiple = tuple[int, int]  # (constant, literal)
_MOST_DIVISORS = 6  # carried at once; each is a division wherever the value is written out
_LARGEST_EXPONENT = 100  # of ten, in a factor; a product of three still fits in a double


def generic_values(circuit: Circuit, order: Sequence[int]) -> dict[int, Decimal]:
    """The value of each gate where leaves and calls take random values."""
    rng, values = random.Random(1), {ONE >> 1: Decimal(1)}
    for gate in order:
        if (op := circuit.op[gate]) >= CALL:
            values[gate] = circuit.payload[gate] if op == CONSTANT else Decimal(rng.uniform(0.4, 1))
        else:
            x, y = circuit.left[gate], circuit.right[gate]
            a, b = values[x >> 1], values[y >> 1]
            values[gate] = EXACT[op](
                a.copy_negate() if x & 1 else a, b.copy_negate() if y & 1 else b
            )
    return values


def multiples(
    circuit: Circuit, order: Sequence[int], values: dict[int, Decimal]
) -> dict[int, Multiple]:
    """For each gate that is a constant multiple of an earlier one, or of 1: that multiple."""
    rng = random.Random(2)
    second, first_with, found = {ONE >> 1: 1}, {1: ONE >> 1}, {}
    for gate in order:
        op, x, y = circuit.op[gate], circuit.left[gate], circuit.right[gate]
        if op == CONSTANT:
            second[gate] = circuit.residue[2 * gate]
            continue
        if op >= CALL:
            second[gate] = rng.randrange(2, PRIME)
        else:
            a = -second[x >> 1] if x & 1 else second[x >> 1]
            b = -second[y >> 1] if y & 1 else second[y >> 1]
            b = pow(b, -1, PRIME) if op == DIVIDE and b else b
            second[gate] = (a + b if op == ADD else a * b) % PRIME
        base = first_with.setdefault(second[gate] * circuit.inverse(2 * gate) % PRIME, gate)
        if base != gate and op < CALL:
            factor = DIGITS.divide(values[gate], values[base])
            if factor.is_normal() and abs(factor.adjusted()) < _LARGEST_EXPONENT:
                residue = circuit.residue_of(DIVIDE, 2 * gate, 2 * base)
                constant = circuit.constant(residue, factor)
                if circuit.op[constant >> 1] == CONSTANT:
                    found[gate] = (constant, 2 * base)
    return found


class _Scaled(NamedTuple):
    """factor * node / (each of the divisors)."""

    factor: Decimal
    node: Node
    divisors: tuple[Node, ...] = ()


def hoisted(conversion: Conversion, divisions: bool) -> list[Node]:
    """The roots, with constants, and perhaps divisions, carried as far toward them as they go."""
    circuit, graph = conversion.circuit, conversion.graph
    order = circuit.in_order()
    known = multiples(circuit, order, generic_values(circuit, order))
    terms = {ONE >> 1: _Scaled(Decimal(1), graph.one)}

    def term(x: int) -> _Scaled:
        factor, node, divisors = terms[x >> 1]
        return _Scaled(factor.copy_negate() if x & 1 else factor, node, divisors)

    for gate in order:
        op, parts = circuit.op[gate], [term(x) for x in circuit.parts(gate)]
        if gate in known:
            constant, base = circuit.number(known[gate][0]), term(known[gate][1])
            terms[gate] = base._replace(factor=DIGITS.multiply(constant, base.factor))
        elif op == CONSTANT:
            terms[gate] = _Scaled(circuit.payload[gate], graph.one)
        elif op == LEAF:
            terms[gate] = _Scaled(Decimal(1), circuit.payload[gate])
        elif op == CALL:
            args = [_written(*part) for part in parts]
            terms[gate] = _Scaled(Decimal(1), rebuilt(circuit.payload[gate], args))
        elif op == ADD:
            terms[gate] = _sum(*parts)
        else:
            a, b = parts
            if op == MULTIPLY:
                node, divisors = graph.multiply(a.node, b.node), a.divisors + b.divisors
            else:
                node, divisors = a.node, (*a.divisors, _divided(b.node, b.divisors))
            if not divisions or len(divisors) > _MOST_DIVISORS:
                node, divisors = _divided(node, divisors), ()
            terms[gate] = _Scaled(EXACT[op](a.factor, b.factor), node, divisors)
    return [_written(*term(root)) for root in circuit.roots]


def _divided(node: Node, divisors: Iterable[Node]) -> Node:
    return reduce(node.graph.divide, sorted(divisors, key=lambda each: each.id), node)


def _written(factor: Decimal, node: Node, divisors: Iterable[Node]) -> Node:
    return node.graph.multiply(node.graph.constant(float(factor)), _divided(node, divisors))


def _sum(x: _Scaled, y: _Scaled) -> _Scaled:
    """c a + d b = c (a + d/c b), where b is the older: its multiples are more often shared."""
    (c, a, under_a), (d, b, under_b) = (x, y) if x.node.id > y.node.id else (y, x)
    own_a, own_b = Counter(under_a), Counter(under_b)
    common = own_a & own_b
    a = _divided(a, (own_a - common).elements())
    b = _written(DIGITS.divide(d, c), b, (own_b - common).elements())
    return _Scaled(c, a.graph.add(a, b), tuple(common.elements()))
