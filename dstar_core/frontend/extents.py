"""Whole numbers that are computed at run time, as polynomials, and how far they can range."""

from collections.abc import Hashable

import numpy as np

from dstar_core import primitives as ops
from dstar_core.ir.polynomials import Name, Polynomial
from dstar_core.ir.program import Instruction
from dstar_core.ir.regions import Region
from dstar_core.ir.sizes import Scope, Size

_UNKNOWN = "#"  # begins the name of a value that is no open size
_RING = {
    ops.ADD: Polynomial.__add__,
    ops.SUBTRACT: Polynomial.__sub__,
    ops.MULTIPLY: Polynomial.__mul__,
    ops.NEGATIVE: Polynomial.__neg__,
}


class Extents:
    def __init__(self, sizes: Scope) -> None:
        self._sizes = sizes
        self._numbers: dict[Instruction, int] = {}
        self._recipes: dict[Hashable, int] = {}
        self._forms: dict[Instruction, Polynomial] = {}
        # The least and the greatest value of an unknown, in those that come before it.
        self._ranges: dict[Name, tuple[Polynomial, Polynomial]] = {}

    def number(self, root: Instruction) -> int:
        """The same for values that are computed in the same way from the same leaves."""
        pending = [root]
        while pending:
            each = pending.pop()
            if missing := [arg for arg in each.args if arg not in self._numbers]:
                pending += [each, *missing]
            elif each not in self._numbers:
                recipe = self._recipe(each)
                self._numbers[each] = self._recipes.setdefault(recipe, len(self._recipes))
        return self._numbers[root]

    def _recipe(self, each: Instruction) -> Hashable:
        if each.op is ops.CONSTANT:
            return _key(np.asarray(each.example))
        if each.is_real or each.op in (ops.INPUT, ops.PARAMETER):
            return each
        return each.op.name, _key(each.params), *map(self._numbers.__getitem__, each.args)

    def form(self, root: Instruction) -> Polynomial:
        """Of a whole number without axes, in the open sizes and in unknowns."""
        pending = [root]
        while pending:
            each = pending.pop()
            is_formula = (each.op in _RING or each.op is ops.REMAINDER) and is_whole(each)
            args = each.args if is_formula and all(map(is_whole, each.args)) else ()
            if missing := [arg for arg in args if arg not in self._forms]:
                pending += [each, *missing]
            elif each not in self._forms:
                self._forms[each] = self._form(each, [self._forms[arg] for arg in args])
        return self._forms[root]

    def _form(self, each: Instruction, args: list[Polynomial]) -> Polynomial:
        if each.op is ops.SIZE:
            return each.params[0].formula  # type: ignore[no-any-return]
        if each.op is ops.CONSTANT:
            return Polynomial.of(int(each.example))
        if args and each.op in _RING:
            return _RING[each.op](*args)  # type: ignore[operator, no-any-return]
        name = self._name(each)
        if args and self.is_natural(args[1] - 1):  # a remainder
            self._ranges.setdefault(name, (Polynomial.of(0), args[1] - 1))
        return Polynomial.of(name)

    def _name(self, each: Instruction) -> Name:
        return Name(f"{_UNKNOWN}{self.number(each)}")

    def count(self, counter: Instruction, *bounds: Instruction) -> None:
        """Note that the counter runs over the range with this start, stop and step."""
        start, stop, step = map(self.form, bounds)
        if stride := step.number:
            sign = 1 if stride > 0 else -1
            reach = (stop - start) * sign - 1
            if self.size(reach) is not None:
                reach = self._sizes.quotient(reach, step * sign) * abs(stride)
            last = start + reach * sign
            self._ranges[self._name(counter)] = (start, last) if stride > 0 else (last, start)

    def size(self, form: Polynomial) -> Size | None:
        """None unless the open sizes alone fix it."""
        is_fixed = not any(name.startswith(_UNKNOWN) for name in form.names())
        return self._sizes.size(form) if is_fixed else None

    def lowest(self, form: Polynomial) -> Polynomial | None:
        """A bound in the open sizes. What is linear in an unknown is least at one of its ends."""
        for name, (low, high) in reversed(self._ranges.items()):
            if name in form.atoms:
                factor, rest = form.split(name)
                rises = name not in factor.atoms and self.is_natural(factor)
                if not rises and (name in factor.atoms or not self.is_natural(-factor)):
                    return None
                form = rest + factor * (low if rises else high)
        return None if self.size(form) is None else form

    def is_natural(self, form: Polynomial) -> bool:
        """Whether it is known to be at least 0, in every step and at every size."""
        if form.number is not None:
            return form.number >= 0
        return (lowest := self.lowest(form)) is not None and self._sizes.is_known(lowest)

    def goes_negative(self, form: Polynomial) -> bool:
        """Whether its bound is below 0 at the example sizes."""
        return (lowest := self.lowest(form)) is not None and lowest.at(self._sizes.examples) < 0


def is_whole(each: Instruction) -> bool:
    return not each.shape and each.example.dtype.kind in "iu"


def _key(value: object) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return tuple(map(_key, value))
    return id(value) if isinstance(value, Region) else repr(value)
