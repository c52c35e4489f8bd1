"""Verdicts of `dstar-check --discover` and `dstar-run` on real packages, with no marks.

The pairs are listed in pairs.toml. The exit code is 1 if under 80% of them get a true verdict,
if any check fails but those of the wrong pairs, or if differences do not confirm a wrong pair.
"""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.packages.judging import false_alarms, verdicts
from benchmarks.packages.runs import (
    HERE,
    Run,
    checks_of,
    listed_runs,
    new_environment,
    output_of,
    require_pins,
)
from benchmarks.scoring import Tally

TARGET = 0.8
WRONG_BY = 1e-2  # of the largest entry: far above the error of a central difference
RIGHT_WITHIN = 1e-5  # what is left of that error in a second derivative


def confirm(runs: list[Run], python: str) -> None:
    gaps = json.loads(output_of(python, HERE / "confirmations.py"))
    for name, gap in gaps["controls"].items():
        if not gap < RIGHT_WITHIN:
            sys.exit(f"differences disagree with the right pair {name}")
    for pair in (pair for run in runs for pair in run.wrong):
        if not gaps["faults"].get(pair, 0) > WRONG_BY:
            sys.exit(f"differences do not confirm that {pair} is wrong")


def score(runs: list[Run], python: str, scratch: Path) -> None:
    tally, alarms = Tally(), 0
    for run in runs:
        checks = checks_of(run, python, Path(tempfile.mkdtemp(dir=scratch)))
        for verdict in verdicts(run, checks):
            for measure in (run.package, "all", *["wrong pairs"] * (not verdict.is_right)):
                tally.add(measure, verdict.is_true)
            if not (verdict.is_true and verdict.is_right):
                label = "right" if verdict.is_right else "wrong"
                outcome = "caught" if verdict.is_true else f"missed ({verdict.status})"
                print(f"{run.name}: {verdict.pair}: {label}, {outcome}", flush=True)
        for check in false_alarms(run, checks):
            alarms += 1
            print(f"FALSE ALARM: {check['derivative']}, {check['file']}:{check['line']}")
    measures = (*dict.fromkeys(run.package for run in runs), "wrong pairs", "all")
    print("true verdicts:", ", ".join(f"{each} {tally.share(each)}" for each in measures))
    print("false alarms:", alarms)
    tally.enforce({"all": TARGET})
    sys.exit(bool(alarms))


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.packages",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--python", metavar="PATH", help="one that has requirements.txt installed")
    parser.add_argument("--only", default="", metavar="TEXT", help="runs whose name holds this")
    options = parser.parse_args()
    if not (runs := [each for each in listed_runs() if options.only in each.name]):
        parser.error(f"no run has {options.only!r} in its name")
    with tempfile.TemporaryDirectory() as folder:
        python = options.python or new_environment(Path(folder, "environment"))
        python = str(Path(shutil.which(python) or parser.error(f"cannot run {python}")).absolute())
        require_pins(python)
        confirm(runs, python)
        score(runs, python, Path(folder))


if __name__ == "__main__":
    main()
