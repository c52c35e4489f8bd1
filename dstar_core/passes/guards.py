"""Keeping a program finite on the untaken sides of its selects.

An operation that can fail gets a harmless operand wherever its result is not needed. Every value
and partial is then finite, so a select's slopes of 0 and 1 let no NaN through. A test may need a
value where the slope does not, so an instruction can have two versions.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff.sweeps import vjp
from dstar_core.ir.primitive import Elementwise, Primitive, Step
from dstar_core.ir.program import Instruction, Program, ancestors
from dstar_core.passes.editor import Editor
from dstar_core.passes.needs import ALWAYS, Carried, Case, Need, Test, needs, rank, simplest


def guarded(program: Program) -> Program:
    if not program.has(ops.WHERE, ops.LOGICAL_AND, ops.LOGICAL_OR):
        return program
    return _Guard(program).run()


def can_fail(each: Instruction) -> bool:
    if not (each.is_real and each.op.harmless):
        return False
    operand, exponent = each.args[each.op.harmless[0]], each.args[-1]
    is_fixed_power = each.op is ops.POWER and exponent.op is ops.CONSTANT
    if is_fixed_power and np.all((exponent.example >= 0) & (exponent.example % 1 == 0)):
        return False
    return not (operand.op is ops.CONSTANT and np.all(operand.example != 0))


class _Guard(Editor):
    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._slopes, self._values = needs(program.outputs)
        self._plain: dict[Instruction, Instruction] = {}  # the versions that tests read
        self._tests: dict[Need, Traced] = {}
        self._last_risk: dict[Test, int] = {}  # the index of the last ancestor that can fail
        for each in program.instructions:
            risks = (self._last_risk[arg] for arg in each.args)
            self._last_risk[each] = each.index if can_fail(each) else max(risks, default=-1)

    def run(self) -> Program:
        for each in filter(self._values.__contains__, self.source.instructions):
            self._for_tests(each)
        for each in filter(self._slopes.__contains__, self.source.instructions):
            sloped = each.sloped_args
            args = [
                self.new[arg] if arg in sloped and each.op.has_slope(i) else self._plain[arg]
                for i, arg in enumerate(each.args)
            ]
            self.new[each] = self._protected(each, args, self._slopes[each])
        return self.source.renewed(self._plain | self.new)

    def _for_tests(self, each: Instruction) -> Instruction:
        if each not in self._plain:
            if not all(map(self._plain.__contains__, each.args)):  # a test, ahead of its turn
                for ancestor in ancestors(each.args):
                    self._for_tests(ancestor)
            need = self._values[each]
            if can_fail(each):  # a test that waits for this result cannot guard it
                cases = (
                    frozenset(p for p in case if self._risk(p[0]) < each.index) for case in need
                )
                need = simplest(frozenset(cases))
            self._plain[each] = self._protected(each, [self._plain[arg] for arg in each.args], need)
        return self._plain[each]

    def _risk(self, test: Test) -> int:
        if isinstance(test, Carried):
            return max((self._risk(t) for case in test.need for t, _ in case), default=-1)
        return self._last_risk[test]

    def _protected(self, each: Instruction, args: list[Instruction], need: Need) -> Instruction:
        if need != ALWAYS and each.op.harmless and can_fail(each):
            (position, harmless), test = each.op.harmless, self._test(need)
            operand, self.site = self.traced(args[position]), each.site
            args[position] = self.operate(ops.WHERE, test, operand, harmless(operand)).instruction  # type: ignore[arg-type]
        return self.rebuild(each, tuple(args))

    def _test(self, need: Need) -> Traced:
        def order(case: Case) -> list[tuple[Test, bool]]:
            return sorted(case, key=lambda pair: (rank(pair[0]), pair[1]))

        if need not in self._tests:
            cases = sorted(map(order, need), key=lambda case: [(rank(t), way) for t, way in case])
            tests = (
                self._joined(ops.LOGICAL_AND, (self._truth(*pair) for pair in case))
                for case in cases
            )
            self._tests[need] = self._joined(ops.LOGICAL_OR, tests)
        return self._tests[need]

    def _truth(self, test: Test, outcome: bool) -> Traced:
        truth = (
            self._reaches(test) if isinstance(test, Carried) else self.traced(self._for_tests(test))
        )
        return truth if outcome else self.operate(ops.LOGICAL_NOT, truth)

    def _reaches(self, test: Carried) -> Traced:
        """An entry is needed if the transpose of its user brings it a share of a needed one."""
        user = test.user
        marks = self.operate(ops.WHERE, self._test(test.need), 1.0, 0.0)
        marks = self.record(ops.BROADCAST_TO, [marks], user.shape)
        op = ops.BROADCAST_TO if isinstance(user.op, Elementwise) else user.op
        ones = [self.full(arg.shape, 1.0) for arg in user.args]
        step = Step(ops.SUM if op is ops.MAX else op, marks, ones, user.params)  # type: ignore[arg-type]
        return self.lift(vjp(step, test.position, marks[..., None])[..., 0] > 0)  # type: ignore[arg-type]

    def _joined(self, op: Primitive, tests: Iterable[Traced]) -> Traced:
        listed = list(tests)
        return reduce(lambda a, b: self.operate(op, a, b), listed) if listed else self.lift(True)
