"""Open sizes: a `Dim` is a formula with an example, and a `Scope` keeps what was assumed of them.

A test on a `Dim` comes out as it does for the example. Unless that follows from what is known, it
becomes a condition, which generated code tests before it runs. The design follows the guards of
PyTorch's symbolic sizes.
"""

import math
import operator
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, SupportsIndex

from dstar_core.errors import UnsupportedError
from dstar_core.ir.polynomials import Name, Polynomial, Quotient, Ramp, evaluated

# A condition that holds for fewer of the sizes around the example leaves no size open.
FEWEST_SIZES, SIZES_AROUND = 12, 400
MOST_CASES = 6  # ramps and quotients in one formula on which a proof is attempted


class SizeError(UnsupportedError):
    """The function's work depends on an open size in a way that no formula describes."""

    def __init__(self) -> None:
        super().__init__(
            "the work that the function does changes with the size of its input in a way that "
            "cannot be written once for all sizes; use whole-array operations in place of loops "
            "over entries, or declare a number for the size"
        )


class Scope:
    """The open sizes of one trace. Each is at least 1."""

    def __init__(self, may_fix: bool = False) -> None:
        """With `may_fix`, a condition may leave a size only one value, or tie it to another."""
        self.may_fix = may_fix
        self.zeros: list[Polynomial] = []  # the formulas that were assumed to be 0
        self.examples: dict[str, int] = {}
        self.least: dict[str, int] = {}
        self._facts: list[Polynomial] = []  # each is at least 0
        self._tests: dict[str, None] = {}
        self._proven: set[Polynomial] = set()

    def named(self, name: str, example: int) -> "Dim":
        self.examples[name], self.least[name] = example, 1
        return Dim(self, Polynomial.of(Name(name)))

    def formula(self, text: str, is_natural: bool = False) -> "Dim":
        """A whole number that Python text computes from the sizes."""
        if is_natural:
            self.least.setdefault(text, 0)
        return Dim(self, Polynomial.of(Name(text)))

    def size(self, formula: Polynomial) -> "Size":
        return Dim(self, formula) if formula.number is None else formula.number

    @property
    def conditions(self) -> list[str]:
        """As Python."""
        floors = [f"{name} >= {n}" for name, n in self.least.items() if n > (name in self.examples)]
        return floors + list(self._tests)

    def admits(self, values: dict[str, int]) -> bool:
        return all(_holds(test, values) for test in self.conditions)

    def assume(self, test: str) -> None:
        """Record a test, in Python, that holds for the example."""
        for name in () if self.may_fix or test in self._tests else self.examples:
            sizes = range(1, self.examples[name] + SIZES_AROUND)
            if sum(_holds(test, self.examples | {name: n}) for n in sizes) < FEWEST_SIZES:
                raise SizeError
        self._tests[test] = None

    def exclude_empty(self, test: str) -> None:
        """State that a size is at least 1, where this test sets an empty array apart."""
        for name in self.examples:
            outcomes = {_holds(test, self.examples | {name: n}) for n in (0, self.least[name])}
            if len(outcomes) > 1 and self.least[name] == 1:
                self._tests[f"{name} >= 1"] = None

    def is_known(self, formula: Polynomial) -> bool:
        """Whether it is at least 0 at every size that meets the conditions so far."""
        if formula not in self._proven and formula.at(self.examples) >= 0:
            rests = (formula, *(formula - fact for fact in self._facts))
            if any(self._floor(rest, MOST_CASES) > -1 for rest in rests):
                self._proven.add(formula)
        return formula in self._proven

    def require_nonnegative(self, formula: Polynomial) -> None:
        if self.is_known(formula := self.simplified(formula)):
            return None
        for ramp in (atom for atom in formula.atoms if isinstance(atom, Ramp)):
            factor, rest = formula.split(ramp)
            sloped = rest + factor * ramp.inner
            if (factor.number or 0) < 0:  # the lesser of two formulas
                self.require_nonnegative(rest)
                return self.require_nonnegative(sloped)
            if (factor.number or 0) > 0 and self.is_known(-rest - 1):
                return self.require_nonnegative(sloped)
        (name, *others), slope = formula.atoms, formula.terms[0][1]
        is_linear = not others and formula.terms[0][0] == (name,)
        if is_linear and slope > 0 and isinstance(name, Name) and name.text in self.least:
            self.least[name.text] = -(formula.offset // slope)
            return None
        self.assume(_relation(formula, ">=", "<="))
        return self._facts.append(formula)

    def require_zero(self, formula: Polynomial) -> None:
        formula = self.simplified(formula)
        if self.is_known(formula) and any(isinstance(atom, Ramp) for atom in formula.atoms):
            self.require_nonnegative(-formula)
        elif self.is_known(-formula) and any(isinstance(atom, Ramp) for atom in formula.atoms):
            self.require_nonnegative(formula)
        elif not (self.is_known(formula) and self.is_known(-formula)):
            self.assume(_relation(formula, "==", "=="))
            self._facts += [formula, -formula]
            self.zeros.append(formula)

    def require_nonzero(self, formula: Polynomial) -> None:
        if self.is_known(formula):
            self.require_nonnegative(formula - 1)
        elif not self.is_known(-formula - 1):
            self.assume(_relation(self.simplified(formula), "!=", "!="))

    def ramp(self, inner: Polynomial) -> Polynomial:
        """max(inner, 0)."""
        if self.is_known(inner):
            return inner
        if self.is_known(-inner):
            return Polynomial(())
        for atom in (atom for atom in inner.atoms if isinstance(atom, Ramp)):
            factor, rest = inner.split(atom)
            if factor.number == 1 and self.is_known(-rest):
                return self.ramp(rest + atom.inner)
        if inner.terms[0][1] < 0:
            return Polynomial.of(Ramp(-inner)) + inner
        return Polynomial.of(Ramp(inner))

    def quotient(self, top: Polynomial, bottom: Polynomial) -> Polynomial:
        whole, rest = top.divided(bottom)
        if self.is_known(rest) and self.is_known(bottom - rest - 1):
            return whole
        if bottom.number is None:
            return whole if not rest.terms else Polynomial.of(Quotient(top, bottom))
        # (n - 1) // 2 is (n + 1) // 2 - 1, so that equal quotients are the same atom.
        carry, offset = divmod(rest.offset, bottom.number)
        rest += offset - rest.offset
        return whole + carry + (Polynomial.of(Quotient(rest, bottom)) if rest.atoms else 0)

    def simplified(self, formula: Polynomial) -> Polynomial:
        """With all that has been learnt since it was made."""
        for atom in formula.atoms:
            if isinstance(atom, Ramp):
                formula = formula.substituted(atom, self.ramp(self.simplified(atom.inner)))
            elif isinstance(atom, Quotient):
                top, bottom = self.simplified(atom.top), self.simplified(atom.bottom)
                formula = formula.substituted(atom, self.quotient(top, bottom))
        return formula

    def _floor(self, formula: Polynomial, cases: int) -> float:
        """A number below which the formula never falls, by bounding one atom after another."""
        compound = [atom for atom in formula.atoms if not isinstance(atom, Name)]
        if not compound:
            return self._floor_of_names(formula)
        atom = max(compound, key=lambda each: len(repr(each)))
        factor, rest = formula.split(atom)
        if not cases:
            return -math.inf
        rises = self._floor(factor, cases - 1) >= 0
        if not (rises or self._floor(-factor, cases - 1) >= 0):
            return -math.inf
        if isinstance(atom, Ramp):
            sides = (self._floor(each, cases - 1) for each in (rest, rest + factor * atom.inner))
            return max(sides) if rises else min(sides)
        divisor = atom.bottom.number or 0
        if divisor <= 0:
            is_natural = self._floor(atom.top, cases - 1) >= 0 < self._floor(atom.bottom, cases - 1)
            bound = rest if rises else rest + factor * atom.top
            return self._floor(bound, cases - 1) if is_natural else -math.inf
        # top - divisor + 1 <= divisor * (top // divisor) <= top
        scaled = rest * divisor + factor * (atom.top - (divisor - 1) * rises)
        floor = self._floor(scaled, cases - 1) / divisor
        return math.ceil(floor) if math.isfinite(floor) else floor

    def _floor_of_names(self, formula: Polynomial) -> float:
        """With n = least + t, a polynomial in t >= 0 that has no negative term only rises."""
        for name in set(formula.names()):
            if name not in self.least:
                return -math.inf
            formula = formula.substituted(Name(name), Polynomial.of(Name(name)) + self.least[name])
        return formula.offset if all(c > 0 for m, c in formula.terms if m) else -math.inf


def _holds(test: str, values: dict[str, int]) -> bool:
    try:
        return bool(evaluated(test, values))
    except (ArithmeticError, ValueError):
        return False


def _relation(formula: Polynomial, sign: str, mirrored: str) -> str:
    """`formula sign 0`, as a person would write it."""
    for each, own in ((formula, sign), (-formula, mirrored)):
        for atom in (atom for atom in each.atoms if isinstance(atom, Quotient)):
            remainder = atom.top - atom.bottom * Polynomial.of(atom)
            if (number := (remainder - each).number) is not None:
                return f"{remainder} {own} {number}"
    rising = Polynomial(tuple((m, c) for m, c in formula.terms if m and c > 0))
    if not rising.terms:
        return _relation(-formula, mirrored, sign)
    return f"{rising} {sign} {rising - formula}"


def _arithmetic(
    combine: Callable[[Scope, Polynomial, Polynomial], Polynomial],
) -> tuple[Callable[["Dim", object], "Size"], Callable[["Dim", object], "Size"]]:
    """An operator and its reflection."""

    def apply(scope: Scope, a: object, b: object) -> "Size":
        if not (is_size(a) and is_size(b)):
            return NotImplemented  # type: ignore[no-any-return]
        return scope.size(combine(scope, formula_of(a), formula_of(b)))

    return lambda a, b: apply(a.scope, a, b), lambda a, b: apply(a.scope, b, a)


class Dim:
    """A size that is left open. `!=` records nothing: use `differ` where a result relies on it."""

    __slots__ = ("example", "formula", "scope")
    __array_ufunc__ = None

    def __init__(self, scope: Scope, formula: Polynomial) -> None:
        self.scope, self.formula, self.example = scope, formula, formula.at(scope.examples)

    __add__, __radd__ = _arithmetic(lambda scope, a, b: a + b)
    __sub__, __rsub__ = _arithmetic(lambda scope, a, b: a - b)
    __mul__, __rmul__ = _arithmetic(lambda scope, a, b: a * b)
    __floordiv__, __rfloordiv__ = _arithmetic(Scope.quotient)
    __mod__, __rmod__ = _arithmetic(lambda scope, a, b: a - b * scope.quotient(a, b))

    def __neg__(self) -> "Size":
        return 0 - self

    def __abs__(self) -> "Size":
        return greatest(self, -self)

    def __eq__(self, other: object) -> bool:
        if not is_size(other) or self.example != example_of(other):
            return False
        if self.formula != (formula := formula_of(other)):
            self.scope.require_zero(self.formula - formula)
        return True

    def __hash__(self) -> int:
        return hash(self.example)

    def __ge__(self, other: "Size") -> bool:
        excess = self.formula - formula_of(other)
        holds: bool = self.example >= example_of(other)
        self.scope.require_nonnegative(excess if holds else -excess - 1)
        return holds

    def __gt__(self, other: "Size") -> bool:
        return self >= other + 1

    def __lt__(self, other: "Size") -> bool:
        return not self >= other

    def __le__(self, other: "Size") -> bool:
        return not self > other

    def __bool__(self) -> bool:
        return differ(self, 0)

    def __index__(self) -> int:
        self.scope.require_zero(self.formula - self.example)
        return self.example

    def __repr__(self) -> str:
        return str(self.scope.simplified(self.formula))


Size = int | Dim
Shape = tuple[Size, ...]


def is_size(value: object) -> bool:
    return isinstance(value, Integral | Dim)


def formula_of(size: object) -> Polynomial:
    assert isinstance(size, SupportsIndex)
    return size.formula if isinstance(size, Dim) else Polynomial.of(int(operator.index(size)))


def example_of(value: Any) -> Any:
    """A size, or a tuple or slice that may hold some, with the example of each in its place."""
    if type(value) is Dim:
        return value.example
    if type(value) is slice:
        return slice(*example_of((value.start, value.stop, value.step)))
    return tuple(map(example_of, value)) if type(value) is tuple else value


def is_open(*sizes: object) -> bool:
    return any(type(size) is Dim for size in sizes)


def are_identical(a: Size, b: Size) -> bool:
    """Whether they are equal at every size. Unlike `==`, this adds no condition."""
    excess = a - b
    if isinstance(excess, Dim):
        return not excess.example and all(
            map(excess.scope.is_known, (excess.formula, -excess.formula))
        )
    return not excess


def differ(a: Size, b: Size) -> bool:
    """`a != b`, as a condition of the code."""
    if a == b:
        return False
    if isinstance(excess := a - b, Dim):
        excess.scope.require_nonzero(excess.formula if excess.example > 0 else -excess.formula)
    return True


def greatest(a: Size, b: Size) -> Size:
    """`max`, with no condition."""
    excess = a - b
    if isinstance(excess, Dim):
        return b + excess.scope.size(excess.scope.ramp(excess.formula))
    return a if excess > 0 else b


def least(a: Size, b: Size) -> Size:
    """`min`, with no condition."""
    return a + b - greatest(a, b)


def product(sizes: Sequence[Size]) -> Size:
    total: Size = 1
    for size in sizes:
        total = total * size
    return total


def broadcast(*shapes: Shape) -> Shape:
    """NumPy's rule. Two lengths that meet must be equal, which may become a condition."""
    result: list[Size] = [1] * max(map(len, shapes), default=0)
    for shape in shapes:
        for axis, size in enumerate(shape, len(result) - len(shape)):
            own = result[axis]
            if isinstance(own, int) and own == 1:
                result[axis] = size
            elif isinstance(size, int) and size == 1:
                continue
            elif own == size:
                result[axis] = own if isinstance(size, Dim) else size
            elif own == 1:
                result[axis] = size
            elif size != 1:
                raise ValueError(f"the shapes {' and '.join(map(str, shapes))} do not broadcast")
    return tuple(result)
