"""What the checks of a run report, as lines of JSON in a file that outlasts any crash."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path

from dstar_check.results import Result

RANK = {"fail": 0, "pass": 1, "inconclusive": 2, "error": 3}


@dataclass
class Events:
    kinds: set[str] = field(default_factory=set)
    results: list[Result] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)  # of the user's files, as they ran


def send(descriptor: int, event: str, **fields: object) -> None:
    os.write(descriptor, (json.dumps({"event": event, **fields}) + "\n").encode())


def read(path: Path) -> Events:
    """A later result replaces an earlier one of the same number."""
    events, latest = Events(), {}
    for line in (each for each in path.read_text("utf-8").splitlines() if each.endswith("}")):
        event = json.loads(line)
        events.kinds.add(event["event"])
        events.notes += event.get("notes", [])
        events.digests |= event.get("digests", {})
        if "result" in event:
            latest[event["number"]] = Result.from_json(event["result"])
    events.results = merged(list(latest.values()))
    return events


def merged(results: list[Result]) -> list[Result]:
    """One for each pair, by file and line."""
    best: dict[object, Result] = {}
    for each in sorted(results, key=lambda result: RANK[result.status]):
        best.setdefault((each.file, each.line, each.function, each.derivative), each)
    return sorted(best.values(), key=lambda each: (each.file, each.line))
