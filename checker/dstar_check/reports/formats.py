"""The reports for programs."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from dstar_check.reports.github import as_github
from dstar_check.reports.junit import as_junit
from dstar_check.reports.sarif import as_sarif
from dstar_check.results import FORMAT_VERSION, Result


def as_json(results: list[Result], edited: Sequence[str] | None = None) -> str:
    """`edited` is given under `--fix` only."""
    checks = [result.to_json() for result in results]
    report: dict[str, Any] = {"version": FORMAT_VERSION, "checks": checks}
    if edited is not None:
        report["edited"] = list(edited)
    return json.dumps(report, allow_nan=False) + "\n"


FORMATS: dict[str, Callable[[list[Result]], str]] = {
    "json": as_json,
    "github": as_github,
    "sarif": as_sarif,
    "junit": as_junit,
}
