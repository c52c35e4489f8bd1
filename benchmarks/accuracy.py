"""How often `dstar-check` is right about the cases in `corpus/`, or in the folder given.

Each NAME.py is right, and NAME.faults.json lists one-line edits that make it wrong.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any


def checks_by_file(folder: Path) -> dict[str, list[Any]]:
    command = [Path(sys.executable).with_name("dstar-check"), "--format", "json"]
    report = subprocess.run(command, cwd=folder, capture_output=True, check=False).stdout
    found = defaultdict(list)
    for check in json.loads(report)["checks"]:
        found[check["file"]].append(check)
    return found


def main() -> None:
    corpus = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("corpus")
    right, lines, counts = checks_by_file(corpus), {}, Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        for name in right:
            text = (corpus / name).read_text()
            faults = json.loads((corpus / name).with_suffix(".faults.json").read_text())
            for number, fault in enumerate(faults):
                path = Path(folder, name.replace(".py", f"_{number}.py"))
                path.write_text(text.replace(fault["right"], fault["wrong"]))
                lines[path.name] = text.count("\n", 0, text.index(fault["right"])) + 1
        wrong = checks_by_file(Path(folder))
    for name, line in lines.items():
        failed = [check["findings"][0] for check in wrong[name] if check["status"] == "fail"]
        counts["caught"] += bool(failed)
        counts["blamed on the planted line"] += bool(failed) and failed[0]["line"] == line
        counts["with a verified fix"] += bool(failed and failed[0]["fix"])
    alarms = sum(any(each["status"] != "pass" for each in checks) for checks in right.values())
    print(f"{alarms} of {len(right)} right files do not pass")
    for what, count in counts.items():
        print(f"{count} of {len(lines)} faults {what}")


if __name__ == "__main__":
    main()
