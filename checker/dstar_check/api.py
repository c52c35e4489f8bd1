"""Checking from Python, in the caller's own process."""

import sys
from collections.abc import Callable
from typing import Any

from dstar_check.codes import Code
from dstar_check.results import Result
from dstar_core.marks import Into, Minus, Returns, Wrt
from dstar_core.source.text import line_span


def check(
    function: Callable[..., Any],
    derivative: Callable[..., Any],
    *,
    wrt: Wrt = None,
    returns: Returns | None = None,
    inputs: Any = None,
    args: dict[str, str] | None = None,
    scale: float | None = None,
    layout: str | None = None,
    rtol: float | None = None,
    minus: Minus = None,
    projected: bool | None = None,
    into: Into = None,
    seed: int = 0,
    stages: bool = False,
    thorough: bool = False,
) -> Result:
    """Check a derivative, with the options of `derivative_of`.

    An option that is left out comes from the derivative's own mark, if it has one. Wrong options
    give a result with the status "error"; nothing is raised.
    """
    from dstar_check.checks.check import Options, check_pair
    from dstar_check.subjects.pairs import pair_of

    caller = sys._getframe(1)
    while caller.f_globals is globals() and caller.f_back:
        caller = caller.f_back
    span = line_span(caller.f_code.co_filename, caller.f_lineno)
    if not hasattr(seed, "__index__") or seed < 0:
        return Result.error(
            span, Code.BAD_MARK, f"`seed` must be a whole number from 0, not {seed!r}"
        )
    layouts: Any = {"args": args, "scale": scale, "layout": layout, "rtol": rtol}
    layouts |= {"minus": minus, "projected": projected, "into": into}
    pair = pair_of(span, function, derivative, wrt=wrt, returns=returns, inputs=inputs, **layouts)
    return check_pair(pair, Options(seed, stages, thorough))


def assert_derivative(
    function: Callable[..., Any], derivative: Callable[..., Any], **options: Any
) -> None:
    """Raise `AssertionError` with the text report unless `check` passes."""
    __tracebackhide__ = True
    result = check(function, derivative, **options)
    if result.status != "pass":
        from dstar_check.reports.text import render_check

        raise AssertionError("\n" + render_check(result))
