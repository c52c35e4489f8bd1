"""The kinks of a program, and which of them are met at the same points.

Each kink has a switch, such as `a - b` for `maximum(a, b)`, whose sign chooses its side. Two kinks
are met together where their switches have a common factor. That is tested at random points.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dstar_core import primitives as ops
from dstar_core.ir.primitive import Array, Primitive, compute
from dstar_core.ir.program import Instruction, Program, ancestors, live

# The side that each takes at a tie: 1 as for a positive switch, -1 as for a negative, 0 neither.
SIDES: dict[Primitive, int] = {
    ops.ABSOLUTE: 0,
    ops.SIGN: 0,
    ops.MAX: 0,
    ops.MAXIMUM: 1,
    ops.MINIMUM: -1,
}
TESTS: dict[Primitive, int] = {
    ops.GREATER: -1,
    ops.GREATER_EQUAL: 1,
    ops.LESS: 1,
    ops.LESS_EQUAL: -1,
    ops.SIGNBIT: 1,
}
# These vanish where one of their arguments does.
_FACTORING = (
    ops.MULTIPLY,
    ops.NEGATIVE,
    ops.COPY,
    ops.TANH,
    ops.SINH,
    ops.ARCTAN,
    ops.ARCSINH,
    ops.EXPM1,
    ops.LOG1P,
    ops.ERF,
    ops.CBRT,
)
KEY_PROBES, SIGN_PROBES = 3, 8  # a wrong orientation passes the latter once in 2**8, for each entry
KEY_DIGITS, MOST_KEYS, MOST_FACTORS = 7, 2048, 8

Values = dict[Instruction, Array]


def kinks_of(program: Program) -> list[Instruction]:
    """Those that move with the variables and can affect the slope."""
    found = [
        e for e in ancestors(program.outputs + program.decisions) if e.op in SIDES or e.op in TESTS
    ]
    if not found:
        return []
    sloped = set(live(program.outputs))
    return [
        each
        for each in found
        if (each.op in TESTS or each in sloped)
        and not program.varying.isdisjoint(each.args)
        and (each.op is not ops.MAX or _is_of_two(each))
    ]


def _is_of_two(maximum: Instruction) -> bool:
    lengths = [maximum.args[0].shape[axis] for axis in maximum.params[0]]
    return all(type(n) is int for n in lengths) and lengths == [2]


def sides_of(kink: Instruction, args: Sequence[Array]) -> tuple[Array, Array | float]:
    """The two things that are equal at the kink. The switch is the first less the second."""
    if kink.op is ops.MAX:
        before = (slice(None),) * kink.params[0][0]
        return args[0][(*before, 0)], args[0][(*before, 1)]
    return args[0], args[1] if args[1:] else 0.0


def switch(kink: Instruction, values: Values | None = None) -> Array:
    """At the traced point, or at other values."""
    a, b = sides_of(kink, [values[arg] if values else arg.example for arg in kink.args])
    return np.asarray(np.subtract(a, b, dtype=float))


@dataclass
class Probes:
    """The program's values at random points. At the first few, only its variables have moved."""

    program: Program
    kinks: list[Instruction]

    def __post_init__(self) -> None:
        self._rng, self._needed = (
            np.random.default_rng(0),
            ancestors(a for k in self.kinks for a in k.args),
        )
        self._points = [self._draw(moves_all=False) for _ in range(KEY_PROBES)]

    def _draw(self, moves_all: bool) -> Values:
        values: Values = {}
        for each in self._needed:
            old, is_datum = each.example, each.op in (ops.INPUT, ops.PARAMETER) and each.is_real
            if each in self.program.variables or (moves_all and is_datum):
                values[each] = self._rng.normal(size=old.shape) * (1 + np.abs(old))
            elif each.args and each.op.value and each.op is not ops.CALL:
                try:
                    values[each] = compute(each.op, [values[arg] for arg in each.args], each.params)
                except (np.linalg.LinAlgError, IndexError):  # outside the domain
                    values[each] = old
            else:
                values[each] = old
        return values

    def _factors(self, kink: Instruction) -> Iterator[list[Array]]:
        yield [switch(kink, values) for values in self._points]
        sides = [a for a in kink.args if a.op is not ops.CONSTANT or np.any(a.example)]
        pending = sides if len(sides) == 1 and kink.op is not ops.MAX else []
        for each in pending:
            yield [values[each] for values in self._points]
            factors = (
                each.args if each.op in _FACTORING else each.args[:1] * (each.op is ops.DIVIDE)
            )
            pending += [a for a in factors if a in self.program.varying][
                : MOST_FACTORS - len(pending)
            ]

    def groups(self) -> list[list[Instruction]]:
        """Of kinks that are met together. Factors are proportional if their ratios are equal."""
        groups = {each: [each] for each in self.kinks}
        owners: dict[complex, Instruction] = {}
        for each in self.kinks:
            for factor in self._factors(each):
                a, b, c = (np.ravel(value)[:MOST_KEYS] for value in factor)
                keys = np.round(b / a, KEY_DIGITS) + 1j * np.round(c / a, KEY_DIGITS)
                is_telling = np.isfinite(keys) & (a != b) & (a != c) & (b != c) & (b * c != 0)
                for other in {owners.setdefault(key, each) for key in keys[is_telling].tolist()}:
                    if groups[other] is not groups[each]:
                        joined = sorted(groups[other] + groups[each], key=lambda kink: kink.index)
                        groups |= dict.fromkeys(joined, joined)
        return [group for each, group in groups.items() if group[0] is each and group[1:]]

    def signs(self, kink: Instruction) -> list[Array]:
        while len(self._points) < KEY_PROBES + SIGN_PROBES:
            self._points.append(self._draw(moves_all=True))
        return [np.sign(switch(kink, values)) for values in self._points]

    def orientation(self, kink: Instruction, lead: Instruction) -> int:
        """1 if their switches always have the same sign, -1 if opposite signs, and else 0."""
        try:
            return constant_sign(
                [a * b for a, b in zip(self.signs(kink), self.signs(lead), strict=True)]
            )
        except ValueError:  # their entries are arranged differently
            return 0


def constant_sign(signs: list[Array]) -> int:
    return int(np.any(np.greater(signs, 0))) - int(np.any(np.less(signs, 0)))
