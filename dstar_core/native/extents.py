"""Open sizes as formulas for loops, and proofs that an index is in range."""

from collections.abc import Iterable

from dstar_core.ir.polynomials import Name, Polynomial, Quotient, Ramp
from dstar_core.ir.sizes import Scope, Size, formula_of
from dstar_core.native.terms import ZERO, Counter, Terms


class Extents:
    """Sizes that the trace found to be equal get the same formula."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self._solved: dict[Name, Polynomial] = {}
        self._known: dict[Polynomial, Polynomial] = {}
        for zero in list(scope.zeros):
            self._solve(self._rewritten(zero))

    def _solve(self, zero: Polynomial) -> None:
        for atom in reversed(zero.atoms):
            factor, rest = zero.split(atom)
            is_alone = type(atom) is Name and atom.text not in rest.names()
            if is_alone and isinstance(atom, Name) and factor.number in (1, -1):
                self._solved[atom] = rest * -factor
                return

    def _rewritten(self, formula: Polynomial) -> Polynomial:
        for atom in formula.atoms:
            if isinstance(atom, Ramp):
                new = self.scope.ramp(self._rewritten(atom.inner))
            elif isinstance(atom, Quotient):
                new = self.scope.quotient(self._rewritten(atom.top), self._rewritten(atom.bottom))
            elif atom in self._solved:
                new = self._rewritten(self._solved[atom])
            else:
                continue
            formula = formula.substituted(atom, new)
        return formula

    def of(self, size: Size) -> Polynomial:
        if (formula := formula_of(size)) not in self._known:
            self._known[formula] = self._rewritten(formula)
        return self._known[formula]

    def shape(self, sizes: Iterable[Size]) -> tuple[Polynomial, ...]:
        return tuple(map(self.of, sizes))

    def is_natural(self, formula: Polynomial) -> bool:
        """Whether it is at least 0 in every step of the loops whose counters it has."""
        counters = [atom for atom in formula.atoms if isinstance(atom, Counter)]
        if not counters:
            is_of_sizes = all(not name.startswith("#") for name in formula.names())
            return is_of_sizes and self.scope.is_known(formula)
        # The innermost first, as its count may have the others.
        counter = max(counters, key=lambda each: (each.level, each.text))
        factor, rest = formula.split(counter)
        if factor.number is None:
            return False
        if factor.number > 0:
            return self.is_natural(rest)
        count = counter.count
        if len(count.atoms) == 1 and isinstance(ramp := count.atoms[0], Ramp):
            count = ramp.inner if count == Polynomial.of(ramp) else count  # a step is taken
        return self.is_natural(rest + factor * (count - 1))

    def inside(self, terms: Terms, index: Polynomial, length: Polynomial) -> Polynomial:
        """An index as a place from 0 up to the length, with a check unless that is certain."""
        for place in (index, index + length):
            if self.is_natural(place) and self.is_natural(length - 1 - place):
                return place
        return terms.checked(index, length)


def ramp(inner: Polynomial) -> Polynomial:
    """max(inner, 0)."""
    number = inner.number
    return Polynomial.of(Ramp(inner) if number is None else max(number, 0))


def quotient(top: Polynomial, bottom: Polynomial) -> Polynomial:
    """As NumPy's `//` of integers, which gives 0 for a divisor of 0."""
    if bottom == ZERO:
        return ZERO
    if bottom.number is None:
        return Polynomial.of(Quotient(top, bottom))
    whole, rest = top.divided(bottom)
    if rest.number is not None:
        return whole + rest.number // bottom.number
    return whole + Polynomial.of(Quotient(rest, bottom))
