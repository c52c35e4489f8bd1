"""Keeping a program finite on the untaken sides of its selects, and at the tips of its roots.

An operation that can fail gets a harmless operand wherever its result is not needed. Every value
and partial is then finite, so a select's slopes of 0 and 1 let no NaN through.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import factorial
from typing import Any

import numpy as np

from dstar_core.arrays import library
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.program import Instruction, Program, ancestors
from dstar_core.passes.clamps import flat_on_its_pole, may_rest_on_its_pole
from dstar_core.passes.needs import ALWAYS, Carried, Need, Test, needs, rank
from dstar_core.primitives import OPERATIONS
from dstar_core.primitives.arrays import PRIMITIVES, compute
from dstar_core.primitives.rules import Step, depends_on, pull

_HARMLESS = frozenset(
    """add subtract multiply negative frozen sin cos tan tanh arctan arcsinh erf erfc expit absolute
    sign floor ceil trunc rint maximum minimum where logaddexp""".split()  # noqa: SIM905
)
_OF_MATRICES = ("inv", "solve", "logabsdet", "cholesky")
SMALL = 0.01  # below this, cos(sqrt(s)) is six terms of its series


def guard(program: Program, output: Instruction) -> None:
    """Changes the instructions in place."""
    surgeon = _Surgeon(program)
    surgeon.square_roots(output)
    surgeon.clamps()
    if any(each.op in ("where", "logical_and", "logical_or") for each in program.instructions):
        surgeon.sort(output)
        surgeon.untaken_sides(output)
    if surgeon.has_changed:
        surgeon.sort(output)
        for each in ancestors([output]):
            if (
                each.is_real
                and each.args
                and (each.op in OPERATIONS or each.op in PRIMITIVES)
                and each.op != "call"
            ):
                value = compute(each.op, [arg.example for arg in each.args], each.params)
                each.example = value.astype(each.example.dtype, copy=False)


class _Surgeon:
    def __init__(self, program: Program) -> None:
        self.recorder, self.has_changed = Recorder(False, library.call), False
        self.recorder.program = self.program = program
        self._tests: dict[Need, Any] = {}

    def traced(self, instruction: Instruction) -> Any:
        return Traced(self.recorder, instruction)

    def sort(self, output: Instruction) -> None:
        """Number the instructions anew, each after those that it uses."""
        done: dict[Instruction, None] = {}
        for root in list(self.program.instructions):
            pending = [root]
            while pending:
                waiting = [a for a in pending[-1].args + pending[-1].indices if a not in done]
                if len(pending) > 2 * len(self.program.instructions) + 100:
                    raise self.recorder.refusal("the tests of this function depend on one another")
                pending += waiting[::-1]
                if not waiting:
                    done[pending.pop()] = None
        self.program.instructions[:] = done
        for index, each in enumerate(done):
            each.index = index

    def become(self, old: Instruction, new: Any) -> None:
        old.op, old.args, old.params = "copy", (new.instruction,), ("K",)
        self.has_changed = True

    def square_roots(self, output: Instruction) -> None:
        """An even function of sqrt(s) is smooth at 0, so it is written without the root."""
        instructions = ancestors([output])
        cosines = []
        for each in instructions:
            self.recorder.site = each.site
            if each.op in ("multiply", "power") and (even := self._even(each)) is not None:
                self.become(each, even)
            elif each.op == "cos" and _radicand(each.args[0]):
                cosines.append(each)
        if not cosines:
            return
        self.sort(output)
        slopes, users = needs(output)[0], defaultdict(list)
        for each in slopes:
            for arg in each.args:
                users[arg].append(each)
        for each in cosines:
            # The series costs operations, and is of no use beside another pole at the same place.
            if all(
                u in cosines or u.op == "where" or slopes[u] != ALWAYS for u in users[each.args[0]]
            ):
                self.recorder.site, s = each.site, self.traced(_radicand(each.args[0]))  # type: ignore[arg-type]
                series = np.polyval([(-1) ** k / factorial(2 * k) for k in range(6)][::-1], s)
                self.become(each, np.where(s < SMALL, series, np.cos(np.sqrt(s))))

    def clamps(self) -> None:
        for each in list(filter(may_rest_on_its_pole, self.program.instructions)):
            self.recorder.site = each.site
            self.become(each, flat_on_its_pole(each.op, list(map(self.traced, each.args))))

    def _even(self, product: Instruction) -> Any:
        a, b = product.args
        if product.op == "power":
            is_even = (
                b.op == "constant" and not b.example.ndim and b.example > 0 and not b.example % 2
            )
            inner = _radicand(a) if is_even else None
            return inner and (
                self.traced(inner) ** float(b.example / 2) if b.example > 2 else self.traced(inner)
            )
        if (inner := _radicand(b)) and a is b:
            return self.traced(inner)
        if inner and a.op == "multiply" and b in a.args:  # as in 0.5 * r * r
            return self.traced(a.args[a.args[0] is b]) * self.traced(inner)
        return None

    def untaken_sides(self, output: Instruction) -> None:
        instructions, (slopes, values) = ancestors([output]), needs(output)
        twins: dict[Instruction, Instruction] = {}  # for tests, where they need more than the slope
        for each in instructions:
            self.recorder.site, own = each.site, each.args
            plain = tuple(twins.get(arg, arg) for arg in own)
            differs = plain != own or (_is_risky(each) and values.get(each) != slopes.get(each))
            if each in slopes and each in values and differs:
                self.has_changed = True
                twins[each] = self.recorder.append(
                    each.op, plain, each.params, each.example
                ).instruction
                self._protect(twins[each], values[each])
            has_slope = [each in slopes and depends_on(each.op, i) for i in range(len(own))]
            each.args = tuple(
                a if kept else b for a, b, kept in zip(own, plain, has_slope, strict=True)
            )
            self._protect(each, slopes.get(each) or values[each])

    def _protect(self, each: Instruction, need: Need) -> None:
        if need == ALWAYS or not _is_risky(each):
            return
        position = 0 if each.op in ("power", *_OF_MATRICES) else len(each.args) - 1
        operand, exponent = each.args[position], each.args[-1]
        is_whole = exponent.op == "constant" and np.all(
            (exponent.example >= 0) & (exponent.example % 1 == 0)
        )
        is_plain = operand.op == "constant" and np.all(operand.example != 0)
        if is_plain or (each.op == "power" and is_whole):
            return
        safe: Any = (
            np.eye(operand.example.shape[-1])
            if each.op in _OF_MATRICES
            else 2.0
            if each.op == "arccosh"
            else 0.5
        )
        new = np.where(self._test(need), self.traced(operand), safe).instruction
        each.args, self.has_changed = (*each.args[:position], new, *each.args[position + 1 :]), True

    def _test(self, need: Need) -> Any:
        if need not in self._tests:
            cases = [sorted(case, key=lambda pair: (rank(pair[0]), pair[1])) for case in need]
            cases.sort(key=lambda case: [(rank(test), outcome) for test, outcome in case])
            self._tests[need] = self._joined("logical_or", map(self._all, cases))
        return self._tests[need]

    def _all(self, case: Sequence[tuple[Test, bool]]) -> Any:
        tests = (
            self._truth(t) if outcome else np.logical_not(self._truth(t)) for t, outcome in case
        )
        return self._joined("logical_and", tests)

    def _truth(self, test: Test) -> Any:
        """An entry is needed if the transpose of its user brings it a share of a needed one."""
        if not isinstance(test, Carried):
            return self.traced(test)
        user, position = test.user, test.position
        marks = np.broadcast_to(np.where(self._test(test.need), 1.0, 0.0), user.example.shape)
        ones = [np.ones(arg.example.shape) for arg in user.args]
        op = "broadcast_to" if user.op in OPERATIONS else "sum" if user.op == "max" else user.op
        return (
            pull(Step(op, user.example, ones, user.params), position, marks[..., None])[..., 0] > 0
        )

    def _joined(self, name: str, tests: Iterable[Any]) -> Any:
        first, *rest = tests
        for test in rest:
            first = self.recorder.operate(name, first, test)
        return first


def _is_risky(each: Instruction) -> bool:
    is_elementwise = each.op in OPERATIONS and each.op not in _HARMLESS
    return each.is_real and (is_elementwise or each.op in _OF_MATRICES)


def _radicand(instruction: Instruction) -> Instruction | None:
    while instruction.op in ("copy", "astype"):
        instruction = instruction.args[0]
    return instruction.args[0] if instruction.op == "sqrt" else None
