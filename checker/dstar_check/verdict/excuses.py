"""Mismatches that are no fault of the derivative's formula."""

import linecache
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.verdict.comparison import Comparison
from dstar_core.errors import Span

STRAY = 1e-2  # how far a solver's slope may be off at an unlucky input
MOST_STRAYS = 2
_REFUSAL = re.compile(r"(^|:)\s*(raise|assert)\b")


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


def leaves_float_range(subject: Subject, sample: Sample) -> bool:
    """Whether the derivative overflows, underflows or divides by a rounded zero."""
    events: list[str] = []
    with suppress(UserCodeError):
        first, result = subject.forward(sample.point.arguments)
        with np.errstate(all="call", invalid="ignore", call=lambda event, _: events.append(event)):
            try:
                if subject.is_own_derivative:
                    subject.forward(sample.point.arguments)
                subject.backward(sample, sample.point.arguments, first, result)
            except UserCodeError as error:
                return bool(events) or isinstance(error.cause, OverflowError | ZeroDivisionError)
    return bool(events)


def is_refusal(error: BaseException | None, span: Span | None) -> bool:
    """Whether the user's code raised an exception on purpose, at this place."""
    line = linecache.getline(span.file, span.line) if span and error else ""
    return isinstance(error, NotImplementedError) or bool(_REFUSAL.search(line))
