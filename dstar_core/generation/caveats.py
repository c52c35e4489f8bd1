"""Points at which generated code may not give the function's slope."""

import ast
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dstar_core import primitives as ops
from dstar_core.errors import Span
from dstar_core.frontend.traces import Trace
from dstar_core.generation.verifier import Verifier
from dstar_core.generation.witness import TieWarning, is_generated, tie_warnings, written_kinks
from dstar_core.ir.primitive import Array, compute
from dstar_core.ir.program import Instruction, Program
from dstar_core.passes.kinks import switch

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
        is_users = is_users and not is_generated(test)  # its guards are tried with the ties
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
    kinks = written_kinks(trace.program)
    levels = {0.0, 1.0} if kinks else set()
    for kink in kinks:
        for limit in (a for a in kink.args if a.op is not ops.INPUT and not (a.args or a.shape)):
            levels |= {sign * float(limit.example) + 0.0 for sign in (1, -1)}
    for level in sorted(filter(np.isfinite, levels), key=lambda x: (abs(x), -x))[:MOST_LEVELS]:
        results = verifier.isolated_results(level)
        if results is not None and (met := _met_at(trace.program, kinks, level)):
            return tie_warnings(f"where the variables are {level:g}", met, results)
    return []


@np.errstate(all="ignore")
def _met_at(program: Program, kinks: list[Instruction], level: float) -> Instruction | None:
    """The first kink that is met with all variables at this level, or whose switch is unknown."""
    values: dict[Instruction, Array] = {}
    for each in program.instructions:
        if each in program.variables:
            values[each] = np.full_like(each.example, level)
        elif not each.args:
            values[each] = each.example
        elif each.op.value and all(arg in values for arg in each.args):
            with suppress(ArithmeticError, IndexError, ValueError):
                values[each] = compute(each.op, [values[arg] for arg in each.args], each.params)
    for kink in kinks:
        if kink not in values or kink.op is ops.MAX or np.any(switch(kink, values) == 0):
            return kink
    return None
