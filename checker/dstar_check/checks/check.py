"""One pair from start to end: the verdict, then blame and repair."""

import dataclasses
import functools
import io
import linecache
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from dstar_check.checks.staleness import is_stored, judge_stored
from dstar_check.codes import Code
from dstar_check.frameworks.tensor_pairs import on_tensors
from dstar_check.results import SEEN_IN_A_RUN, Finding, Pictures, Result, code_of
from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.subject import Origin
from dstar_check.verdict.judge import Failure, Judge, Verdict
from dstar_check.verdict.orders import PACKINGS
from dstar_check.verdict.summary import evidence_of
from dstar_core.comments import read_comments
from dstar_core.errors import DstarError
from dstar_core.source.definitions import Definition
from dstar_core.source.text import describe, real_file

if TYPE_CHECKING:
    from dstar_check.blame.stages import Intermediate

SomeOrigin = TypeVar("SomeOrigin", bound=Origin)


@dataclass(frozen=True)
class Options:
    seed: int = 0
    stages: bool = False
    thorough: bool = False
    typing: bool = False  # the code may be unfinished, and its files may change at any time
    pictures: bool = False
    leads: bool = False  # the worker reports the likely line early
    discover: bool = False
    # The editor's unmarked pairs, as the names of a function and a derivative; empty for all.
    asked: Sequence[Sequence[str]] | None = None
    marking: bool = False  # their results come with the marks that could be written


class _Discard(io.StringIO):
    def write(self, text: str) -> int:
        return len(text)


@contextmanager
def quietly() -> Iterator[None]:
    """The user's code runs thousands of times, often at odd points."""
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(),
        redirect_stdout(_Discard()),
        redirect_stderr(_Discard()),
    ):
        warnings.simplefilter("ignore")
        yield


class Check(Generic[SomeOrigin]):
    """The verdict is reached on construction. `result` adds the slower blame and repair."""

    def __init__(self, origin: SomeOrigin, options: Options) -> None:
        self.origin, self.options = origin, options
        self.on_lead: Callable[[Result], None] | None = None  # hears of the line before the fix
        self.is_recorded = False  # its inputs are those of a real run
        self.judge: Judge | None = None
        self.error: DstarError | None = None
        self.verdict = Verdict("error")
        self._stages: list[Intermediate] = []  # at the failing sample, once they have been read
        try:
            with quietly():
                self.judge = Judge(on_tensors(origin).subject(), options.seed)
                self.verdict = self._decide(self.judge)
        except DstarError as error:
            self.error = error

    def _decide(self, judge: Judge) -> Verdict:
        verdict = judge.decide()
        if self.options.thorough and (not verdict.failure or verdict.failure.comparison):
            from dstar_check.verdict.thorough_search import search

            if failure := search(judge, self.options.seed, verdict.failure):
                return Verdict("fail", failure, verdict.warnings)
        return verdict

    @property
    def cause(self) -> Code | None:
        """Why the check did not pass, before any blame."""
        if self.error:
            return code_of(self.error, Code.BAD_MARK)
        return self.verdict.failure.code if self.verdict.failure else None

    def result(self, protected: Collection[Definition] = (), blame: bool = True) -> Result:
        """No repair touches the `protected` definitions."""
        origin = self.origin
        if not (isinstance(origin, Pair) and is_stored(origin)):
            return self._result(protected, blame)

        def is_outgrown() -> bool:
            cause = Check(origin.with_inputs({}), Options(self.options.seed)).cause
            return bool(origin.mark.inputs) and cause not in (Code.FUNCTION_FAILS, Code.BAD_MARK)

        result = self._result(protected, blame, may_blame=False)
        judge_stored(origin, result, is_outgrown)
        return _without_ignored(in_real_files(result))

    def _result(
        self, protected: Collection[Definition], blame: bool, may_blame: bool = True
    ) -> Result:
        origin, judge, verdict = self.origin, self.judge, self.verdict
        heading = origin.heading
        result = Result(heading.file, heading.line, *origin.names, verdict.status)
        if self.options.typing and judge and (gap := self._unfinished(judge, result, blame)):
            return gap
        if self.error or not judge:
            assert self.error
            code = code_of(self.error, Code.BAD_MARK)
            if code == Code.UNKNOWN_INPUTS and (finding := self._convention):
                result.status, result.findings = "fail", [finding]
                return result
            result.findings = [Finding.at(self.error.span or origin.span, code, self.error.message)]
            return result
        result.oracles, result.evidence = judge.oracles, evidence_of(judge, verdict.warnings)
        if self.is_recorded:
            result.evidence.origin, result.evidence.guessed = SEEN_IN_A_RUN, []
        if verdict.doubt:
            result.findings.append(Finding.at(heading, Code.INCONCLUSIVE, verdict.doubt, "warning"))
        if (obstacle := judge.references.obstacle) and "symbolic" not in result.oracles:
            where = f" (line {obstacle.span.line})" if obstacle.span else ""
            result.notes.append(f"checked by differences alone: {obstacle.message}{where}")
        if judge.subject.layout == "packed" and not judge.references.reading.prefers_triplets:
            result.notes.append(
                f"the Hessian is read as {PACKINGS[judge.references.reading.packing]}"
            )
        with quietly():
            if verdict.failure and (finding := self._convention):
                result.findings.append(finding)
            elif verdict.failure:
                result.findings += self._blame(
                    judge, verdict.failure, protected, blame and may_blame
                )
            if self.options.stages and blame:
                from dstar_check.blame.scores import score_stages
                from dstar_check.blame.stages import StageReader

                first = [verdict.failure.sample] if verdict.failure else []
                with _noting_faults(result, "stages") if self.options.pictures else nullcontext():
                    reader = StageReader(judge, list(dict.fromkeys(first + judge.samples))[:3])
                    result.stages = score_stages(judge, reader, not verdict.failure)
            if self.options.pictures and blame:
                from dstar_check.verdict.pictures import pictures_of

                result.pictures = pictures_of(
                    judge, verdict.failure, _noting_faults(result, "pictures")
                )
        result.findings += verdict.warnings
        return _without_ignored(in_real_files(result))

    def _unfinished(self, judge: Judge, result: Result, scoring: bool) -> Result | None:
        """The verdicts on the stages of a derivative that has no result yet. It never passes."""
        if self.verdict.status not in ("fail", "error"):
            return None
        from dstar_check.blame.scores import score_stages
        from dstar_check.checks.unfinished import gap_in, reader_for, wrong_stages

        if not (gap := gap_in(judge.subject, self.verdict.failure, self.error)):
            return None
        with quietly():
            if reader := reader_for(judge, self.verdict.failure):
                # With no result to prove it, a stage is wrong only by what its name claims.
                result.findings = wrong_stages(reader.read(), "warning")
                result.stages = score_stages(judge, reader, False) if scoring else []
        result = _without_ignored(in_real_files(result))
        result.status, result.findings = "inconclusive", [*result.findings, gap]
        return in_real_files(result)

    @functools.cached_property
    def _convention(self) -> Finding | None:
        from dstar_check.checks.conventions import other_convention

        failure = self.verdict.failure
        with quietly():
            return other_convention(self.judge, failure, self.options.seed) if self.judge else None

    def _blame(
        self, judge: Judge, failure: Failure, protected: Collection[Definition], deeply: bool
    ) -> list[Finding]:
        from dstar_check.checks import inquiry  # slow to import, and most checks pass

        def on_lead(findings: list[Finding]) -> None:
            heading = self.origin.heading
            result = Result(heading.file, heading.line, *self.origin.names, "fail", [], findings)
            if self.on_lead:
                self.on_lead(_without_ignored(in_real_files(result)))

        if not deeply or failure.has_no_result:
            return self._first_wrong_stage(judge, failure) or inquiry.symptoms_of(judge, failure)
        listener = on_lead if self.on_lead else None
        return inquiry.causes_of(
            judge, failure, self.options.seed, protected, listener, self._stages
        )

    def _first_wrong_stage(self, judge: Judge, failure: Failure) -> list[Finding]:
        """A place for the editor's squiggle, in a fraction of the time that the search takes."""
        from dstar_check.checks.unfinished import reader_for, wrong_stages

        is_wanted = self.options.typing and failure.code == Code.WRONG_DERIVATIVE
        is_cheap = is_wanted and not judge.references.is_costly(failure.sample)
        reader = reader_for(judge, failure, 1) if is_cheap else None
        self._stages = reader.read() if reader else []
        return wrong_stages(self._stages, "error")[:1]


@contextmanager
def _noting_faults(result: Result, what: str) -> Iterator[None]:
    """A fault in drawing the HTML report is reported in a note, and leaves the verdict alone."""
    try:
        yield
    except (Exception, SystemExit) as error:
        result.notes.append(f"{Code.INTERNAL_ERROR}: the {what} stopped at {describe(error)}")


def check_pair(origin: Origin, options: Options) -> Result:
    """A fault in dstar's own search for the line must not cost the user the verdict."""
    check = Check(origin, options)
    try:
        return check.result()
    except Exception as error:
        result = check.result(blame=False)
        message = f"the search for the line stopped at {describe(error)}"
        result.findings.append(Finding.at(origin.heading, Code.INTERNAL_ERROR, message))
        return result


def in_real_files(result: Result) -> Result:
    """With the places that lie in a comment mark named by the file in which it stands."""

    def moved(value: Any) -> Any:
        if isinstance(value, list):
            return [moved(each) for each in value]
        if not dataclasses.is_dataclass(value) or isinstance(value, Pictures | type):
            return value
        parts = {name: moved(each) for name, each in vars(value).items()}
        return dataclasses.replace(
            value, **parts | {k: real_file(parts[k]) for k in parts.keys() & {"file"}}
        )

    return moved(result)  # type: ignore[no-any-return]


def _without_ignored(result: Result) -> Result:
    """An `ignore` comment holds for its own line, or on the `def` for the whole derivative."""

    def is_ignored(finding: Finding) -> bool:
        places = [(finding.file, line) for line in range(finding.line, finding.end_line + 1)]
        for file, line in (*places, (result.file, result.line)):
            codes = _ignores("".join(linecache.getlines(file))).get(line)
            if codes is not None and (not codes or finding.code in codes):
                return True
        return False

    ignored = [finding for finding in result.findings if is_ignored(finding)]
    result.findings = [finding for finding in result.findings if finding not in ignored]
    result.notes += [f"ignored on line {each.line}: {each.code}" for each in ignored]
    codes = {finding.code for finding in result.findings if finding.severity == "error"}
    if ignored and not codes and not any(f.code == Code.INCONCLUSIVE for f in result.findings):
        result.status = "pass"
    return result


@functools.lru_cache(maxsize=8)
def _ignores(text: str) -> dict[int, frozenset[str]]:
    return read_comments(text, "").ignores
