"""Holding a single trace against a plain run of its function."""

import warnings
from collections.abc import Callable

import numpy as np

from dstar_core.errors import Span, UnsupportedError
from dstar_core.generation.samples import is_outside_domain
from dstar_core.ir.primitive import Array
from dstar_core.ir.program import Program
from dstar_core.numerics.continuity import is_isolated
from dstar_core.passes.kinks import kinks_of, switch

SLACK = 1e-7  # of the largest entry: a solver or a formula may round otherwise when it is traced
WAY_OUT = (
    "write that part with the functions of docs/supported.md, or move it into a function of its "
    "own and mark that one's derivative with `derivative_of`"
)


class TieWarning(UserWarning):
    def __init__(self, where: str, span: Span | None) -> None:
        place = f"{span.file}:{span.line}: " if span else ""
        super().__init__(
            f"{place}{where}, the function is smooth but its branches do not agree on a slope, so "
            "the derivative is wrong there; write each side in full in one `if` or `np.where`"
        )


def require_same_value(program: Program, run: Callable[[], object], span: Span | None) -> None:
    """A function that is random, or keeps state, differs from itself too, and is let through."""
    traced = program.output.example
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            plain = np.array(run(), float)
            if _agree(program, plain) or not np.array_equal(plain, np.array(run(), float), True):
                return
    except (ArithmeticError, ValueError) as error:
        if is_outside_domain(error) and not np.isfinite(traced).all():
            return
        raise
    raise UnsupportedError(
        f"dstar did not follow some part of this function: its trace has another value; {WAY_OUT}",
        span,
    )


def _agree(program: Program, plain: Array) -> bool:
    traced = program.output.example
    if plain.shape != traced.shape:
        return False
    reals = [each.example for each in program.instructions if each.is_real]
    slack = max(SLACK, 100 * max(np.finfo(each.dtype).eps for each in reals or [plain]))
    if np.allclose(traced, plain, slack, 0.0, equal_nan=True):
        return True
    # A result that cancels has the rounding of the values that it is made from.
    scale = max(
        np.max(np.abs(each), initial=0.0, where=np.isfinite(each)) for each in reals or [plain]
    )
    return bool(np.allclose(traced, plain, slack, slack * SLACK * scale, equal_nan=True))


def warn_at_ties(program: Program, derivative: Callable[[Array], Array]) -> None:
    """`derivative` takes a step from the traced point."""
    with np.errstate(all="ignore"):
        ties = {kink: np.count_nonzero(switch(kink) == 0) for kink in kinks_of(program)}
    # A tie that stands alone has no other to disagree with.
    if sum(ties.values()) > 1 and is_isolated(derivative, program.variables[0].example.size):
        first = next(kink for kink, count in ties.items() if count)
        warnings.warn(TieWarning("at this point", first.span), stacklevel=3)
