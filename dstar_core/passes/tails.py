"""Far tails, where an exponential overflows and the function is flat, as 1 / (1 + exp(800)) is.

The chain rule would multiply infinity by zero there.
"""

import operator
from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Primitive
from dstar_core.ir.program import Instruction, Program
from dstar_core.passes.editor import Editor

LOG_LARGEST = float(np.log(np.finfo(float).max))
_GROWING = (ops.EXP, ops.EXPM1, ops.COSH, ops.SINH)
_BOUNDED = (ops.TANH, ops.ARCTAN, ops.ERF, ops.EXPIT)
_CAPS: dict[Primitive, int] = {ops.MINIMUM: 1, ops.MAXIMUM: -1}  # the sign of what each cuts off
MOST_SOURCES = 4


@dataclass(frozen=True)
class Growth:
    """A value is about `sign * source ** degree` where the source is huge. 0 is an unknown sign."""

    source: Instruction
    degree: float = 1.0
    sign: int = 1


def with_tails(program: Program) -> Program:
    if not program.has(*_GROWING):
        return program
    editor, growths = Editor(program), dict[Instruction, list[Growth]]()
    uses = Counter(arg for each in program.instructions for arg in each.args)

    def rule(old: Instruction, new: Traced) -> Traced | None:
        if old not in program.varying:
            return None
        if own := _growths(old, growths):
            growths[old] = own[:MOST_SOURCES]
        if (exponent := _logistic_exponent(old)) and uses[old.args[1]] == 1:
            share = editor.operate(ops.EXPIT, -editor.now(exponent))
            return share if _is(old.args[0], 1) else editor.now(old.args[0]) * share
        limit: Traced | float = 0.0
        if not (huge := _vanishing(old, growths)) and (huge := _saturating(old, growths)):
            limit = editor.operate(ops.FROZEN, new)
        far = [_overflows(editor, each) for each in huge]
        if old.op in _CAPS and len(rest := [a for a in old.args if a not in growths]) == 1:
            limit = editor.now(rest[0])
        return editor.operate(ops.WHERE, reduce(operator.or_, far), limit, new) if far else None

    return editor.rewritten(rule, is_exact=False)


def _is(each: Instruction, number: float) -> bool:
    return each.op is ops.CONSTANT and not each.shape and bool(each.example == number)


def _logistic_exponent(each: Instruction) -> Instruction | None:
    """The z of a / (1 + exp(z))."""
    if each.op is ops.DIVIDE and each.args[1].op is ops.ADD:
        for one, power in (each.args[1].args, each.args[1].args[::-1]):
            if _is(one, 1) and power.op is ops.EXP:
                return power.args[0]
    return None


def _sign(each: Instruction) -> int:
    if each.op is not ops.CONSTANT:
        return 0
    return int(np.all(each.example > 0)) - int(np.all(each.example < 0))


def _growths(each: Instruction, known: dict[Instruction, list[Growth]]) -> list[Growth]:
    op, args = each.op, each.args
    if op in _GROWING:
        return [Growth(each, sign=int(op is not ops.SINH))]
    own = [known.get(arg, []) for arg in args]
    if op is ops.POWER and _sign(args[1]) > 0 and not args[1].shape:
        return [
            replace(g, degree=g.degree * float(args[1].example), sign=max(g.sign, 0))
            for g in own[0]
        ]
    if op is ops.MULTIPLY and args[0] is args[1]:
        return [replace(g, degree=2 * g.degree, sign=1) for g in own[0]]
    signs: dict[Primitive, tuple[int, ...]] = {
        ops.ADD: (1, 1),
        ops.SUBTRACT: (1, -1),
        ops.NEGATIVE: (-1,),
        ops.SQRT: (1,),
        ops.MULTIPLY: tuple(map(_sign, args[::-1])),
        ops.DIVIDE: tuple(map(_sign, args[1:])),
    }
    return [
        replace(g, sign=g.sign * s)
        for gs, s in zip(own, signs.get(op, ()), strict=False)
        for g in gs
    ]


def _vanishing(each: Instruction, known: dict[Instruction, list[Growth]]) -> list[Growth]:
    """The growths whose overflow makes the result 0."""
    if each.op is ops.DIVIDE:
        # Where the numerator overflows too, the function itself has no value.
        above = {(g.source, g.degree) for g in known.get(each.args[0], [])}
        return [g for g in known.get(each.args[1], []) if (g.source, g.degree) not in above]
    if each.op is ops.POWER and _sign(each.args[1]) < 0:
        return known.get(each.args[0], [])
    return [g for g in known.get(each.args[0], []) if g.sign < 0] if each.op is ops.EXP else []


def _saturating(each: Instruction, known: dict[Instruction, list[Growth]]) -> list[Growth]:
    """The growths whose overflow leaves the result at a bound."""
    growing = [known[arg] for arg in each.args if arg in known]
    if len(growing) != 1:
        return []
    if each.op in _CAPS:
        return [growth for growth in growing[0] if growth.sign == _CAPS[each.op]]
    return growing[0] if each.op in _BOUNDED else []


def _overflows(editor: Editor, growth: Growth) -> Traced:
    exponent = editor.now(growth.source.args[0])
    is_two_sided = growth.source.op in (ops.COSH, ops.SINH)
    return (abs(exponent) if is_two_sided else exponent) > LOG_LARGEST / max(growth.degree, 1)
