"""Partials after a clamp, as in sqrt(max(x, 0)) and arccos(clip(c, -1, 1)).

A clamp holds its result exactly on the pole of the next slope, over a whole region. The function
is flat there, but the chain rule would multiply infinity by zero.
"""

from typing import Any

import numpy as np

from dstar_core.operations import OPERATIONS
from dstar_core.trace.primitives import bind
from dstar_core.trace.program import Instruction

# The size of the operand at which the slope is infinite.
_POLES = {"sqrt": 0, "cbrt": 0, "power": 0, "hypot": 0, "arccos": 1, "arcsin": 1, "arccosh": 1}
_NEAREST = 24  # instructions among which a clamp is sought


def partial_of(op: str, position: int, result: Any, args: list[Any]) -> Any:
    """The slope of an elementwise operation; in a trace, 0 on a pole that a clamp can reach."""
    rule: Any = OPERATIONS[op].partials[position]
    if op not in _POLES or not hasattr(result, "tracer") or not _may_rest(result.instruction):
        return rule(result, *args)
    gap = result if op == "hypot" else args[0]
    rests = abs(gap) == 1 if _POLES[op] else gap == 0
    if op == "power":  # whole powers have no pole, and their slopes at 0 count
        rests = np.logical_and(rests, args[1] != np.rint(args[1]))
    safe = [np.where(rests, 2.0 if op == "arccosh" else 0.5, args[0]), *args[1:]]
    return np.where(rests, 0.0, rule(bind(op, safe), *safe))


def _may_rest(user: Instruction) -> bool:
    exponent = user.args[-1]
    if user.op == "power" and exponent.op == "constant" and not np.any(exponent.example % 1):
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


def is_distance_to_clamp(root: Instruction) -> bool:
    """As norm(p - clip(p, low, high)), whose slope inside is 1 - 1 and not a selected 0."""
    return root.op == "sqrt" and any(
        each.op == "subtract" and (_clamps(*each.args) or _clamps(*each.args[::-1]))
        for each in _near(root)
    )


def _clamps(each: Instruction, value: Instruction) -> bool:
    bounds = (b for b in (each, *each.args) if b.op in ("maximum", "minimum"))
    return each.op in ("maximum", "minimum") and any(value in bound.args for bound in bounds)
