"""Mismatches that are no fault of the derivative's formula."""

import ast
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dstar_check.verdict.comparison import Comparison
from dstar_check.verdict.harness import Harness, Sample

STRAY = 1e-2  # how far a solver's slope may be off at an unlucky input
MOST_STRAYS = 2


def is_stray(
    comparison: Comparison,
    ordinary: list[Sample],
    compare: Callable[[Sample, Comparison], Comparison | None],
) -> bool:
    """Whether a near miss is a solver's: one that stops early by luck has a poor slope.

    A wrong constant misses at most of the ordinary samples, and the solver at few.
    """
    slack = STRAY * np.abs(np.nan_to_num(comparison.expected))
    gap = np.abs(comparison.found - comparison.expected)
    if not np.all((gap <= comparison.tolerance + slack)[comparison.wrong]):
        return False
    share = np.min(STRAY * (gap / slack)[comparison.wrong])
    misses = witnesses = 0
    for each in filter(None, (compare(other, comparison) for other in ordinary)):
        misses += bool(each.wrong.any())
        sharp = np.any(each.tolerance < share * np.abs(each.expected))
        witnesses += bool(sharp and not each.wrong.any())
        if misses > MOST_STRAYS:
            return False
    return witnesses >= 2 * max(misses, 1)


def leaves_float_range(harness: Harness, sample: Sample) -> bool:
    """Whether the derivative overflows, underflows or divides by a rounded zero."""
    events: list[str] = []
    with suppress(Exception):
        first, result = harness.forward(sample.point.arguments)
        with np.errstate(all="call", invalid="ignore", call=lambda event, _: events.append(event)):
            try:
                if harness.is_own_derivative:
                    harness.forward(sample.point.arguments)
                harness.backward(sample, sample.point.arguments, first, result)
            except (OverflowError, ZeroDivisionError):
                return True
    return bool(events)


def is_refusal(error: BaseException | None, line: str) -> bool:
    """Whether the user's code raised an exception on purpose, on this line."""
    with suppress(SyntaxError):
        if any(isinstance(e, ast.Raise | ast.Assert) for e in ast.walk(ast.parse(line.strip()))):
            return True
    return isinstance(error, NotImplementedError) or line.split()[:1] in (["raise"], ["assert"])
