"""Verdicts and repairs of `dstar-check` on the model-written, model-labelled cases in `field/`.

Each NAME.py is right. Its entry in cases.json gives:
  how     "marks", or "discover" where the pairs are unmarked
  pairs   the checks that must pass; 0 where any verdict will do, so long as nothing is edited
  probe   an expression on which a repaired file must agree with the right one
  faults  edits that make it wrong; "says" is a pattern that the first error must match
The exit code is 1 where a target is missed.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scoring import LINE_TARGET, REPAIR_TARGET, Tally, first_error, planted_lines, run_checker

FIELD = Path(__file__).with_name("field")
TARGETS = {
    "right passes": 1.0,
    "caught": 1.0,
    "harmless": 1.0,
    "line named": LINE_TARGET,
    "repaired": REPAIR_TARGET,
}
PROBE = """
import json, runpy, sys
import numpy as np
names = {"np": np} | runpy.run_path(sys.argv[1])
print(json.dumps(np.ravel(eval(sys.argv[2], names)).astype(complex).view(float).tolist()))
"""

# The subject, the measure, and whether it holds.
Score = tuple[str, str, bool]


def probe(path: Path, expression: str) -> list[float] | None:
    """The expression's value, in a process of its own, or None where it raises."""
    command = [sys.executable, "-c", PROBE, str(path), expression]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    return None if run.returncode else json.loads(run.stdout.splitlines()[-1])


def agrees(found: list[float] | None, expected: list[float]) -> bool:
    if found is None or len(found) != len(expected):
        return False
    return np.allclose(found, expected, rtol=1e-6, atol=1e-9)


def score(path: Path, case: dict[str, Any], seed: int) -> Iterator[Score]:
    """Judge the right file and each of its faults, writing them to `path` in turn."""
    right = (FIELD / path.name).read_text()
    flags = [path.name, "--seed", str(seed), *(["--discover"] if case["how"] == "discover" else [])]
    path.write_text(right)
    code, checks = run_checker(path.parent, *flags, "--fix")
    untouched = path.read_text() == right
    yield path.stem, "harmless", untouched
    if case["pairs"]:
        passed = sum(check["status"] == "pass" for check in checks[path.name])
        yield path.stem, "right passes", untouched and code == 0 and passed >= case["pairs"]
    if not case["faults"]:
        return
    path.write_text(right)
    expected = probe(path, case["probe"])
    if expected is None:
        raise RuntimeError(f"{path.name} does not run: is the dependency group `field` installed?")
    for fault in case["faults"]:
        subject = f"{path.stem} ({fault['kind']})"
        wrong = right.replace(fault["right"], fault["wrong"])
        path.write_text(wrong)
        if agrees(probe(path, case["probe"]), expected):
            raise RuntimeError(f"{subject}: the probe does not show the fault")
        code, checks = run_checker(path.parent, *flags)
        error = first_error(checks[path.name])
        yield subject, "caught", code == 1 and error is not None
        named = error is not None and error["line"] in planted_lines(right, wrong)
        says = error is not None and re.search(fault.get("says", ""), error["message"])
        yield subject, "line named", named and bool(says)
        run_checker(path.parent, *flags, "--fix")
        edited = path.read_text() != wrong
        repaired = edited and agrees(probe(path, case["probe"]), expected)
        yield subject, "harmless", repaired or not edited
        yield subject, "repaired", repaired


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0, help="the checker's seed")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="cases at a time")
    parser.add_argument("--only", default="", metavar="TEXT", help="cases whose name holds this")
    parser.add_argument("--without", nargs="*", default=[], help="cases whose name starts so")
    options = parser.parse_args()
    cases, tally = json.loads((FIELD / "cases.json").read_text()), Tally()

    def scores(name: str) -> list[Score]:
        with tempfile.TemporaryDirectory() as folder:
            return list(score(Path(folder, f"{name}.py"), cases[name], options.seed))

    with ThreadPoolExecutor(options.jobs) as pool:
        names = [n for n in cases if options.only in n and not n.startswith((*options.without,))]
        for found in pool.map(scores, names):
            for subject, measure, holds in found:
                tally.add(measure, holds)
                if not holds:
                    print(f"{subject}: misses '{measure}'", flush=True)
    print(", ".join(f"{measure} {tally.share(measure)}" for measure in TARGETS))
    tally.enforce(TARGETS)


if __name__ == "__main__":
    main()
