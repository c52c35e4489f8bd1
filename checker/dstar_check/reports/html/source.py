"""The source of a check, with each stage marked."""

import ast
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from dstar_check.codes import Code
from dstar_check.reports.html.markup import Content, Markup, badge, tag
from dstar_check.results import UNCERTAIN, Finding, Result, StageScore
from dstar_core.errors import DstarError
from dstar_core.source.text import split_lines

LONGEST = 150  # lines of a function that are shown whole
NEARBY = 3


class Sources:
    """Each file is read and parsed once."""

    def __init__(self, get_text: Callable[[str], str]) -> None:
        self.get_text = get_text
        self._files: dict[str, tuple[list[str], list[range]]] = {}

    def _read(self, file: str) -> tuple[list[str], list[range]]:
        if file not in self._files:
            text, functions = "", []
            with suppress(
                DstarError, OSError, LookupError, SyntaxError, ValueError, RecursionError
            ):
                text = self.get_text(file) or ""
                functions = [
                    range(node.lineno, (node.end_lineno or node.lineno) + 1)
                    for node in ast.walk(ast.parse(text))
                    if isinstance(node, ast.FunctionDef)
                ]
            self._files[file] = [line.rstrip() for line in split_lines(text)], functions
        return self._files[file]

    def around(self, file: str, marked: set[int]) -> dict[int, str]:
        """The functions that hold the marked lines; else the lines beside them."""
        lines, functions = self._read(file)
        numbers: set[int] = set()
        for line in marked:
            holders = (each for each in functions if line in each and len(each) <= LONGEST)
            shown = min(holders, key=len, default=range(line - NEARBY, line + NEARBY + 1))
            numbers.update(shown)
        return {n: lines[n - 1] for n in sorted(numbers) if 0 < n <= len(lines)}


def _blame(finding: Finding) -> str | None:
    """What a finding says of the statement at which it points."""
    if finding.severity != "error" or not (finding.stage or finding.code == Code.WRONG_STAGE):
        return None
    return "suspect" if UNCERTAIN in finding.message else "wrong"


def marked_stages(result: Result) -> list[StageScore]:
    """A blamed stage is wrong, even where nothing could be paired with it."""
    stages = list(result.stages)
    for finding in result.findings:
        if not (status := _blame(finding)):
            continue
        name = finding.stage or "result"
        own = [
            (stage.span.line, i)
            for i, stage in enumerate(stages)
            if stage.span.file == finding.file
            and stage.span.line <= finding.line
            and stage.name == name
            and (stage.span.line == finding.line or stage.status != "right")
        ]
        if not own:
            stages.append(StageScore(name, finding.span, status))
        elif stages[at := max(own)[1]].status != "wrong":
            stages[at] = replace(stages[at], status=status, error=None)
    return stages


def describe(stage: StageScore) -> str:
    words = [stage.status]
    if stage.meaning and stage.meaning != stage.name:
        words.append(f"should be {stage.meaning}" if stage.status == "wrong" else stage.meaning)
    if stage.error is not None:
        words.append(f"error {stage.error:.2g}")
    return ", ".join(words)


def listings(result: Result, stages: list[StageScore], sources: Sources) -> Iterator[Markup]:
    marked: dict[str, set[int]] = defaultdict(set)
    if result.derivative:
        marked[result.file].add(result.line)
    spans = [finding.span for finding in result.findings] + [stage.span for stage in stages]
    for span in spans + [stage.origin for stage in stages if stage.origin]:
        marked[span.file].add(span.line)
    at_line = defaultdict(list)
    for stage in stages:
        at_line[stage.span.file, stage.span.line].append(stage)
    for file, numbers in marked.items():
        rows: list[Markup] = []
        lines = sources.around(file, numbers)
        for number, text in lines.items():
            findings = [f for f in result.findings if f.file == file]
            findings = [f for f in findings if f.line <= number <= f.end_line]
            gap = bool(rows) and number - 1 not in lines
            rows.append(_row(number, text, at_line[file, number], findings, gap))
        if rows:
            table = tag("table", "source", tag("caption", "", file), rows)
            yield tag("div", "scroll listing", table)


def _row(
    number: int, text: str, stages: list[StageScore], findings: list[Finding], gap: bool
) -> Markup:
    code: Content = text
    notes: list[Content] = []
    for stage in stages:
        notes.append(tag("div", "", badge(stage.status, stage.name), " ", describe(stage)))
    if findings:
        first = findings[0]
        start = first.column - 1 if number == first.line else len(text) - len(text.lstrip())
        end = first.end_column - 1 if number == first.end_line else len(text)
        if start < end:
            code = [text[:start], tag("mark", "", text[start:end]), text[end:]]
        if not stages and number == first.line:
            notes.append(badge(first.severity, first.code))
    blamed = any(finding.severity == "error" for finding in findings)
    cells = tag("td", "number", str(number)), tag("td", "code", code), tag("td", "marks", notes)
    return tag("tr", " ".join(["blamed"] * blamed + ["gap"] * gap), cells)
