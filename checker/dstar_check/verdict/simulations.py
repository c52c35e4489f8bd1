"""Functions that run too long to trace step by step, or to difference entry by entry."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from dstar_check.subjects.subject import Part, Sample, Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.verdict.roundoff import RUNS, last_digits
from dstar_core import primitives as ops
from dstar_core.errors import DstarError
from dstar_core.frontend.traces import trace_everywhere
from dstar_core.inputs.paths import copied
from dstar_core.ir.regions import nested
from dstar_core.source.hooks import Hooks
from dstar_core.source.rewriter import Site

LONG_RUN, LONGEST_RUN = 10_000, 100_000  # statements; counting stops at the second
WORK = 6 * LONGEST_RUN  # statements, over one call for each column of a derivative
MOST_UNROLLED = 24  # steps
WIDEST = 64  # directions that one sweep carries
SAME_VALUE = 1e-6  # relative: generated code further than this from a plain run is not trusted


class _EnoughError(BaseException):
    """Passes through the user's `except Exception`."""


class _Counter(Hooks):
    statements = 0

    def before(self, site: Site) -> None:
        self.statements += 1
        if self.statements == LONGEST_RUN:
            raise _EnoughError


def affordable_columns(subject: Subject, sample: Sample) -> int | None:
    """None unless the function runs long. Cost is counted, so that a seed fixes the verdict."""
    counter = _Counter()
    with suppress(UserCodeError, _EnoughError):
        subject.value(copied(sample.point.arguments), counter)
    return WORK // counter.statements if counter.statements > LONG_RUN else None


class Rolled:
    """The exact first derivative, by generated code in which the loops stay loops."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self._generated: dict[Any, Callable[..., Any] | None] = {}  # by the shapes of the inputs

    def derivative(self, sample: Sample, part: Part) -> Any:
        """The part with all its entries, or None if there is no such code for it."""
        m, n = sample.value.size, len(sample.point.scales)
        if part.order != 1 or min(m, n) > WIDEST or any(b.plus for b in sample.point.blocks):
            return None
        if not self.subject.can_be_generated(sample):
            return None
        shapes = tuple(block.shape for block in sample.point.blocks)
        if shapes not in self._generated:
            self._generated[shapes] = self._generate(sample)
        # The code refuses a count, flag or shape other than the one that it was generated for.
        with suppress(ArithmeticError, LookupError, ValueError):
            value, matrix = self._evaluate(sample, part, np.zeros(n))
            same = np.abs(value - sample.value).max() <= SAME_VALUE * np.abs(sample.value).max()
            return matrix if same and np.isfinite(matrix).all() else None
        return None

    def noise(self, sample: Sample, part: Part, plain: Any) -> Any:
        """How far each entry moves with the last digits of the input, and so with rounding."""
        rng = np.random.default_rng(0)
        moved = (
            self._evaluate(sample, part, last_digits(sample.point, rng))[1] for _ in range(RUNS)
        )
        return np.fmax.reduce([np.abs(each - plain) for each in moved])

    def _evaluate(self, sample: Sample, part: Part, step: Any) -> tuple[Any, Any]:
        generated = self._generated[tuple(block.shape for block in sample.point.blocks)]
        if generated is None:
            raise LookupError
        value, blocks = self.subject.declaration.call(sample.point.moved(step), generated)
        blocks = blocks if isinstance(blocks, tuple) else [blocks]
        matrix = np.hstack([np.reshape(each, (sample.value.size, -1)) for each in blocks])
        if part.kind == "vjp":
            return value, sample.adjoint.reshape(1, -1) @ matrix
        return value, matrix @ sample.tangent[:, None] if part.kind == "jvp" else matrix

    def _generate(self, sample: Sample) -> Callable[..., Any] | None:
        from dstar_core.generation.array_code import vectorised
        from dstar_core.generation.request import Request

        declaration, kinds = self.subject.declaration, ("value", "jacobian")
        request = Request(
            declaration, kinds, False, "python", "quick", None, False, None, lambda share: None
        )
        with suppress(DstarError):
            trace = trace_everywhere(declaration, sample.point, None, 1, MOST_UNROLLED)
            # A call would bring in derivatives written by hand.
            if all(each.op is not ops.CALL for each in nested(trace.program.instructions)):
                return vectorised(request, trace)[0].function
        return None
