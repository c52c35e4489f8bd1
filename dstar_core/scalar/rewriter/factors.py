"""Constant factors, hoisted: each value becomes a constant times a gate that has none.

Gates that are proportional are then one gate.
"""

from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from functools import reduce
from typing import NamedTuple

from dstar_core.scalar.nodes import Node, rebuilt
from dstar_core.scalar.rewriter.circuit import (
    ADD,
    CALL,
    CONSTANT,
    DIGITS,
    EXACT,
    LEAF,
    MULTIPLY,
    ONE,
)
from dstar_core.scalar.rewriter.conversion import Conversion

_MOST_DIVISORS = 6  # carried at once; each is a division wherever the value is written out


class _Scaled(NamedTuple):
    """factor * node / (each of the divisors)."""

    factor: Decimal
    node: Node
    divisors: tuple[Node, ...] = ()


def hoisted(conversion: Conversion, divisions: bool) -> list[Node]:
    """The roots, with constants, and perhaps divisions, carried as far toward them as they go."""
    circuit, graph = conversion.circuit, conversion.graph
    order = circuit.in_order()
    known = conversion.proportions.multiples(order)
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
