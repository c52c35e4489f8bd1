"""Running the installed checker, reading its report, and holding counts against targets."""

import difflib
import json
import re
import subprocess
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

Check = dict[str, Any]

CHECKER = str(Path(sys.executable).with_name("dstar-check"))
LINE_TARGET = 0.90
REPAIR_TARGET = 0.80


def run_checker(folder: Path, *arguments: str) -> tuple[int, dict[str, list[Check]]]:
    """The exit code of `dstar-check` in a folder, and its checks by file."""
    command = [CHECKER, "--format", "json", *arguments]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    try:
        checks = json.loads(run.stdout)["checks"]
    except ValueError:
        raise RuntimeError(f"dstar-check gave no report:\n{run.stderr}") from None
    found = defaultdict(list)
    for check in checks:
        found[check["file"]].append(check)
    return run.returncode, found


def passes(checks: list[Check], at_least: int = 1) -> bool:
    """Whether there are enough checks, and all pass."""
    return len(checks) >= at_least and all(check["status"] == "pass" for check in checks)


def first_error(checks: list[Check]) -> dict[str, Any] | None:
    """The finding that the first failed check gives as its cause."""
    findings = (each for check in checks if check["status"] == "fail" for each in check["findings"])
    return next((each for each in findings if each["severity"] == "error"), None)


def fixed_lines(checks: list[Check]) -> list[int]:
    """The lines that `--fix` says it has repaired."""
    notes = (note for check in checks for note in check.get("notes", ()))
    return [int(found[1]) for note in notes if (found := re.match(r"fixed line (\d+)", note))]


def planted_lines(right: str, wrong: str) -> set[int]:
    """The lines of `wrong` that differ from `right`. A lost line counts as its two neighbours."""
    matcher = difflib.SequenceMatcher(None, wrong.splitlines(), right.splitlines(), autojunk=False)
    lines: set[int] = set()
    for tag, start, end, _, _ in matcher.get_opcodes():
        if tag != "equal":
            lines.update(range(start + 1, end + 1) if end > start else (start, start + 1))
    return lines


class Tally:
    """How often each measure was tried, and how often it held."""

    def __init__(self) -> None:
        self.tried, self.held = Counter[str](), Counter[str]()

    def add(self, measure: str, holds: object) -> None:
        self.tried[measure] += 1
        self.held[measure] += bool(holds)

    def share(self, measure: str) -> str:
        return f"{self.held[measure]}/{self.tried[measure]}"

    def missed(self, targets: Mapping[str, float]) -> list[str]:
        """The measures that hold in less than their target share."""
        return [
            f"{measure} {self.share(measure)} is under {target:.0%}"
            for measure, target in targets.items()
            if self.held[measure] < target * self.tried[measure]
        ]

    def enforce(self, targets: Mapping[str, float]) -> None:
        """Exit with an error where a target is missed, or nothing was measured."""
        if not self.tried:
            sys.exit("no cases")
        if missed := self.missed(targets):
            sys.exit("missed: " + "; ".join(missed))
