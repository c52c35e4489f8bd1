"""Judge `dstar-check --fix` on random piecewise functions, each right and with one planted slip.

The exit code is 1 unless there is no false alarm and no harmful edit, and 99% of the slips that
change a value are caught. The file case_S_N.py comes back with `--seed S --only N`.
"""

import argparse
import os
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from ..scoring import Tally
from .judging import Outcome, judge_batch

TARGETS = {"no false alarm": 1.0, "harmless": 1.0, "caught": 0.99}
OFFENCES = {"no false alarm": "false alarm", "harmless": "harmful edit", "caught": "missed"}
# Enough cases for one run of the checker to make its start-up small.
BATCH = 20


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.trust", description=__doc__)
    parser.add_argument("--count", type=int, default=2000, help="functions to draw")
    parser.add_argument("--seed", type=int, default=0, help="for the cases and for the checker")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="batches at a time")
    parser.add_argument("--only", type=int, nargs="+", metavar="N", help="draw just these cases")
    parser.add_argument(
        "--keep",
        type=Path,
        metavar="FOLDER",
        help="write the offending files here, or all under --only; NAME.fixed is after --fix",
    )
    return parser.parse_args()


def keep(outcome: Outcome, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / outcome.name).write_text(outcome.before)
    if outcome.after != outcome.before:
        (folder / outcome.name).with_suffix(".fixed").write_text(outcome.after)


def report(outcomes: list[Outcome]) -> Tally:
    """Print the counts, by kind of slip and in all."""
    total, kinds = Tally(), defaultdict[str, Tally](Tally)
    for outcome in outcomes:
        for measure, holds in outcome.measures.items():
            total.add(measure, holds)
            if outcome.kind:
                kinds[outcome.kind].add(measure, holds)
    shares = ("caught", "on the line", "repaired")
    row = "{:24}{:>8}{:>8}{:>13}{:>10}{:>9}".format
    print("\n" + row("slip", "changes", *shares, "harmful"))
    for kind, tally in sorted(kinds.items()):
        harmful = tally.tried["harmless"] - tally.held["harmless"]
        print(row(kind, tally.tried["caught"], *(tally.held[each] for each in shares), harmful))
    effects = Counter(outcome.effect for outcome in outcomes)
    print(f"\n{effects[None]} functions")
    print(f"{effects['changed']} slips that change a value")
    print(f"{effects['same']} slips that change none, and {effects['close']} too slight to judge")
    for measure in shares:
        print(total.share(measure), measure)
    for measure in ("no false alarm", "harmless"):
        print(f"{total.tried[measure] - total.held[measure]} {OFFENCES[measure]}s")
    return total


def main() -> None:
    given = options()
    indices = given.only or list(range(given.count))
    batches = [indices[start : start + BATCH] for start in range(0, len(indices), BATCH)]
    outcomes = []
    with ProcessPoolExecutor(given.jobs) as pool:
        for batch in pool.map(partial(judge_batch, given.seed), batches):
            outcomes += batch
            for outcome in batch:
                offences = [OFFENCES[m] for m in TARGETS if not outcome.measures.get(m, True)]
                if offences:
                    subject = f"{outcome.name} ({outcome.kind or 'right'})"
                    print(f"{subject}: {', '.join(offences)}: {outcome.summary[:120]}", flush=True)
                if given.keep and (offences or given.only):
                    keep(outcome, given.keep)
    report(outcomes).enforce(TARGETS)


if __name__ == "__main__":
    main()
