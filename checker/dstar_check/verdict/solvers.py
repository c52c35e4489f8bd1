"""Recognising an iterative solver inside a function that cannot be traced.

Such a function only approximates the one whose derivative was written by hand, and its slope,
however well differences resolve it, is no more accurate than the solver.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from types import FrameType

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.verdict.probes import grouped_directions

SOLVER = 1e-4  # the accuracy asked of a derivative through a loop that ends on a tolerance
LOOSEST = 5e-3  # however loose the solver, so that a slip of a percent still shows
LARGEST_STATED, OF_STATED = 0.01, 5  # a larger number is no tolerance; a slope errs by more than it
SMALLEST_JUMP, LARGEST_JUMP = 1e-9, 1e-2  # a smaller one is rounding, and a larger one a branch
HALVINGS, SPECK = (
    28,
    1e-4,
)  # of the step in seeking a jump; a share of the first height that is none
_PACKAGES = ("scipy.optimize", "scipy.integrate", "scipy.sparse.linalg._isolve")
_TOLERANCES = ("rtol", "xatol", "gtol", "tol")
_ORDER = 6  # of the differences in which a jump stands out from a smooth curve


def _watch_calls(run: Callable[[], object], see: Callable[[FrameType], None]) -> None:
    """Run the user's code once, showing `see` each Python frame that it enters."""
    before = sys.getprofile()
    if before is not None and not callable(before):
        return  # a profiler written in C could not be put back
    sys.setprofile(lambda frame, event, _: see(frame) if event == "call" else None)
    try:
        with suppress(UserCodeError):
            run()
    finally:
        sys.setprofile(before)


def count_calls(run: Callable[[], object]) -> int:
    """Of Python functions other than dstar's own: a measure of cost that load cannot change."""
    names: list[str] = []
    _watch_calls(run, lambda frame: names.append(str(frame.f_globals.get("__name__"))))
    return sum(not name.startswith("dstar_") for name in names)


def solver_accuracy(subject: Subject, sample: Sample) -> float | None:
    """The relative accuracy to ask of the slope, or None where no solver shows."""
    tolerances: list[float] = []

    def see(frame: FrameType) -> None:
        if str(frame.f_globals.get("__name__")).startswith(_PACKAGES):
            stated = map(frame.f_locals.get, _TOLERANCES)
            tolerances.extend(e for e in stated if isinstance(e, float) and e <= LARGEST_STATED)

    _watch_calls(lambda: subject.value_along(sample, np.zeros(len(sample.point.scales))), see)
    if tolerances:
        return min(max(SOLVER, OF_STATED * max(tolerances)), LOOSEST)
    direction = grouped_directions(sample, 1)[:, 0]
    jump = largest_jump(lambda t: subject.value_along(sample, t * direction))
    return SOLVER if SMALLEST_JUMP < jump < LARGEST_JUMP else None


def largest_jump(along: Callable[[float], Array]) -> float:
    """A jump on (-1, 1) as a share of the variation, or 0. A loop makes one as it gains a turn.

    Halving the step shrinks a high difference of a smooth curve, and even of a kink, but not
    that of a jump.
    """
    grid, heights = np.linspace(-0.9, 0.9, 129), []
    values = np.array([along(t) for t in grid], dtype=float)
    variation = np.fmax.reduce(values) - np.fmin.reduce(values)
    rounding = 2.0 ** (_ORDER - 52) * np.fmax.reduce(np.abs(values))
    for _ in range(HALVINGS):
        excess = np.abs(np.diff(values, _ORDER, axis=0)) - rounding
        rough = np.nan_to_num(excess / variation, posinf=0.0).max(axis=1)
        heights.append(float(rough.max()))
        if heights[-1] <= 0:
            return 0.0
        start = int(rough.argmax())
        grid = np.linspace(grid[start], grid[start + _ORDER], 2 * _ORDER + 1)
        values = np.array([along(t) for t in grid], dtype=float)
    # The rounding of a large argument leaves a speck of what a wave showed at first.
    persists = heights[-1] > max(heights[-6] / 8, max(heights) * SPECK)
    return heights[-1] if persists else 0.0
