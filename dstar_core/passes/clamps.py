"""Operations after a clamp, as in sqrt(max(x, 0)) and arccos(clip(c, -1, 1)).

A clamp holds its result exactly on the pole of the next slope, over a whole region. The function
is flat there, but the chain rule would multiply infinity by zero.
"""

import math
from typing import Any

import numpy as np

from dstar_core.ir.program import Instruction
from dstar_core.primitives.arrays import bind

_AT_ZERO = ("sqrt", "cbrt", "power", "hypot")
_AT_ONE = {
    "arccos": (0.0, math.pi),
    "arcsin": (math.pi / 2, -math.pi / 2),
    "arccosh": (0.0, math.nan),
}
_NEAREST = 24  # instructions among which a clamp is sought


def flat_on_its_pole(op: str, args: list[Any]) -> Any:
    """The same value, which is a constant where the slope would be infinite."""
    x, value = args[0], bind(op, args)
    if op in _AT_ONE:
        return np.where(abs(x) == 1, np.where(x > 0, *_AT_ONE[op]), value)
    rests = x == 0
    if op == "hypot":
        rests = rests & (args[1] == 0)
    if op == "power":  # whole powers have no pole, and their slopes at 0 count
        rests = rests & (args[1] > 0) & (args[1] != np.rint(args[1]))
    return np.where(rests, 0.0, value)


def may_rest_on_its_pole(user: Instruction) -> bool:
    if not user.is_real or not (user.op in _AT_ZERO or user.op in _AT_ONE):
        return False
    exponent = user.args[-1]
    if (
        user.op == "power"
        and exponent.op == "constant"
        and np.all((exponent.example % 1 == 0) | (exponent.example > 2))
    ):
        return False
    return any(map(_is_clamp, _near(user)))


def _near(user: Instruction) -> list[Instruction]:
    pending = list(user.args if user.op == "hypot" else user.args[:1])
    for each in pending:
        if each.op != "where" and not _is_floored(each) and len(pending) < _NEAREST:
            pending += [arg for arg in each.args if arg.is_real and arg not in pending]
    return pending


def _is_floored(each: Instruction) -> bool:
    """As by the small number in sqrt(s + 1e-9) or in sqrt(max(s, 1e-9))."""
    small = (a.op == "constant" and np.all((a.example > 0) & (a.example < 1)) for a in each.args)
    return each.op in ("add", "maximum") and any(small)


def _is_clamp(each: Instruction) -> bool:
    if each.op == "where":
        return any(a.op == "constant" and np.all(a.example % 1 == 0) for a in each.args[1:])
    if each.op == "multiply":
        return any(arg.example.dtype == bool for arg in each.args)
    return each.op in ("maximum", "minimum") and not _is_floored(each)
