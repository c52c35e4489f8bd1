"""Real coordinates for a value that is complex, or that lies on a manifold.

A sample's arguments carry its chart, so that every point moved from it is measured in the same one.
"""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.user_code import UserCodeError, call_user_code
from dstar_core.errors import MarkError
from dstar_core.inputs.paths import Path, copied
from dstar_core.inputs.points import real_leaves
from dstar_core.source.text import describe, raised_at

CHART = "<chart>"  # its key among the arguments, which no parameter can have
AT_ORIGIN = 1e-6  # of the value's size: what `minus(y, y)` may give, as an arccosine near 1 does
ROUNDINGS = 1000  # what a sum of products may leave of an imaginary part that cancels
ASIDE = 0.1  # of a point's scales: a step after which no value is real by chance

Runner = Callable[..., object]


def _plainly(function: Callable[..., object], *arguments: object) -> object:
    return function(*arguments)


class Chart:
    """It has no `__dict__`, so nothing looks inside it for inputs."""

    __slots__ = ()

    def measure(self, value: Any, run: Runner = _plainly) -> object:
        """`run` calls a function of the user's, as the tracer does."""
        raise NotImplementedError

    def __deepcopy__(self, memo: object) -> Self:
        return self


class ComplexChart(Chart):
    """The real parts, then the imaginary ones, along a new first axis."""

    __slots__ = ()

    def measure(self, value: Any, run: Runner = _plainly) -> object:
        return run(np.stack, [run(np.real, value), run(np.imag, value)])


class RealChart(Chart):
    """For a real value of a complex type, as `np.vdot(z, z)` is."""

    __slots__ = ()

    def measure(self, value: Any, run: Runner = _plainly) -> object:
        return run(np.real, value)


def is_real_in_effect(value: Array) -> bool:
    slack = ROUNDINGS * np.finfo(value.real.dtype).eps * np.abs(value).max(initial=0)
    return bool(np.all(np.abs(value.imag) <= slack))


class TangentChart(Chart):
    """`minus(value, base)`, plus the size of the base, by which rounding errors are judged."""

    __slots__ = ("base", "minus", "size")

    def __init__(self, minus: Callable[[Any, Any], object], base: object) -> None:
        self.minus, self.base = minus, base
        sizes = (np.abs(leaf).max(initial=0) for _, leaf in real_leaves(Path(""), base))
        self.size = float(max(sizes, default=1.0)) or 1.0
        if np.isfinite(self.size):
            self._require_origin()

    def _require_origin(self) -> None:
        try:
            gap = call_user_code(lambda: np.asarray(self.minus(*copied([self.base] * 2)), float))
        except UserCodeError as error:
            reason = f"`minus(y, y)` gives no numbers for a value y: {describe(error.cause)}"
            raise MarkError(reason, raised_at(error.cause)) from None
        if not np.all(np.abs(gap) <= AT_ORIGIN * self.size):
            raise MarkError(f"`minus(y, y)` must be zero, but is {gap.tolist()!r:.60}")

    def measure(self, value: Any, run: Runner = _plainly) -> object:
        gap = run(self.minus, value, copied(self.base))
        return run(np.add, run(np.asarray, gap), self.size)


def chart_in(arguments: Mapping[str, object] | None) -> Chart | None:
    chart = arguments.get(CHART) if arguments else None
    return chart if isinstance(chart, Chart) else None
