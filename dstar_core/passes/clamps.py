"""Operations after a clamp, as in sqrt(max(x, 0)) and arccos(clip(c, -1, 1)).

A clamp holds its result exactly on the pole of the next slope, over a whole region. The function
is flat there, but the chain rule would multiply infinity by zero.
"""

import math

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Primitive
from dstar_core.ir.program import Instruction, Program
from dstar_core.passes.editor import Editor

_AT_ZERO = (ops.SQRT, ops.CBRT, ops.POWER, ops.HYPOT)
_AT_ONE: dict[Primitive, tuple[float, float]] = {  # the values at 1 and at -1
    ops.ARCCOS: (0.0, math.pi),
    ops.ARCSIN: (math.pi / 2, -math.pi / 2),
    ops.ARCCOSH: (0.0, math.nan),
}
_NEAREST = 24  # instructions among which a clamp is sought


def flat_on_poles(program: Program) -> Program:
    if not (found := set(filter(_may_rest_on_its_pole, program.instructions))):
        return program
    editor = Editor(program)
    return editor.rewritten(lambda old, new: _flattened(editor, new) if old in found else None)


def _flattened(editor: Editor, value: Traced) -> Traced:
    """The same value, which is a constant where the slope would be infinite."""
    op, (x, *others) = value.instruction.op, map(editor.traced, value.instruction.args)
    if op in _AT_ONE:
        return editor.operate(ops.WHERE, abs(x) == 1, np.where(x > 0, *_AT_ONE[op]), value)
    rests = x == 0
    if op is ops.HYPOT:
        rests = rests & (others[0] == 0)
    if op is ops.POWER:  # whole powers have no pole, and their slopes at 0 count
        rests = rests & (others[0] > 0) & (others[0] != np.rint(others[0]))
    return editor.operate(ops.WHERE, rests, 0.0, value)


def _may_rest_on_its_pole(user: Instruction) -> bool:
    if not user.is_real or not (user.op in _AT_ZERO or user.op in _AT_ONE):
        return False
    exponent = user.args[-1]
    if (
        user.op is ops.POWER
        and exponent.op is ops.CONSTANT
        and np.all((exponent.example % 1 == 0) | (exponent.example > 2))
    ):
        return False
    return any(map(_is_clamp, _near(user)))


def _near(user: Instruction) -> list[Instruction]:
    pending = list(user.args if user.op is ops.HYPOT else user.args[:1])
    for each in pending:
        if each.op is not ops.WHERE and not _is_floored(each) and len(pending) < _NEAREST:
            pending += [arg for arg in each.args if arg.is_real and arg not in pending]
    return pending


def _is_floored(each: Instruction) -> bool:
    """As by the small number in sqrt(s + 1e-9) or in sqrt(max(s, 1e-9))."""
    small = (a.op is ops.CONSTANT and np.all((a.example > 0) & (a.example < 1)) for a in each.args)
    return each.op in (ops.ADD, ops.MAXIMUM) and any(small)


def _is_clamp(each: Instruction) -> bool:
    if each.op is ops.WHERE:
        return any(a.op is ops.CONSTANT and np.all(a.example % 1 == 0) for a in each.args[1:])
    if each.op is ops.MULTIPLY:
        return any(arg.example.dtype == bool for arg in each.args)
    return each.op in (ops.MAXIMUM, ops.MINIMUM) and not _is_floored(each)
