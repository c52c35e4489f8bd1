"""The reports for programs."""

import json
from collections.abc import Callable

from dstar_check.reports.github import as_github
from dstar_check.reports.junit import as_junit
from dstar_check.reports.sarif import as_sarif
from dstar_check.results import FORMAT_VERSION, Result


def as_json(results: list[Result]) -> str:
    checks = [result.to_json() for result in results]
    return json.dumps({"version": FORMAT_VERSION, "checks": checks}, allow_nan=False) + "\n"


FORMATS: dict[str, Callable[[list[Result]], str]] = {
    "json": as_json,
    "github": as_github,
    "sarif": as_sarif,
    "junit": as_junit,
}
