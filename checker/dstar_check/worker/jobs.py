"""What the worker can be asked to do."""

import linecache
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from dstar_check.checking import Check, Options
from dstar_check.discovery import guesses_in
from dstar_check.discovery.pairing import readings_of
from dstar_check.discovery.readable import Reader, UnreadableError
from dstar_check.discovery.trying import best_check, with_benefit_of_doubt
from dstar_check.files import at_line, is_notebook
from dstar_check.loading.collecting import Marks, suggestion
from dstar_check.loading.importing import Importer, Loaded, importing
from dstar_check.notebooks import cell_of
from dstar_check.pairs import Pair
from dstar_check.results import Result
from dstar_core.errors import DstarError, Span
from dstar_core.marks import returned_kinds
from dstar_core.source.definitions import definition_of, innermost
from dstar_core.source.text import describe, is_users_file, line_span, raised_at


class Channel(Protocol):
    def send(self, event: str, **fields: Any) -> None: ...


def load_marks(importer: Importer, file: str, *names: str) -> Marks:
    """The marks of the modules that it imports apply too, but only its own are checked."""
    loaded = importer.load(file, names)
    for other in list(importer.loaded.values()):
        if other is not loaded:
            Marks(other)
    return Marks(loaded)


def _error(error: BaseException, span: Span, loading: bool) -> Result:
    if isinstance(error, DstarError):
        return Result.error(
            error.span or span, "cannot-load" if loading else "bad-mark", error.message
        )
    place = raised_at(error)
    if isinstance(error, SyntaxError) and error.filename and is_users_file(error.filename):
        place = line_span(error.filename, error.lineno or 1)
        return Result.error(place, "cannot-load", f"{type(error).__name__}: {error.msg}")
    if isinstance(error, SystemExit):
        return Result.error(place or span, "crash", f"the code calls `sys.exit({error.code!r})`")
    if isinstance(error, MemoryError):
        return Result.error(place or span, "crash", "the code ran out of memory")
    if loading:
        message = f"importing the file raises {describe(error)}{suggestion(error)}"
        return Result.error(place or span, "cannot-load", message)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(frame.filename).name}, line {frame.lineno}"
    return Result.error(
        place or span, "internal-error", f"dstar stopped at {describe(error)} ({where})"
    )


@contextmanager
def catching(report: Callable[[Result], None], span: Span, loading: bool = False) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        report(_error(error, span, loading))


def check_file(
    channel: Channel,
    file: str,
    texts: dict[str, str],
    names: list[str],
    skip: list[int],
    options: dict[str, Any],
) -> None:
    """Every verdict first, then the blame: one that passes is no place for another's repair."""

    def report(number: int, result: Result, final: bool = True) -> None:
        _name_cells(result)
        channel.send("result", number=number, final=final, result=result.to_json())

    def lead(number: int, result: Result) -> None:
        channel.send("lead", number=number, result=result.to_json())

    settings = Options(**options)
    with importing(texts) as importer:
        marked: list[Pair] = []
        guessed: list[list[Pair]] = []  # the readings of each guess
        with catching(lambda result: report(-1, result), at_line(file), loading=True):
            marks = load_marks(importer, file)
            marked = marks.pairs()
            for number, error in enumerate(marks.errors):
                report(-1 - number, error)
            guessed = list(_discovered(marks.loaded, marked)) if settings.discover else []
        channel.send("files", files=importer.names_run())
        readings = [[pair] for pair in marked] + guessed
        chosen = [
            number
            for number, (pair, *_) in enumerate(readings)
            if number not in skip and (not names or any(_is_named(pair, name) for name in names))
        ]
        checks: dict[int, Check] = {}
        for blaming in (False, True):
            failed = [number for number, check in checks.items() if check.verdict.failure]
            for number in failed if blaming else chosen:
                pair = readings[number][0]
                blank = Result(pair.heading.file, pair.heading.line, *pair.names, "error")
                channel.send("begin", number=number, result=blank.to_json())

                def stopped(error: Result, number: int = number, blank: Result = blank) -> None:
                    known = number in checks and checks[number].verdict.failure
                    result = checks[number].result(blame=False) if known else blank
                    result.findings += error.findings
                    report(number, result)

                with catching(stopped, pair.heading):
                    if not blaming:
                        checks[number] = best_check(readings[number], settings)
                    check = checks[number]
                    check.on_lead = partial(lead, number) if settings.leads else None
                    final = blaming or not check.verdict.failure
                    if final and not blaming and (settings.stages or settings.pictures):
                        report(number, check.result(blame=False), False)  # in case scoring hangs
                    result = check.result(_protected(pair, marked, checks), blame=final)
                    is_guess = number >= len(marked)
                    report(
                        number, with_benefit_of_doubt(check, result) if is_guess else result, final
                    )
        channel.send("files", files=importer.names_run())  # a function may import more


def _discovered(loaded: Loaded, marked: list[Pair]) -> Iterator[list[Pair]]:
    known = {innermost(pair.derivative) for pair in marked}
    for guess in guesses_in(loaded.tree):
        reader = Reader(guess, loaded.script, loaded.namespace, loaded.run, loaded.file)
        with suppress(UnreadableError):
            pairs = readings_of(guess, reader, line_span(loaded.file, guess.line))
            if pairs and innermost(pairs[0].derivative) not in known:
                known.add(innermost(pairs[0].derivative))
                yield pairs


def _name_cells(result: Result) -> None:
    for finding in result.findings:
        if is_notebook(finding.file):
            cell, line = cell_of("".join(linecache.getlines(finding.file)), finding.line)
            finding.notes.append(f"this is line {line} of code cell {cell}")


def _is_named(pair: Pair, name: str) -> bool:
    return any(name in (each, *each.split(".")) for each in pair.names)


def _protected(own: Pair, pairs: list[Pair], checks: dict[int, Check]) -> set[Any]:
    """Other checks' functions, and the derivatives of which every result has passed."""
    others = [pair.function for pair in pairs if pair.function is not pair.derivative]
    passed = [check.pair for check in checks.values() if check.verdict.status == "pass"]
    others += [pair.derivative for pair in passed if all(returned_kinds(pair.mark.returns))]
    exempt = {definition_of(innermost(each)) for each in (own.function, own.derivative)}
    return {definition_of(innermost(each)) for each in others} - exempt
