"""How often `dstar-check` is right about the cases in `corpus/`, or in the folder given.

Each NAME.py is right, and NAME.faults.json lists one-line edits that make it wrong. The exit code
is 1 where a target is missed.
"""

import json
import sys
import tempfile
from pathlib import Path

from scoring import LINE_TARGET, REPAIR_TARGET, Tally, first_error, passes, run_checker

TARGETS = {
    "right files pass": 1.0,
    "faults caught": 1.0,
    "faults blamed on the planted line": LINE_TARGET,
    "faults with a safe fix": REPAIR_TARGET,
}


def main() -> None:
    corpus = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("corpus")
    (_, right), lines, tally = run_checker(corpus), {}, Tally()
    with tempfile.TemporaryDirectory() as folder:
        for file in sorted(corpus.glob("*.py")):
            tally.add("right files pass", passes(right[file.name]))
            if not passes(right[file.name]):
                print(f"{file.name}: right, but does not pass")
            text = file.read_text()
            faults = json.loads(file.with_suffix(".faults.json").read_text())
            for number, fault in enumerate(faults):
                path = Path(folder, f"{file.stem}_{number}.py")
                path.write_text(text.replace(fault["right"], fault["wrong"]))
                lines[path.name] = text.count("\n", 0, text.index(fault["right"])) + 1
        _, wrong = run_checker(Path(folder))
    for name, line in lines.items():
        error = first_error(wrong[name])
        fix = error and error["fix"]
        tally.add("faults caught", error)
        tally.add("faults blamed on the planted line", error and error["line"] == line)
        tally.add("faults with a safe fix", fix and fix.get("safe", True))
        if not error:
            print(f"{name}: not caught")
    for measure in TARGETS:
        print(tally.share(measure), measure)
    tally.enforce(TARGETS)


if __name__ == "__main__":
    main()
