"""Whole-number formulas in named sizes, in a normal form.

A formula is a polynomial whose atoms are names, quotients `p // q` and ramps `max(p, 0)`. The
remainder, `min` and `max` are written with those, so that identities such as
`min(n, 40) + max(n - 40, 0) == n` hold term by term.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from types import CodeType

import numpy as np

Values = Mapping[str, int]


@dataclass(frozen=True)
class Name:
    """A size, or Python text in the sizes that has no normal form, such as `int(0.8 * n)`."""

    text: str


@dataclass(frozen=True)
class Quotient:
    top: "Polynomial"
    bottom: "Polynomial"


@dataclass(frozen=True)
class Ramp:
    inner: "Polynomial"


Atom = Name | Quotient | Ramp
Monomial = tuple[Atom, ...]


@dataclass(frozen=True)
class Polynomial:
    terms: tuple[tuple[Monomial, int], ...]  # the highest degree first; no coefficient is 0

    @staticmethod
    def of(value: "int | Atom") -> "Polynomial":
        return _collected([((), value) if isinstance(value, int) else ((value,), 1)])

    def __add__(self, other: "Polynomial | int") -> "Polynomial":
        return _collected(self.terms + _lifted(other).terms)

    def __mul__(self, other: "Polynomial | int") -> "Polynomial":
        return _collected((m + n, a * b) for m, a in self.terms for n, b in _lifted(other).terms)

    def __neg__(self) -> "Polynomial":
        return self * -1

    def __sub__(self, other: "Polynomial | int") -> "Polynomial":
        return self + -other

    @property
    def offset(self) -> int:
        return dict(self.terms).get((), 0)

    @property
    def number(self) -> int | None:
        """The value, if it is the same at every size."""
        return None if self.atoms else self.offset

    @cached_property
    def atoms(self) -> tuple[Atom, ...]:
        return tuple(dict.fromkeys(atom for monomial, _ in self.terms for atom in monomial))

    def names(self) -> Iterator[str]:
        for atom in self.atoms:
            if isinstance(atom, Name):
                yield atom.text
            for part in parts_of(atom):
                yield from part.names()

    def split(self, atom: Atom) -> tuple["Polynomial", "Polynomial"]:
        """The factor of the atom, and the terms without it."""
        factor = [(_without(m, [atom]), c) for m, c in self.terms if atom in m]
        return _collected(factor), _collected((m, c) for m, c in self.terms if atom not in m)

    def substituted(self, atom: Atom, value: "Polynomial") -> "Polynomial":
        factor, rest = self.split(atom)
        return rest + factor.substituted(atom, value) * value if factor.terms else rest

    def divided(self, divisor: "Polynomial") -> tuple["Polynomial", "Polynomial"]:
        """q and r in `self = q * divisor + r`, by long division as far as it is exact."""
        (lead, weight), quotient, rest = divisor.terms[0], Polynomial(()), self
        for _ in range(_MOST_DIVISION_STEPS):
            fitting = (
                _collected([(_without(m, lead), c // weight)])
                for m, c in rest.terms
                if not c % weight and not Counter(lead) - Counter(m)
            )
            if (part := next(fitting, None)) is None:
                break
            quotient, rest = quotient + part, rest - part * divisor
        return quotient, rest

    def at(self, values: Values) -> int:
        return sum(c * math.prod(_value(atom, values) for atom in m) for m, c in self.terms)

    def __str__(self) -> str:
        """As Python, with `%`, `min` and `max` restored."""
        for atom in self.atoms:
            factor, rest = self.split(atom)
            if isinstance(atom, Quotient) and (factor, rest) == (-atom.bottom, atom.top):
                return f"{_within(atom.top)} % {_within(atom.bottom)}"
            if isinstance(atom, Ramp) and factor.number in (1, -1):
                other = rest + atom.inner * factor
                first, second = sorted((rest, other), key=lambda each: each.number is not None)
                return f"{'max' if factor.number == 1 else 'min'}({first}, {second})"
        terms = sorted(self.terms, key=lambda term: term[1] < 0) or [((), 0)]
        text = " ".join(f"{'+-'[c < 0]} {_product(m, abs(c))}" for m, c in terms)
        return text[2:] if text[0] == "+" else f"0 {text}" if self.atoms else f"-{text[2:]}"


_MOST_DIVISION_STEPS = 32


def parts_of(atom: Atom) -> tuple[Polynomial, ...]:
    if isinstance(atom, Name):
        return ()
    return (atom.inner,) if isinstance(atom, Ramp) else (atom.top, atom.bottom)


def _lifted(value: Polynomial | int) -> Polynomial:
    return Polynomial.of(value) if isinstance(value, int) else value


def _collected(terms: Iterable[tuple[Monomial, int]]) -> Polynomial:
    totals = Counter[Monomial]()
    for monomial, coefficient in terms:
        totals[tuple(sorted(monomial, key=repr)) if monomial[1:] else monomial] += coefficient
    kept = [term for term in totals.items() if term[1]]
    return Polynomial(tuple(sorted(kept, key=lambda term: (-len(term[0]), repr(term[0])))))


def _without(monomial: Monomial, atoms: Iterable[Atom]) -> Monomial:
    return tuple((Counter(monomial) - Counter(atoms)).elements())


def _value(atom: Atom, values: Values) -> int:
    if isinstance(atom, Ramp):
        return max(atom.inner.at(values), 0)
    if isinstance(atom, Quotient):
        return atom.top.at(values) // atom.bottom.at(values)
    return values[atom.text] if atom.text in values else int(evaluated(atom.text, values))


def evaluated(text: str, values: Values) -> float:
    """Python text that dstar wrote in the sizes."""
    return float(eval(_compiled(text), {"math": math, "np": np}, dict(values)))


@cache
def _compiled(text: str) -> CodeType:
    return compile(text, "<sizes>", "eval")


def _within(part: Polynomial) -> str:
    text = str(part)
    return text if text.isidentifier() or text.isdigit() else f"({text})"


def _product(monomial: Monomial, coefficient: int) -> str:
    factors = [str(coefficient)] * (coefficient != 1 or not monomial)
    for atom in monomial:
        if isinstance(atom, Quotient):
            text = f"{_within(atom.top)} // {_within(atom.bottom)}"
            factors.append(text if coefficient == len(monomial) == 1 else f"({text})")
        else:
            factors.append(atom.text if isinstance(atom, Name) else f"max({atom.inner}, 0)")
    return " * ".join(factors)
