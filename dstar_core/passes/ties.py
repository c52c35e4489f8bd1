"""Making the kinks of a program agree at a tie.

A smooth function may be written with kinks that cancel, as softplus is with `maximum(x, 0)` and
`abs(x)`. Its derivatives at the tie are right, at every order, if all of them take the same side.
A comparison sets that side, since its outcome cannot change. Where the sides correspond only at
run time, each kink takes the side to which one fixed direction leads.
"""

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.extender import traced_values
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff import sweeps
from dstar_core.ir.program import Instruction, Program, ancestors
from dstar_core.passes.editor import Editor
from dstar_core.passes.kinks import SIDES, TESTS, Probes, constant_sign, kinks_of, sides_of

_LINEAR = (ops.ADD, ops.SUBTRACT, ops.NEGATIVE, ops.WHERE, *SIDES)
_GOLDEN = 0.6180339887498949  # its multiples have fractions that never repeat


def agreed(program: Program, order: int) -> Program:
    """`order` is that of the highest derivative that will be taken."""
    kinks = kinks_of(program)
    free = [each for each in kinks if each.op in SIDES]
    sides: dict[Instruction, int] = {}  # 0 for a side that is found at run time
    if order > 1 and any(each.op is ops.ABSOLUTE for each in free):
        # The slope 0 of `abs` would hide the curvature of abs(x)**2.
        bent = _used_nonlinearly(program)
        sides = {each: 1 for each in free if each.op is ops.ABSOLUTE and each in bent}
    if free and kinks[1:]:
        probes = Probes(program, kinks)
        for group in probes.groups():
            sides |= _common_sides(group, probes)
        # A switch that only touches 0, as that of abs(log1p(abs(x))) does, has only one side.
        for each in _after(program, set(sides)).intersection(free):
            if each not in sides and (sign := constant_sign(probes.signs(each))):
                sides[each] = sign
    changed = {each: side for each, side in sides.items() if not side or side != SIDES[each.op]}
    return _Sider(program, changed).run() if changed else program


def _common_sides(group: list[Instruction], probes: Probes) -> dict[Instruction, int]:
    tests = [each for each in group if each.op in TESTS]
    lead = (tests or [each for each in group if SIDES[each.op]] or group)[0]
    side = (TESTS | SIDES)[lead.op] or 1
    sides = {each: side * probes.orientation(each, lead) for each in group if each.op in SIDES}
    if tests:
        return {each: side for each, side in sides.items() if side}
    return sides if all(sides.values()) else dict.fromkeys(group, 0)


def _used_nonlinearly(program: Program) -> set[Instruction]:
    found: set[Instruction] = set()
    for each in reversed(program.instructions):
        moving = [arg for arg in each.sloped_args if arg in program.varying]
        is_product = each.op in (ops.MULTIPLY, ops.EINSUM) or (
            each.op is ops.DIVIDE and each.args[1] not in moving
        )
        if each in found or not (
            len(moving) < 2 if is_product else each.op.is_linear or each.op in _LINEAR
        ):
            found.update(moving)
    return found


def _after(program: Program, starts: set[Instruction]) -> set[Instruction]:
    found: set[Instruction] = set()
    for each in program.instructions if starts else ():
        if not (starts.isdisjoint(each.args) and found.isdisjoint(each.args)):
            found.add(each)
    return found


class _Sider(Editor):
    def __init__(self, program: Program, sides: dict[Instruction, int]) -> None:
        super().__init__(program)
        self._sides = sides
        self._leaning: dict[Instruction, Traced] = {}  # products with a sign that is never 0
        instructions = ancestors(a for each, side in sides.items() if not side for a in each.args)
        seeds = {each: self._direction(each) for each in program.variables if instructions}
        self._tangents = sweeps.forward(instructions, traced_values(self, instructions), seeds)  # type: ignore[arg-type]

    def _direction(self, variable: Instruction) -> Traced:
        places = self.record(ops.ARANGE, (), variable.size) + (
            1 + self.source.variables.index(variable) / 7
        )
        return (1.0 + places * _GOLDEN % 1.0).reshape((*variable.shape, 1))

    def run(self) -> Program:
        return self.rewritten(self._sided)

    def _sided(self, old: Instruction, new: Traced) -> Traced | None:
        args = [self.traced(arg) for arg in new.instruction.args]
        if old not in self._sides:
            return self._product(old, new, args)
        (a, b), side = sides_of(old, args), self._sides[old]  # type: ignore[arg-type]
        if side and old.op is ops.ABSOLUTE:
            return self.operate(ops.ABSOLUTE_RIGHT, a if side > 0 else -a)
        if side and old.op is not ops.SIGN:
            op = ops.MINIMUM if old.op is ops.MINIMUM else ops.MAXIMUM
            return self.operate(op, *(a, b)[:: side * SIDES[op]])
        is_above = (
            (a >= b if side > 0 else a > b) if side else (a > b) | ((a == b) & self._rises(old))
        )
        if old.op is ops.SIGN:
            self._leaning[old] = self.operate(ops.WHERE, is_above, 1.0, -1.0)
            return None
        if old.op is ops.ABSOLUTE:
            return self.operate(ops.WHERE, is_above, a, -a)
        larger, smaller = (b, a) if old.op is ops.MINIMUM else (a, b)
        return self.operate(ops.WHERE, is_above | np.isnan(larger), larger, smaller)

    def _rises(self, kink: Instruction) -> Traced:
        zeros = (self.full((*arg.shape, 1), 0.0) for arg in kink.args)
        tangents = [
            self._tangents.get(arg, zero)[..., 0]
            for arg, zero in zip(kink.args, zeros, strict=True)
        ]
        a, b = sides_of(kink, tangents)  # type: ignore[arg-type]
        return self.lift(a) >= b

    def _product(self, old: Instruction, new: Traced, args: list[Traced]) -> Traced | None:
        """sign(x) * g has the slope of its side where g is 0, and so has the same value."""
        if old.op not in (ops.MULTIPLY, ops.NEGATIVE) or self._leaning.keys().isdisjoint(old.args):
            return None
        leaning = self.operate(
            old.op, *(self._leaning.get(a, x) for a, x in zip(old.args, args, strict=True))
        )
        self._leaning[old] = leaning
        return (
            self.operate(ops.WHERE, leaning == 0, leaning, new)
            if old in self.source.varying
            else None
        )
