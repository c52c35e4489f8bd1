"""SARIF 2.1.0, for code scanning."""

import hashlib
import json
import linecache
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from dstar_check.codes import Code, Effect
from dstar_check.reports.text import describe_finding
from dstar_check.results import Finding, Fix, Result
from dstar_check.version import installed_version
from dstar_core.errors import Span

SCHEMA = (
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"
)
_LINK = re.compile(r"\[([^]]+)\]\([^)]+\)")  # to another page of the docs


def as_sarif(results: list[Result], get_line: Callable[[str, int], str] = linecache.getline) -> str:
    findings = [finding for result in results for finding in result.findings]
    codes = sorted({finding.code for finding in findings})
    rules = [_rule(Code.named(code)) for code in codes]
    run = {
        "tool": {"driver": {"name": "dstar", "version": installed_version(), "rules": rules}},
        "columnKind": "unicodeCodePoints",
        "results": [
            _result(each) | {"ruleIndex": codes.index(each.code), "partialFingerprints": prints}
            for each, prints in zip(findings, _fingerprints(results, get_line), strict=True)
        ],
    }
    return json.dumps({"$schema": SCHEMA, "version": "2.1.0", "runs": [run]}, indent=2) + "\n"


def _fingerprints(
    results: list[Result], get_line: Callable[[str, int], str]
) -> Iterator[dict[str, str]]:
    """What a viewer knows each finding by in later runs, under the key that GitHub reads.

    Line numbers and spacing are left out, and so is the message, whose values vary with the seed.
    """
    seen = Counter[str]()
    for result in results:
        for finding in result.findings:
            text = "".join(get_line(finding.file, finding.line).split())
            identity = [finding.file, result.function, result.derivative, finding.code, text]
            digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:16]
            seen[digest] += 1
            yield {"primaryLocationLineHash": f"{digest}:{seen[digest]}"}


def _rule(code: Code) -> dict[str, object]:
    explanation = _LINK.sub(r"\1", code.explanation)
    is_error = code.effect in (Effect.FAILS, Effect.NO_CHECK)
    return {
        "id": code,
        "shortDescription": _text(code.summary),
        "fullDescription": _text(explanation),
        "help": _text(explanation),
        "defaultConfiguration": {"level": "error" if is_error else "warning"},
    }


def _result(finding: Finding) -> dict[str, object]:
    result: dict[str, object] = {
        "ruleId": finding.code,
        "level": finding.severity,
        "message": _text(describe_finding(finding)),
        "locations": [_location(finding.span)],
        "relatedLocations": [
            _location(each) | {"id": number, "message": _text(each.message)}
            for number, each in enumerate(finding.related)
        ],
    }
    # Viewers apply a fix with one click, so an unsafe one is only described, in the message.
    if (fix := finding.fix) and fix.safe and fix.edits and all(map(_is_in_file, fix.edits)):
        return result | {"fixes": [_fix(fix)]}
    return result


def _fix(fix: Fix) -> dict[str, object]:
    replacements: dict[str, list[Any]] = {}
    for edit in fix.edits:
        replacement = {"deletedRegion": _region(edit), "insertedContent": {"text": edit.text}}
        replacements.setdefault(edit.file, []).append(replacement)
    changes = [
        {"artifactLocation": _artifact(file), "replacements": each}
        for file, each in replacements.items()
    ]
    return {"description": _text(fix.description), "artifactChanges": changes}


def _text(text: str) -> dict[str, str]:
    """A single brace would start a placeholder."""
    return {"text": text.replace("{", "{{").replace("}", "}}")}


def _is_in_file(span: Span) -> bool:
    """A notebook's lines are those of its cells, not of the file."""
    return not span.file.endswith(".ipynb")


def _location(span: Span) -> dict[str, object]:
    region = _region(span) if _is_in_file(span) else {"startLine": 1}
    return {"physicalLocation": {"artifactLocation": _artifact(span.file), "region": region}}


def _artifact(file: str) -> dict[str, str]:
    return {"uri": Path(file).as_uri() if os.path.isabs(file) else quote(os.fsencode(file))}


def _region(span: Span) -> dict[str, int]:
    return {
        "startLine": span.line,
        "startColumn": span.column,
        "endLine": span.end_line,
        "endColumn": span.end_column,
    }
