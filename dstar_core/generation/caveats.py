"""Points at which generated code may not give the function's slope."""

import ast
from collections.abc import Iterator

import numpy as np

from dstar_core import primitives as ops
from dstar_core.errors import Span
from dstar_core.frontend.traces import Trace
from dstar_core.generation.verifier import Verifier
from dstar_core.generation.witness import TieWarning
from dstar_core.ir.program import Instruction
from dstar_core.ir.regions import nested
from dstar_core.passes.kinks import SIDES, TESTS

TINY = 1e-4  # the widest interval that is taken for a special case
MOST_LEVELS = 8
_EQUALITIES = (ops.EQUAL, ops.NOT_EQUAL)


class SpecialCaseWarning(UserWarning):
    def __init__(self, message: str, span: Span) -> None:
        super().__init__(f"{span.file}:{span.line}: {message}")


def special_cases(trace: Trace) -> Iterator[SpecialCaseWarning]:
    """A value that is written out for one point, or for a tiny interval, has no slope there."""
    varying, seen = trace.program.varying, set()
    for each in trace.program.instructions:
        if each.op is not ops.WHERE or each not in varying:
            continue
        test, *sides = each.args
        is_users = test.site and isinstance(test.site.node, ast.Compare)
        if not (is_users and test.span) or test.span in seen or varying.isdisjoint(test.args):
            continue
        special = _special_side(test, varying)
        if special is not None and (test.op in _EQUALITIES or sides[special] not in varying):
            seen.add(test.span)
            yield SpecialCaseWarning(
                "in this special case the generated slope is that of the value written for it, "
                "which may not be the function's; return a series there, in a small interval",
                test.span,
            )


def _special_side(test: Instruction, varying: set[Instruction]) -> int | None:
    """0 for where the test is true, and 1 for where it is false."""
    if test.op in _EQUALITIES:
        return int(test.op is ops.NOT_EQUAL)
    left, right = test.args[0], test.args[-1]
    limit = right if left in varying else left
    if limit.op in (ops.CONSTANT, ops.INPUT) and np.all(
        (limit.example > 0) & (limit.example <= TINY)
    ):
        return int((test.op in (ops.LESS, ops.LESS_EQUAL)) != (limit is right))
    return None


def disagreeing_ties(trace: Trace, verifier: Verifier) -> list[TieWarning]:
    """Tries the points at which kinks are met: all entries at 0, or at a number that a kink has."""
    instructions = nested(trace.program.instructions)
    kinks = [each for each in instructions if each.op in (*SIDES, *TESTS, ops.ABSOLUTE_RIGHT)]
    levels = dict.fromkeys((0.0, 1.0), kinks[0]) if kinks else {}
    for kink in kinks:
        for limit in (a for a in kink.args if a.op is not ops.INPUT and not (a.args or a.shape)):
            levels = {sign * float(limit.example) + 0.0: kink for sign in (1, -1)} | levels
    for level in sorted(levels, key=abs)[:MOST_LEVELS]:
        if np.isfinite(level) and verifier.fails_only_at(level):
            return [TieWarning(f"where the variables are {level:g}", levels[level].span)]
    return []
