"""The worker's job of checking a file."""

from contextlib import nullcontext, suppress
from typing import Any, Protocol

from dstar_check.checks.check import Check, Options
from dstar_check.checks.guesses import best_check, with_benefit_of_doubt
from dstar_check.checks.recorded import with_records
from dstar_check.codes import Code
from dstar_check.discovery import Guess, likely_pairs, may_hold_pairs
from dstar_check.discovery.blanks import blank_of, unchecked
from dstar_check.discovery.commands import command_for
from dstar_check.discovery.guess import RULE
from dstar_check.files.sources import at_line, is_notebook
from dstar_check.loader import omissions
from dstar_check.loader.faults import excusing
from dstar_check.loader.importer import Importer, Loaded, importing
from dstar_check.loader.readings import READINGS
from dstar_check.results import Discovery, Result
from dstar_check.subjects.marks import Marks
from dstar_check.subjects.pairs import Pair
from dstar_check.worker.discoveries import Discoveries
from dstar_check.worker.errors import catching
from dstar_check.worker.examples import Examples
from dstar_check.worker.proposals import Proposals
from dstar_check.worker.remarks import name_cells, name_skipped
from dstar_core.comments import may_carry_marks
from dstar_core.errors import DstarError, Span
from dstar_core.marks import returned_kinds
from dstar_core.source.definitions import Definition, definition_of, innermost
from dstar_core.source.text import is_users_file


class Channel(Protocol):
    def send(self, event: str, **fields: object) -> None: ...


def load_marks(importer: Importer, file: str, *names: str) -> Marks:
    """The marks of the modules that it imports apply too, but only its own are checked."""
    loaded = importer.load(file, names)
    for other in list(importer.loaded.values()):
        if other is not loaded:
            Marks(other)
    return Marks(loaded)


def check_file(
    channel: Channel,
    file: str,
    texts: dict[str, str],
    names: list[str],
    skip: list[int],
    options: dict[str, Any],
) -> None:
    with READINGS.kept() if options.get("typing") else nullcontext(), importing(texts) as importer:
        _Job(channel, importer, file, names, skip, Options(**options)).run()


class _Job:
    """Pairs are numbered by their place in the file, the marked ones first; errors from -1 down."""

    def __init__(
        self,
        channel: Channel,
        importer: Importer,
        file: str,
        names: list[str],
        skip: list[int],
        settings: Options,
    ) -> None:
        self.channel, self.importer, self.file = channel, importer, file
        self.names, self.skip, self.settings = names, skip, settings
        self.marked: list[Pair] = []
        self.readings: dict[int, list[Pair]] = {}  # a guess may have several
        self.sources: dict[int, Guess] = {}
        self.checks: dict[int, Check[Pair]] = {}
        self._rests_on_all = False  # whether lines that did not run have shaped a result

    def run(self) -> None:
        """Every verdict first, then the blame: one that passes is no place for another's repair."""
        marks = None
        with catching(self._cannot_load, at_line(self.file), loading=True):
            found = load_marks(self.importer, self.file)
            self.marked, marks = found.pairs(), found
        if marks:
            for number, error in enumerate([*marks.errors, *self._omitted_marks()]):
                self._report(-1 - number, error, [error.findings[0].span])
            self.readings = {number: [pair] for number, pair in enumerate(self.marked)}
            self._rests_on_all |= marks.reads_locals or self.settings.asked is not None
            if self.settings.discover:
                self._discover(marks.loaded)
        self._send_files()
        for number, (pair, *_) in self.readings.items():
            if number not in self.skip and self._is_chosen(*pair.names):
                self._check(number, blaming=False)
        for number in [number for number, check in self.checks.items() if check.verdict.failure]:
            self._check(number, blaming=True)
        self._send_files()  # a function may import more

    def _send_files(self) -> None:
        whole = {self.file: None} if self._rests_on_all else {}
        self.channel.send("files", files=self.importer.names_run() | whole, stamps=READINGS.stamps)

    def _report(
        self,
        number: int,
        result: Result,
        places: list[Span],
        final: bool = True,
        cause: Code | None = None,
    ) -> None:
        if not any(each.code == Code.SKIPPED_CELL for each in result.findings):
            name_skipped(result, self.importer, places, cause)
        self._rests_on_all |= any(each.code == Code.SKIPPED_CELL for each in result.findings)
        name_cells(result)
        result.notes += [each for each in self.importer.records.notes if each not in result.notes]
        for finding in result.findings:  # an installed package is never edited
            if finding.fix and not all(is_users_file(edit.file) for edit in finding.fix.edits):
                finding.fix = None
        self._describe(number, result)
        if self.settings.typing:  # the worker may be killed before its last word on the files
            self._send_files()
        self.channel.send("result", number=number, final=final, result=result.to_json())

    def _describe(self, number: int, result: Result) -> None:
        """The editor must know which of its unmarked pairs a result is about."""
        if self.settings.asked is None or number < len(self.marked) or not result.function:
            return
        guess, check = self.sources.get(number), self.checks.get(number)
        names = guess.names if guess else (result.function, result.derivative or "")
        result.discovery = Discovery(*names, self.file, guess.line if guess else result.line)
        pair = check.origin if check else next(iter(self.readings.get(number, ())), None)
        if self.settings.marking and pair and not (guess and guess.convention == RULE):
            with excusing():
                examples = Examples(self.importer, self.importer.loaded[self.file])
                result.discovery.marks = Proposals(pair, guess, examples).edits()

    def _is_chosen(self, *own: str | None) -> bool:
        parts = {part for each in filter(None, own) for part in (each, *each.split("."))}
        return not self.names or not parts.isdisjoint(self.names)

    def _omitted_marks(self) -> list[Result]:
        found = omissions.omitted_marks(self.file) if is_notebook(self.file) else ()
        return [Result(f.file, f.line, None, None, "inconclusive", [], [f]) for f in found]

    def _cannot_load(self, error: Result) -> None:
        """Nobody has asked for a file without marks, so there only its guesses are lost."""
        text = ""
        with suppress(DstarError):
            text = self.importer.project.text(self.file) if self.settings.discover else ""
        is_unasked = not may_carry_marks(text) and may_hold_pairs(text, self.file)
        for number, guess in enumerate(likely_pairs(text, self.file) if is_unasked else ()):
            if not self.settings.asked or guess.names[1] in (d for _, d in self.settings.asked):
                self._cannot_read(number, blank_of(guess, self.file), error)
        if not is_unasked:
            self._report(-1, error, [])

    def _cannot_read(self, number: int, blank: Result, error: Result) -> None:
        if self._is_chosen(blank.function, blank.derivative):
            cause = error.findings[0]
            places = [at_line(self.file, blank.line)]
            self._report(number, unchecked(blank, cause), places, cause=cause.code)

    def _discover(self, loaded: Loaded) -> None:
        given = self.marked, self.skip, self._begin, self.settings.asked, self.sources
        found = Discoveries(self.importer, loaded, *given)
        self.readings |= found.readings
        for number, (blank, error) in found.lost.items():
            self._cannot_read(number, blank, error)

    def _begin(self, number: int, blank: Result) -> None:
        is_guess = number >= len(self.marked)
        self._describe(number, blank)
        self.channel.send("begin", number=number, result=blank.to_json(), is_guess=is_guess)

    def _check(self, number: int, blaming: bool) -> None:
        pair, settings = self.readings[number][0], self.settings
        blank = Result(pair.heading.file, pair.heading.line, *pair.names, "error")
        is_guess = number >= len(self.marked)
        function = definition_of(innermost(pair.function))
        places = [pair.span, pair.heading, *([function.heading] if function else [])]
        self._begin(number, blank)

        def judged(check: Check[Pair], result: Result) -> Result:
            if not is_guess:
                return result
            return with_benefit_of_doubt(check, result, command_for(self.file))

        def lead(result: Result) -> None:
            self.channel.send("lead", number=number, result=result.to_json())

        def stopped(error: Result) -> None:
            if (check := self.checks.get(number)) and check.verdict.failure:
                result = judged(check, check.result(blame=False))
                result.findings += error.findings
            elif is_guess:
                result = unchecked(blank, error.findings[0])
            else:
                result = blank
                result.findings += error.findings
            self._report(number, result, places)

        with catching(stopped, pair.heading):
            if not blaming:
                best, records = best_check(self.readings[number], settings), self.importer.records
                is_settled = is_guess and best.verdict.status != "error"
                self.checks[number] = best if is_settled else with_records(best, records, settings)
            check = self.checks[number]
            check.on_lead = lead if settings.leads else None
            final = blaming or not check.verdict.failure
            if final and not blaming and (settings.stages or settings.pictures):
                early = judged(check, check.result(blame=False))
                self._report(number, early, places, False, check.cause)  # in case scoring hangs
            # Made to fit a function that is itself a wrong derivative, it would be wrong too.
            source = _failing_source(pair, self.checks) if blaming else None
            protected = _protected(pair, self.marked, self.checks)
            result = check.result(protected, blame=final and not source)
            if source:
                result.notes.append(f"`{source}` fails a check of its own; mend that first")
            self._report(number, judged(check, result), places, final, check.cause)


def _failing_source(own: Pair, checks: dict[int, Check[Pair]]) -> str | None:
    """The name of a pair's function, if that is the derivative in another check that fails."""
    for check in checks.values():
        other = check.origin
        is_derived = innermost(other.derivative) is innermost(own.function)
        is_whole = other.function is not other.derivative and isinstance(other.mark.returns, str)
        if check.verdict.failure and is_derived and is_whole and own.derivative != own.function:
            return own.names[0]
    return None


def _protected(own: Pair, pairs: list[Pair], checks: dict[int, Check[Pair]]) -> set[Definition]:
    """Other checks' functions, and the derivatives of which every result has passed."""
    others = [pair.function for pair in pairs if pair.function is not pair.derivative]
    passed = [check.origin for check in checks.values() if check.verdict.status == "pass"]
    others += [pair.derivative for pair in passed if all(returned_kinds(pair.mark.returns))]
    exempt = {definition_of(innermost(each)) for each in (own.function, own.derivative)}
    found = filter(None, (definition_of(innermost(each)) for each in others))
    return {each for each in found if each not in exempt}
