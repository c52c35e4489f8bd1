"""The report for people, in the manner of a compiler."""

import linecache
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from dstar_check.codes import Code
from dstar_check.results import CheckEvidence, Finding, Fix, Result, StageScore
from dstar_core.errors import Span

GetLine = Callable[[str, int], str]
MOST_LINES, MOST_NUMBERS, MOST_NAMES = 6, 12, 4
LEFT_ALONE = "`--fix` leaves it alone unless you add `--unsafe-fixes`"
WIDEST_OBJECT = 160  # characters
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_OWN_COLOUR = re.compile(r"(\x1b\[(?:1;3[123]|0)m)")
_COLOURS = {
    "error": 31,
    "fail": 31,
    "wrong": 31,
    "warning": 33,
    "inconclusive": 33,
    "pass": 32,
    "right": 32,
}


class Renderer:
    def __init__(self, get_line: GetLine = linecache.getline, colour: bool = False) -> None:
        self.get_line, self.colour = get_line, colour

    def _painted(self, text: str, kind: str) -> str:
        return (
            f"\x1b[1;{_COLOURS[kind]}m{text}\x1b[0m" if self.colour and kind in _COLOURS else text
        )

    def check(self, result: Result) -> str:
        lines = []
        if result.derivative:
            own = result.derivative == result.function != "<lambda>"
            what = "returns its own derivative" if own else f"against {result.function}"
            status = self._painted(result.status, result.status)
            what += _guesses(result.evidence)
            lines.append(f"{result.file}:{result.line}: {status}: {result.derivative} {what}")
        lines += [f"  note: {note}" for note in result.notes]
        if result.stages:
            lines += ["", *self._stages(result.stages)]
        for finding in result.findings:
            lines += [""] * bool(lines) + list(self.finding(finding))
        return "\n".join(map(self._printable, lines)) + "\n"

    def _printable(self, line: str) -> str:
        parts = _OWN_COLOUR.split(line) if self.colour else [line]
        return "".join(part if n % 2 else printable(part) for n, part in enumerate(parts))

    def finding(self, finding: Finding) -> Iterator[str]:
        label = self._painted(f"{finding.severity}[{finding.code}]", finding.severity)
        yield f"{finding.file}:{finding.line}:{finding.column}: {label}: {finding.message}"
        margin = " " * (len(str(finding.end_line)) + 2)
        yield from self._excerpt(finding.span, len(margin), finding.severity)
        if finding.entries:
            rows = [("", "expected", "found")]
            rows += [
                (each.name, *told_apart(each.expected, each.found)) for each in finding.entries
            ]
            yield from (f"{margin} | {row}" for row in _table(rows, "<>>"))
        if finding.inputs:
            values = ", ".join(f"{name}={brief(value)}" for name, value in finding.inputs.items())
            yield f"{margin} = at {values}"
        for each in finding.related:
            place = f"line {each.line}" if each.file == finding.file else f"{each.file}:{each.line}"
            yield f"{margin} = {place}: {each.message}"
        yield from (f"{margin} = note: {note}" for note in finding.notes)
        if finding.fix and finding.fix.safe:
            yield f"{margin} = fix: {fix_phrase(finding.fix)}"
        elif finding.fix:
            yield f"{margin} = {self._painted('unsafe fix', 'warning')}: {fix_phrase(finding.fix)}"
            yield f"{margin} = risk: {risk_of(finding.fix)}"
            yield f"{margin} = note: {LEFT_ALONE}"

    def _excerpt(self, span: Span, margin: int, severity: str) -> Iterator[str]:
        for number in range(span.line, min(span.end_line, span.line + MOST_LINES - 1) + 1):
            line = self.get_line(span.file, number).rstrip()
            if not line:
                continue
            is_point = (span.line, span.column) == (span.end_line, span.end_column)
            indentation = len(line) - len(line.lstrip())
            start = span.column - 1 if number == span.line and not is_point else indentation
            end = span.end_column - 1 if number == span.end_line and not is_point else len(line)
            left, right = _width(line[:start]), _width(line[:end])
            yield f"{number:>{margin}} | {line.expandtabs(4)}"
            carets = self._painted("^" * max(right - left, 1), severity)
            yield f"{'':>{margin}} | {' ' * left}{carets}"

    def _stages(self, stages: list[StageScore]) -> Iterator[str]:
        rows = [("line", "stage", "is", "expected", "found", "error", "")]
        for each in stages:
            scores = (
                ("", "", "")
                if each.error is None
                else (f"{each.expected:.6g}", f"{each.found:.6g}", f"{each.error:.1e}")
            )
            status = self._painted(each.status, each.status)
            rows.append((str(each.span.line), each.name, each.meaning or "", *scores, status))
        return (f"  {row}" for row in _table(rows, "><<>>><"))

    def report(self, results: list[Result], edited: Sequence[str] = ()) -> str:
        blocks = [self.check(result) for result in results]
        spaced = [block + "\n" * (block.count("\n") > 1) for block in blocks]
        return "".join(spaced) + list_edited(edited) + summary(results) + "\n" * bool(results)


def _guesses(evidence: CheckEvidence | None) -> str:
    if not evidence or evidence.origin != "guessed":
        return ""
    names = ", ".join(evidence.guessed[:MOST_NAMES])
    if more := len(evidence.guessed[MOST_NAMES:]):
        names += f" and {more} more"
    return f" (guessed inputs: {names})" if names else " (guessed inputs)"


def fix_phrase(fix: Fix) -> str:
    """The description, as part of a sentence."""
    return fix.description[:1].lower() + fix.description[1:]


def risk_of(fix: Fix) -> str:
    return fix.risk or "it may not be what you meant"


def list_edited(files: Sequence[str]) -> str:
    return "".join(f"edited {printable(file)}\n" for file in files)


def summary(results: list[Result]) -> str:
    counts = Counter(result.status for result in results)
    words = {
        "pass": "passed",
        "fail": "failed",
        "inconclusive": "inconclusive",
        "error": "not checked",
    }
    text = ", ".join(f"{counts[key]} {word}" for key, word in words.items() if counts[key])
    offers = [offer for result in results if (offer := _offered_fixes(result))]
    if safe := sum(any(fix.safe for fix in offer) for offer in offers):
        text += f"; `--fix` repairs {safe}"
    if unsafe := len(offers) - safe:
        fixes = "fix needs" if unsafe == 1 else "fixes need"
        text += f"; {unsafe} unsafe {fixes} `--fix --unsafe-fixes`"
    return text


def _offered_fixes(result: Result) -> list[Fix]:
    """Those that `--fix` could still make."""
    if result.status != "fail" or any(each.code == Code.CANNOT_WRITE for each in result.findings):
        return []
    return [each.fix for each in result.findings if each.fix]


def describe_finding(finding: Finding) -> str:
    """The message and its details, for formats that show the place themselves."""
    _, *details = Renderer(lambda file, line: "").finding(finding)
    return printable("\n".join([finding.message, *(each.lstrip()[2:] for each in details)]))


def render_check(result: Result) -> str:
    return Renderer().check(result)


def _table(rows: list[Any], alignments: str) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, alignments, widths, strict=True)
        yield "  ".join(f"{cell:{align}{width}}" for cell, align, width in cells).rstrip()


def told_apart(a: float, b: float) -> tuple[str, str]:
    digits = next((n for n in range(6, 17) if f"{a:.{n - 1}g}" != f"{b:.{n - 1}g}"), 17)
    return f"{a + 0.0:.{digits}g}", f"{b + 0.0:.{digits}g}"


def brief(value: object) -> str:
    if isinstance(value, dict):
        items = [f"{key}: {brief(each)}" for key, each in list(value.items())[:6]]
        while len(", ".join(items)) > WIDEST_OBJECT:
            items.pop()
        return "{" + ", ".join(items + ["..."] * (len(items) < len(value))) + "}"
    if not isinstance(value, list):
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    nested = bool(value) and isinstance(value[0], list)
    shown = value[: max(1, MOST_NUMBERS // max(len(value[0]), 1)) if nested else MOST_NUMBERS]
    return "[" + ", ".join(map(brief, shown)) + ", ..." * (len(shown) < len(value)) + "]"


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(each) else 1 + (unicodedata.east_asian_width(each) in "WF")
        for each in text.expandtabs(4)
    )


def printable(text: str) -> str:
    """With escapes for the characters that a terminal would obey, or that XML forbids."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text.replace("\f", " "))
