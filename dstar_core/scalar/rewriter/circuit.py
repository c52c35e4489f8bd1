"""Arithmetic as flat arrays of gates, each known by its value modulo a prime at a random point.

Gates that are equal as rational functions have the same residue, and so are one gate. A literal
is twice a gate's number, plus one if it is negated: `x ^ 1` is minus x, and `x >> 1` its gate.
"""

import math
import random
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from dstar_core.ir.primitive import Array

# A safe prime, in which no small power of 2 is 1. Modulo 2^61 - 1, the constant 2.0**61 is 1.
PRIME = 2**60 - 3677
ADD, MULTIPLY, DIVIDE, CALL, LEAF, CONSTANT = range(6)
ZERO, ONE = 0, 2
DIGITS = Context(prec=60, traps=[])
SLACK = 64.0  # how far a gate's bound on its rounding error may rise
# Among larger fractions, a double may be nearest to one by chance.
_LARGEST_DENOMINATOR, _LARGEST_FRACTION = 1000, 1e6
_TINY, _HUGE = np.finfo(float).tiny, np.finfo(float).max

# Values at the samples, their magnitudes, and first-order error bounds in units of the roundoff.
Measure = tuple[Array, Array, Array]
Snapshot = tuple[list[int], ...]  # the definitions of all the gates


class Circuit:
    """Beside its residue, a gate has its values at the samples and a bound on their errors."""

    def __init__(self, matters: Array) -> None:
        self.points = len(matters)
        # Arrays, as NumPy converts a scalar anew for each operation.
        self._tiny, self._huge = np.full(self.points, _TINY), np.full(self.points, _HUGE)
        self._zeros, self._ones = np.zeros(self.points), np.ones(self.points)
        self.slack = np.where(matters, SLACK, np.nan)  # nothing exceeds a limit of NaN
        self.op: list[int] = []
        self.left: list[int] = []
        self.right: list[int] = []
        self.uses: list[int] = []
        self.rank: list[float] = []  # rises from parts to wholes, among the gates in use
        self.residue: list[int] = []  # by literal
        self.literal: dict[int, int] = {}  # by residue
        self.payload: dict[int, Any] = {}  # a constant's Decimal; a leaf's or a call's node
        self.arguments: dict[int, tuple[int, ...]] = {}  # of calls
        self.numbers: list[Any] = []  # by gate: its `Measure`, or None until it has one
        self.limit: list[Any] = []
        self.calls: dict[tuple[Any, ...], int] = {}  # by operation and arguments
        self.roots: list[int] = []
        self.random = random.Random(0)
        self._inverses: dict[int, int] = {}
        self.constant(0, Decimal(0))
        self.literal[0], self.residue[1] = ZERO, 0
        self.constant(1, Decimal(1))

    def new(self, op: int, x: int, y: int, residue: int) -> int:
        literal = len(self.residue)
        self.op.append(op)
        self.left.append(x)
        self.right.append(y)
        self.uses.append(0)
        self.rank.append(0.0 if op >= LEAF else math.inf)
        self.numbers.append(None)
        self.limit.append(None)
        self.residue += (residue, PRIME - residue)
        self.literal[residue], self.literal[PRIME - residue] = literal, literal + 1
        return literal

    def opaque(self, op: int, payload: object) -> int:
        """A leaf or a call, of which nothing is known."""
        literal = self.new(op, ZERO, ZERO, self.random.randrange(2, PRIME))
        self.payload[literal >> 1] = payload
        return literal

    def constant(self, residue: int, number: Decimal) -> int:
        if (literal := self.literal.get(residue)) is None:
            literal = self.new(CONSTANT, ZERO, ZERO, residue)
            self.payload[literal >> 1] = number
        return literal

    def of_float(self, number: float) -> int:
        return self.constant(*meant(number))

    def number(self, x: int) -> Decimal:
        number: Decimal = self.payload[x >> 1]
        return number.copy_negate() if x & 1 else number

    def inverse(self, x: int) -> int:
        """The residue of 1 / x, or 0 for 0."""
        if (inverse := self._inverses.get(x)) is None:
            residue = self.residue[x]
            inverse = self._inverses[x] = pow(residue, -1, PRIME) if residue else 0
            self._inverses[x ^ 1] = -inverse % PRIME
        return inverse

    def residue_of(self, op: int, x: int, y: int) -> int:
        residue = self.residue
        if op == ADD:
            return (residue[x] + residue[y]) % PRIME
        return residue[x] * (residue[y] if op == MULTIPLY else self.inverse(y)) % PRIME

    def make(self, op: int, x: int, y: int) -> int:
        """A literal for `x op y`. An equal gate that is out of use takes this definition."""
        residue, ops = self.residue_of(op, x, y), self.op
        literal = self.literal.get(residue)
        if literal is None:
            if ops[x >> 1] == CONSTANT == ops[y >> 1]:
                return self.constant(residue, EXACT[op](self.number(x), self.number(y)))
            return self.new(op, x, y, residue)
        gate = literal >> 1
        if not self.uses[gate] and ops[gate] < CALL and x >> 1 != gate != y >> 1:
            sign = literal & 1
            ops[gate], self.left[gate] = op, x ^ sign
            self.right[gate] = y ^ sign if op == ADD else y
            self.rank[gate] = math.inf
        return literal

    def parts(self, gate: int) -> tuple[int, ...]:
        if self.op[gate] < CALL:
            return self.left[gate], self.right[gate]
        return self.arguments.get(gate, ())

    def in_order(self) -> list[int]:
        """The gates that the roots need, parts first."""
        order, seen = [], set()
        ops, left, right = self.op, self.left, self.right
        pending = [root >> 1 for root in reversed(self.roots)]
        while pending:
            gate = pending.pop()
            if gate < 0:
                order.append(~gate)
            elif gate not in seen:
                seen.add(gate)
                if ops[gate] < CALL:
                    pending += (~gate, left[gate] >> 1, right[gate] >> 1)
                else:
                    pending += (~gate, *(part >> 1 for part in self.parts(gate)))
        return order

    def operations(self) -> int:
        return sum(self.op[gate] < LEAF for gate in self.in_order())

    def recount(self) -> list[int]:
        """Set the uses and ranks afresh, and return the gates in order."""
        order = self.in_order()
        uses = self.uses
        uses[:] = [0] * len(uses)
        for root in self.roots:
            uses[root >> 1] += 1
        for place, gate in enumerate(order, 1):
            if self.op[gate] < LEAF:
                self.rank[gate] = float(place)
                for part in self.parts(gate):
                    uses[part >> 1] += 1
        return order

    def snapshot(self) -> Snapshot:
        return self.op.copy(), self.left.copy(), self.right.copy()

    def restore(self, snapshot: Snapshot) -> None:
        for current, saved in zip((self.op, self.left, self.right), snapshot, strict=True):
            current[: len(saved)] = saved

    def measured(self, gate: int) -> Measure:
        numbers: Measure | None = self.numbers[gate]
        if numbers is None:  # only constants are measured on demand
            value = self._ones * float(self.payload[gate])
            numbers = self.numbers[gate] = value, abs(value), self._zeros
        return numbers

    def measure(self, op: int, x: int, y: int) -> Measure:
        """Running error analysis (Wilkinson) of `x op y`."""
        a, size_a, error_a = self.numbers[x >> 1] or self.measured(x >> 1)
        b, size_b, error_b = self.numbers[y >> 1] or self.measured(y >> 1)
        if op == ADD:
            value = (-a - b if y & 1 else b - a) if x & 1 else (a - b if y & 1 else a + b)
            size = abs(value)
            return value, size, error_a + error_b + size
        value = a * b if op == MULTIPLY else a / b
        size = abs(value) + self._tiny  # what underflow loses
        if op == MULTIPLY:
            error = error_a * size_b + error_b * size_a + size
        else:
            error = (error_a + error_b * size) / size_b + size
        return -value if (x ^ y) & 1 else value, size, error

    def exceeds(self, error: Array, limit: Array) -> bool:
        """An error that is not a number exceeds any finite limit."""
        return 1 in (np.fmin(error, self._huge) > limit).tobytes()


EXACT = {ADD: DIGITS.add, MULTIPLY: DIGITS.multiply, DIVIDE: DIGITS.divide}


@lru_cache(4096)
def meant(number: float) -> tuple[int, Decimal]:
    """Its residue and digits. The double nearest to a simple fraction stands for that fraction."""
    top, bottom = number.as_integer_ratio()
    if bottom > _LARGEST_DENOMINATOR and abs(number) < _LARGEST_FRACTION:
        simple = Fraction(top, bottom).limit_denominator(_LARGEST_DENOMINATOR)
        if float(simple) == number:
            top, bottom = simple.numerator, simple.denominator
    return top * pow(bottom, -1, PRIME) % PRIME, DIGITS.divide(top, bottom)


def exact(value: Array) -> Measure:
    return value, abs(value), np.zeros(len(value))
