"""Judge dstar's derivatives of random programs against differences in high precision.

The exit code is 1 if any result is wrong, if dstar crashes, or if too many programs or points are
refused, rejected or undecided. Program K of seed S comes back with `--seed S --show K`.
"""

import argparse
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from types import FrameType

from .findings import FAULTS, Finding, Outcome, Verdict
from .points import draw_points
from .programs import draw
from .report import Summary, fault
from .reproductions import setup
from .verdicts import judge, shrink

# A program that takes this many seconds of CPU counts as a crash.
PATIENCE = 120


class Overdue(BaseException):
    """Not an `Exception`, so that no handler in a program or in dstar catches it."""


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fuzz", description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="programs to draw")
    parser.add_argument("--seed", type=int, default=0, help="for the programs and their points")
    parser.add_argument("--start", type=int, default=0, metavar="K", help="the first program")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--compiled", action="store_true", help="test `compiled` alone")
    parser.add_argument("--show", type=int, metavar="K", help="print this program, and stop")
    return parser.parse_args()


def interrupt(_signal: int, _frame: FrameType | None) -> None:
    raise Overdue


def run(seed: int, is_compiled: bool, number: int) -> tuple[Outcome, float]:
    """A program's outcome, and the CPU seconds that it took, compilers included."""
    program, start = draw(seed, number, is_compiled), sum(os.times()[:4])
    outcome = Outcome(program, Finding(Verdict.CRASHED, f"no result in {PATIENCE} s"))
    signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    try:
        outcome = judge(program, draw_points(program, seed, number))
        if outcome.finding.verdict in FAULTS:
            outcome = shrink(outcome)
    except Overdue:
        pass
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return outcome, sum(os.times()[:4]) - start


def runs(
    seed: int, is_compiled: bool, numbers: range, jobs: int
) -> Iterator[tuple[Outcome, float]]:
    if jobs == 1:
        yield from map(partial(run, seed, is_compiled), numbers)
        return
    with ProcessPoolExecutor(jobs) as pool:
        yield from pool.map(partial(run, seed, is_compiled), numbers)


def main() -> None:
    given = options()
    if given.show is not None:
        print(setup(draw(given.seed, given.show, given.compiled)))
        return
    numbers, summary = range(given.start, given.start + given.count), Summary()
    results = runs(given.seed, given.compiled, numbers, given.jobs)
    for number, (outcome, seconds) in zip(numbers, results, strict=True):
        summary.add(outcome, seconds)
        if outcome.finding.verdict in FAULTS:
            print(fault(number, outcome), flush=True)
    print(summary.text(), flush=True)
    if failures := summary.failures():
        sys.exit(f"failed: {'; '.join(failures)}")


if __name__ == "__main__":
    main()
