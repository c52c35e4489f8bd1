"""Branches whose traced slope is probably not the function's."""

import ast
from collections.abc import Iterator

import numpy as np

from dstar_core.errors import Span
from dstar_core.frontend.traces import Trace
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.primitives.rules import depends_on

TINY = 1e-4


class SpecialCaseWarning(UserWarning):
    def __init__(self, message: str, span: Span) -> None:
        super().__init__(f"{span.file}:{span.line}: {message}")


def special_cases(trace: Trace) -> Iterator[SpecialCaseWarning]:
    """A value that is written out for one point, or for a tiny interval, has no slope there."""
    varying, seen = set(trace.wrt), set()
    for each in ancestors([trace.output]):
        if each.is_real and any(
            a in varying and depends_on(each.op, i) for i, a in enumerate(each.args)
        ):
            varying.add(each)
        if each.op != "where" or each not in varying:
            continue
        test, *sides = each.args
        is_users = test.site and isinstance(test.site.node, ast.Compare)
        if not (is_users and test.span) or test.span in seen or varying.isdisjoint(test.args):
            continue
        special = _special_side(test, varying)
        if special is not None and (
            test.op in ("equal", "not_equal") or sides[special] not in varying
        ):
            seen.add(test.span)
            yield SpecialCaseWarning(
                "in this special case the generated slope is that of the value written for it, "
                "which may not be the function's; return a series there, in a small interval",
                test.span,
            )


def _special_side(test: Instruction, varying: set[Instruction]) -> int | None:
    """0 for where the test is true, and 1 for where it is false."""
    if test.op in ("equal", "not_equal"):
        return int(test.op == "not_equal")
    left, right = test.args[0], test.args[-1]
    limit = right if left in varying else left
    if limit.op in ("constant", "input") and np.all((limit.example > 0) & (limit.example <= TINY)):
        return int(test.op.startswith("less") != (limit is right))
    return None
