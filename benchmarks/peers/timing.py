"""Timing what a generator built. Each time is the least of many short runs, in ns per point."""

import ctypes
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dstar_core.backends.c import load_library
from peers.task import BATCH, POINTS, Built, Task

Runs = dict[str, tuple[Callable[[int], Any], int]]  # by measure: what to repeat, and its points

_RUN, _TOTAL = 3e-4, 0.012  # seconds, for one run and for all
# The pointers are volatile, so that no call is inlined into its loop or dropped.
_LOOPS = """
void time_one(long repeats, const double *x, double *out, long out_step) {{
    void (*volatile call)(const double *, double *) = one;
    while (repeats--)
        for (long i = 0; i < {points}; i++) call(x + i * {size}, out + i * out_step);
}}
"""
_BATCH_LOOP = """
void time_many(long repeats, const double *x, double *out) {{
    void (*volatile call)(long, const double *, double *) = many;
    while (repeats--) call({points}, x, out);
}}
"""


def least(run: Callable[[int], Any]) -> float:
    """Nanoseconds for one repeat, given a function that does so many."""

    def timed(repeats: int) -> float:
        start = time.perf_counter()
        run(repeats)
        return (time.perf_counter() - start) / repeats

    run(1)
    repeats = max(1, int(_RUN / min(timed(1), timed(1))))
    times, end = [], time.perf_counter() + _TOTAL
    while len(times) < 2 or time.perf_counter() < end:
        times.append(timed(repeats))
    return 1e9 * min(times)


def _repeating(function: Callable[[], Any]) -> Callable[[int], None]:
    def run(repeats: int) -> None:
        for _ in range(repeats):
            function()

    return run


def in_python(built: Built) -> Runs:
    runs = {"python": (_repeating(built.single), 1)}
    return runs | ({"python batch": (_repeating(built.batched), BATCH)} if built.batched else {})


def in_c(source: str, task: Task, expected: Any) -> Runs:
    """Compiled and checked. A generator without a batched entry point is called in a loop."""
    has_batch = "void many(" in source
    loops = (_LOOPS + _BATCH_LOOP * has_batch).format(points=POINTS, size=len(task.names))
    library = load_library(f"#include <math.h>\n{source}{loops}")
    results = np.zeros((POINTS, expected.size))
    x, out = (array.ctypes.data_as(ctypes.c_void_p) for array in (task.points, results))

    def looped(repeats: int, step: int = expected.size) -> None:
        library.time_one(ctypes.c_long(repeats), x, out, ctypes.c_long(step))

    def batched(repeats: int) -> None:
        library.time_many(ctypes.c_long(repeats), x, out)

    looped(1)
    require_equal(results[0], expected)
    if has_batch:
        blocks = np.split(results.copy(), np.cumsum(task.sizes)[:-1], axis=1)
        batched(1)
        require_equal(results.ravel(), joined(blocks))
    return {
        "c": (lambda repeats: looped(repeats, 0), POINTS),
        "c batch": (batched if has_batch else looped, POINTS),
    }


def joined(results: Any) -> Any:
    return np.concatenate([np.ravel(each) for each in results])


def require_equal(found: Any, expected: Any) -> None:
    np.testing.assert_allclose(found, expected, 1e-7, 1e-9 * np.abs(expected).max())
