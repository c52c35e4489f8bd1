"""Workflow commands, which GitHub Actions shows as annotations on the lines."""

import os
from pathlib import Path

from dstar_check.reports.text import describe_finding, printable, summary
from dstar_check.results import Finding, Result

_MESSAGE = str.maketrans({"%": "%25", "\r": "%0D", "\n": "%0A"})
_PROPERTY = _MESSAGE | str.maketrans({":": "%3A", ",": "%2C"})


def as_github(results: list[Result]) -> str:
    lines = [_annotation(result, finding) for result in results for finding in result.findings]
    return "".join(f"{line}\n" for line in (*lines, summary(results)) if line)


def _annotation(result: Result, finding: Finding) -> str:
    properties: dict[str, object] = {"file": _in_workspace(finding.file)}
    if not finding.file.endswith(".ipynb"):  # its lines are those of the cells, not of the file
        properties |= {"line": finding.line, "endLine": finding.end_line}
        if finding.line == finding.end_line:
            last = max(finding.column, finding.end_column - 1)
            properties |= {"col": finding.column, "endColumn": last}
    properties["title"] = f"dstar {finding.code}" + f" in {result.derivative}" * bool(
        result.derivative
    )
    listed = ",".join(
        f"{key}={printable(str(value).translate(_PROPERTY))}" for key, value in properties.items()
    )
    return f"::{finding.severity} {listed}::{describe_finding(finding).translate(_MESSAGE)}"


def _in_workspace(file: str) -> str:
    """Annotations name files from the repository's root, wherever the step runs."""
    path, root = Path(os.path.abspath(file)), os.environ.get("GITHUB_WORKSPACE")
    return path.relative_to(root).as_posix() if root and path.is_relative_to(root) else file
