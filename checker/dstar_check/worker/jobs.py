"""The worker's job of checking a file."""

from functools import partial
from typing import Any, Protocol

from dstar_check.checks.check import Check, Options
from dstar_check.checks.guesses import best_check, with_benefit_of_doubt
from dstar_check.codes import Code
from dstar_check.discovery import Guess, guess_pairs, guesses_in
from dstar_check.discovery.blanks import blank_of, unchecked
from dstar_check.discovery.reader import Reader
from dstar_check.discovery.rules import rules_in
from dstar_check.files.sources import at_line, is_notebook
from dstar_check.loader import omissions
from dstar_check.loader.importer import Importer, Loaded, importing
from dstar_check.results import Result
from dstar_check.subjects.guesses import readings_of
from dstar_check.subjects.marks import Marks
from dstar_check.subjects.pairs import Pair
from dstar_check.worker import rules
from dstar_check.worker.errors import catching
from dstar_check.worker.remarks import name_cells, name_skipped
from dstar_core.comments import may_carry_marks
from dstar_core.errors import Span
from dstar_core.marks import returned_kinds
from dstar_core.source.definitions import Definition, definition_of, innermost
from dstar_core.source.text import line_span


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
    with importing(texts) as importer:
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
            if self.settings.discover:
                self._discover(marks.loaded)
                self._read_rules(marks.loaded)
        self._send_files()
        for number, (pair, *_) in self.readings.items():
            if number not in self.skip and self._is_chosen(*pair.names):
                self._check(number, blaming=False)
        for number in [number for number, check in self.checks.items() if check.verdict.failure]:
            self._check(number, blaming=True)
        self._send_files()  # a function may import more

    def _send_files(self) -> None:
        whole = {self.file: None} if self._rests_on_all else {}
        self.channel.send("files", files=self.importer.names_run() | whole)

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
        self.channel.send("result", number=number, final=final, result=result.to_json())

    def _is_chosen(self, *own: str | None) -> bool:
        parts = {part for each in filter(None, own) for part in (each, *each.split("."))}
        return not self.names or not parts.isdisjoint(self.names)

    def _omitted_marks(self) -> list[Result]:
        found = omissions.omitted_marks(self.file) if is_notebook(self.file) else ()
        return [Result(f.file, f.line, None, None, "inconclusive", [], [f]) for f in found]

    def _cannot_load(self, error: Result) -> None:
        """Nobody has asked for a file without marks, so there only its guesses are lost."""
        loaded = self.importer.begun.get(self.file)
        text = self.importer.project.text(self.file) if loaded and self.settings.discover else ""
        guesses = [] if may_carry_marks(text) else guess_pairs(text, self.file)
        for number, guess in enumerate(guesses):
            self._cannot_read(number, guess, error)
        if not guesses:
            self._report(-1, error, [])

    def _cannot_read(self, number: int, guess: Guess, error: Result) -> None:
        blank = blank_of(guess, self.file)
        if self._is_chosen(blank.function, blank.derivative):
            cause = error.findings[0]
            places = [at_line(self.file, guess.line)]
            self._report(number, unchecked(blank, cause), places, cause=cause.code)

    def _discover(self, loaded: Loaded) -> None:
        """Each guess is read by itself, so that one which raises or hangs loses no other."""
        guesses = dict(enumerate(guesses_in(loaded.tree), len(self.marked)))
        marked = {innermost(pair.derivative) for pair in self.marked}
        known: set[tuple[Any, Any]] = set()
        errors: dict[int, Result] = {}
        reported: set[str] = set()
        # A call says more than a name does, so it wins.
        for number, guess in sorted(guesses.items(), key=lambda each: each[1].call is None):
            if number in self.skip:  # it has its result, and reading it may stop the worker
                reported |= {guess.names[1]}
                continue
            self._begin(number, blank_of(guess, self.file))
            span = line_span(self.file, guess.line)
            with catching(partial(errors.__setitem__, number), span, loading=True):
                pairs = readings_of(guess, Reader(guess, loaded), span)
                for pair in pairs[:1]:
                    own = innermost(pair.function), innermost(pair.derivative)
                    is_taken = guess.call is None and (
                        guess.names[1] in reported or any(own[1] is each for _, each in known)
                    )
                    if not (own in known or is_taken or own[1] in marked):
                        known.add(own)
                        self.readings[number] = pairs
        self.readings = dict(sorted(self.readings.items()))
        reported |= {pairs[0].names[1] for pairs in self.readings.values()}
        for number, error in errors.items():
            guess = guesses[number]
            # A method may be seen both in a call and by its name.
            if not (guess.names[1] in reported and (guess.owner or guess.call is None)):
                reported.add(guess.names[1])
                self._cannot_read(number, guess, error)

    def _read_rules(self, loaded: Loaded) -> None:
        """A framework says what its rule means, so that replaces any guess. A mark wins."""
        marked = {innermost(pair.derivative) for pair in self.marked}
        for place, rule in enumerate(rules_in(loaded.tree)):
            first = rules.FIRST_NUMBER + place * rules.NUMBERS
            blank = Result(self.file, rule.line, rule.function, rule.derivative, "error")
            if first in self.skip:
                continue
            self._begin(first, blank)
            errors: list[Result] = []
            with catching(errors.append, span := line_span(self.file, rule.line), loading=True):
                for number, pair in enumerate(rules.pairs_of(rule, loaded), first + 1):
                    if innermost(pair.derivative) not in marked:
                        self.readings[number] = [pair]
            if errors and self._is_chosen(rule.function, rule.derivative):
                self._report(first, unchecked(blank, errors[0].findings[0]), [span])
        own = {n: innermost(pairs[0].derivative) for n, pairs in self.readings.items()}
        taken = [each for number, each in own.items() if number > rules.FIRST_NUMBER]
        for number in (n for n in own if len(self.marked) <= n < rules.FIRST_NUMBER):
            if own[number] in taken:
                del self.readings[number]

    def _begin(self, number: int, blank: Result) -> None:
        is_guess = number >= len(self.marked)
        self.channel.send("begin", number=number, result=blank.to_json(), is_guess=is_guess)

    def _check(self, number: int, blaming: bool) -> None:
        pair, settings = self.readings[number][0], self.settings
        blank = Result(pair.heading.file, pair.heading.line, *pair.names, "error")
        is_guess = number >= len(self.marked)
        function = definition_of(innermost(pair.function))
        places = [pair.span, pair.heading, *([function.heading] if function else [])]
        self._begin(number, blank)

        def judged(check: Check[Pair], result: Result) -> Result:
            return with_benefit_of_doubt(check, result) if is_guess else result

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
                self.checks[number] = best_check(self.readings[number], settings)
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
