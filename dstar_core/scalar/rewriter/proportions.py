"""Gates that are constant multiples of each other.

They are found by a second random point: the ratio of a gate's two residues does not change with
its scale.
"""

import random
from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate

from dstar_core.scalar.rewriter.circuit import (
    ADD,
    CALL,
    CONSTANT,
    DIGITS,
    DIVIDE,
    EXACT,
    ONE,
    PRIME,
    Circuit,
)

Multiple = tuple[int, int]  # (constant, literal)
_LARGEST_EXPONENT = 100  # of ten, in a factor; a product of three still fits in a double


class Proportions:
    """The gates' values where leaves and calls are random. No move changes them."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._random = circuit, random.Random(1)
        self.rounded = {ONE >> 1: 1.0}
        self._values = {ONE >> 1: Decimal(1)}
        self._second = {ONE >> 1: 1}  # residues at the second point
        self._ratios = {ONE >> 1: 1}

    def multiples(self, order: Sequence[int]) -> dict[int, Multiple]:
        """For each gate that is a constant multiple of an earlier one, or of 1: that multiple."""
        circuit, values, ratios = self._circuit, self._values, self._ratios
        self._evaluate([gate for gate in order if gate not in values])
        first_with, found, ops = {1: ONE >> 1}, {}, circuit.op
        for gate in order:
            if ops[gate] == CONSTANT:
                continue
            base = first_with.setdefault(ratios[gate], gate)
            if base != gate and ops[gate] < CALL:
                factor = DIGITS.divide(values[gate], values[base])
                if factor.is_normal() and abs(factor.adjusted()) < _LARGEST_EXPONENT:
                    residue = circuit.residue_of(DIVIDE, 2 * gate, 2 * base)
                    constant = circuit.constant(residue, factor)
                    if ops[constant >> 1] == CONSTANT:
                        found[gate] = (constant, 2 * base)
        return found

    def _evaluate(self, gates: list[int]) -> None:
        circuit, values, second, rng = self._circuit, self._values, self._second, self._random
        for gate in gates:
            op, x, y = circuit.op[gate], circuit.left[gate], circuit.right[gate]
            if op == CONSTANT:
                values[gate], second[gate] = circuit.payload[gate], circuit.residue[2 * gate]
            elif op >= CALL:
                values[gate], second[gate] = Decimal(rng.uniform(0.4, 1)), rng.randrange(2, PRIME)
            else:
                u, v, a, b = values[x >> 1], values[y >> 1], second[x >> 1], second[y >> 1]
                if x & 1:
                    u, a = u.copy_negate(), -a
                if y & 1:
                    v, b = v.copy_negate(), -b
                b = pow(b, -1, PRIME) if op == DIVIDE and b else b
                values[gate] = EXACT[op](u, v)
                second[gate] = (a + b if op == ADD else a * b) % PRIME
            self.rounded[gate] = float(values[gate])
        inverses = _inverses([circuit.residue[2 * gate] or 1 for gate in gates])
        for gate, inverse in zip(gates, inverses, strict=True):
            self._ratios[gate] = second[gate] * inverse % PRIME


def _inverses(residues: list[int]) -> list[int]:
    """All from the inverse of their product (Montgomery's trick)."""
    found = list(accumulate(residues, lambda a, b: a * b % PRIME, initial=1))
    inverse = pow(found.pop(), -1, PRIME)
    for place in reversed(range(len(residues))):
        found[place], inverse = found[place] * inverse % PRIME, inverse * residues[place] % PRIME
    return found
