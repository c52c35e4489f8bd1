"""What a check finds: plain data, the same in Python, in JSON and in the editor."""

import math
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from dstar_check.codes import Code
from dstar_core.errors import DstarError, MarkError, Span

FORMAT_VERSION = 1
SEEN_IN_A_RUN = "seen in a run"


class FindingError(DstarError):
    """An error that is reported as a finding with this code."""

    def __init__(self, code: Code, message: str, span: Span | None = None) -> None:
        super().__init__(message, span)
        self.code = code


def code_of(error: DstarError, otherwise: Code) -> Code:
    if isinstance(error, FindingError):
        return error.code
    return Code.BAD_MARK if isinstance(error, MarkError) else otherwise


class Record:
    """Fields can be read as attributes, or by key as in the JSON."""

    def __getitem__(self, key: str) -> Any:
        return getattr(self, key)


@dataclass(frozen=True)
class Edit(Span):
    """New text for a span."""

    text: str


@dataclass
class Fix(Record):
    """Edits with which the derivative has passed at fresh points.

    `--fix` applies the safe ones. An unsafe one says in `risk` what a person should look at.
    """

    description: str
    edits: list[Edit]
    safe: bool = True
    risk: str | None = None
    generated: bool = False  # it writes generated code, and is no small edit


@dataclass
class Entry(Record):
    name: str
    expected: float
    found: float


@dataclass(frozen=True)
class Related(Span):
    message: str


# In the message of a finding that stands at the likeliest of several statements.
UNCERTAIN = "the line is not certain"


@dataclass
class Finding(Record):
    code: Code
    severity: str
    message: str
    file: str
    line: int
    column: int
    end_line: int
    end_column: int
    stage: str | None = None
    inputs: dict[str, Any] | None = None
    fix: Fix | None = None
    entries: list[Entry] = field(default_factory=list)  # the worst of the wrong ones
    notes: list[str] = field(default_factory=list)
    related: list[Related] = field(default_factory=list)

    @classmethod
    def at(
        cls, span: Span, code: Code, message: str, severity: str = "error", **more: Any
    ) -> "Finding":
        place = span.file, span.line, span.column, span.end_line, span.end_column
        return cls(code, severity, message, *place, **more)

    @property
    def span(self) -> Span:
        return Span(self.file, self.line, self.column, self.end_line, self.end_column)


@dataclass
class StageScore(Record):
    """One intermediate of a derivative, held against what it should be."""

    name: str
    span: Span
    status: str  # "right", "wrong" or "unpaired"
    meaning: str | None = None
    origin: Span | None = None  # the value that it differentiates
    expected: float | None = None
    found: float | None = None
    error: float | None = None
    uses: list[str] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)  # a few, with their signs; the worst first


@dataclass
class Cell(Entry):
    """One entry of a heat map, or the worst of a block of them."""

    error: float  # relative
    status: str  # "right", "wrong" or "unchecked"


@dataclass
class StepScore(Record):
    """The relative error against the central difference at one step."""

    size: float  # as a share of the input's scale
    error: float  # of the hand-written derivative
    reference: float | None = None  # of the generated one, where the hand-written one is wrong


@dataclass
class Pictures(Record):
    """What the HTML report draws of one part of a derivative, at one point."""

    part: str
    rows: list[str]
    columns: list[str]
    cells: list[list[Cell]]
    compared: int
    wrong: int
    along_directions: bool = False  # the counts are then of products, not of entries
    subject: str = ""  # the entries that the steps are for
    steps: list[StepScore] = field(default_factory=list)


@dataclass
class CheckEvidence(Record):
    """What a verdict rests on. Inputs are named by parameter, or by a path such as `self.k`."""

    points: int  # at which the derivative was compared with a reference
    origin: str  # of the inputs: "declared", "seen in a run", or "guessed" if dstar guessed any
    guessed: list[str] = field(default_factory=list)  # the inputs that were guessed
    varied: list[str] = field(default_factory=list)  # defaults, flags and attributes
    fixed: list[str] = field(default_factory=list)  # the inputs that had one value throughout
    unreached: list[Related] = field(default_factory=list)  # pieces that no point lay in


@dataclass
class Discovery(Record):
    """How the text names a pair that has no mark. Only the editor asks for this."""

    function: str
    derivative: str
    file: str
    line: int  # of the call or the definition that suggests it
    marks: list[Edit] = field(default_factory=list)  # untried alternatives, the fullest first


@dataclass
class Result(Record):
    file: str
    line: int
    function: str | None
    derivative: str | None
    status: str  # "pass", "fail", "inconclusive" or "error"
    oracles: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    stages: list[StageScore] = field(default_factory=list)
    pictures: Pictures | None = None
    evidence: CheckEvidence | None = None  # None where no check could be made
    discovery: Discovery | None = None

    @classmethod
    def error(cls, span: Span, code: Code, message: str) -> "Result":
        """A file or a mark that cannot be checked at all."""
        return cls(span.file, span.line, None, None, "error", [], [Finding.at(span, code, message)])

    def to_json(self) -> dict[str, Any]:
        data: dict[str, Any] = _plain(asdict(self))
        for name in ("pictures", "discovery"):
            if data[name] is None:
                del data[name]
        return data

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Result":
        return _build(cls, data)  # type: ignore[no-any-return]


_PARTS: dict[str, Any] = {
    "findings": Finding,
    "stages": StageScore,
    "fix": Fix,
    "edits": Edit,
    "entries": Entry,
    "related": Related,
    "span": Span,
    "origin": Span,
    "pictures": Pictures,
    "cells": Cell,
    "steps": StepScore,
    "evidence": CheckEvidence,
    "unreached": Related,
    "discovery": Discovery,
    "marks": Edit,
}


def _build(cls: Any, data: Any) -> Any:
    if isinstance(data, list):
        return [_build(cls, each) for each in data]
    if not isinstance(data, dict) or cls is None:
        return data
    values = {
        f.name: _build(_PARTS.get(f.name), data[f.name]) for f in fields(cls) if f.name in data
    }
    for name in {"expected", "found", "error"} & values.keys():
        values[name] = None if values[name] is None else float(values[name])
    if cls is Finding:
        values["code"] = Code.named(values["code"])
    return cls(**values)


def _plain(data: Any) -> Any:
    """Codes become strings. So do NaN and infinity, which JSON lacks: "nan", "inf" and "-inf"."""
    if isinstance(data, dict):
        return {key: _plain(each) for key, each in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(each) for each in data]
    is_text = isinstance(data, Code) or (isinstance(data, float) and not math.isfinite(data))
    return str(data) if is_text else data


def is_unmatched_guess(result: Result) -> bool:
    """A discovered pair that is probably no pair at all."""
    codes = (finding.code for finding in result.findings)
    return result.status == "inconclusive" and Code.UNMATCHED_GUESS in codes


def is_unfinished(result: Result) -> bool:
    return any(finding.code == Code.UNFINISHED for finding in result.findings)


def exit_code(results: list[Result], strict: bool) -> int:
    statuses = {result.status for result in results if not is_unmatched_guess(result)}
    warned = any(each.severity == "warning" for result in results for each in result.findings)
    if "fail" in statuses or (strict and warned):
        return 1
    return 0 if statuses == {"pass"} else 2
