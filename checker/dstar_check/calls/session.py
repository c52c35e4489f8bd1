"""The checks of one watched run: every verdict first, then the search for each line."""

import copy
import importlib.util
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from dstar_check.calls.events import RANK
from dstar_check.calls.functions import Called, called_functions, plain_functions
from dstar_check.calls.isolation import Attempt
from dstar_check.calls.marks import marked_pairs
from dstar_check.calls.quarantine import quarantined
from dstar_check.calls.selection import Selection, Used
from dstar_check.checks.check import Check, Options, quietly
from dstar_check.checks.guesses import with_benefit_of_doubt
from dstar_check.codes import Code
from dstar_check.results import FindingError, Result, is_unmatched_guess
from dstar_check.subjects import alarms
from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.user_code import UserCodeError, call_user_code
from dstar_check.verdict.summary import UNREACHED
from dstar_check.watch.log import Use
from dstar_check.watch.watcher import Watcher
from dstar_check.worker.errors import catching
from dstar_core.errors import Span
from dstar_core.inputs.paths import Arguments
from dstar_core.source.definitions import FOLLOWED, Definition, definition_of, innermost, name_of
from dstar_core.source.text import line_span, remember

RECURSION = 20_000
HARD_LIMIT = 1.5  # times the time limit, for compiled code that no signal interrupts
MOST_NAMED = 3
OnError = Callable[[Result], object]
# These wrap compiled code that trusts its arguments, so a trial edit could crash the interpreter.
_UNSAFE = re.compile(r"[/\\](numpy|scipy)[/\\]")


class _Overdue(BaseException):
    """Passes through the user's `except Exception`."""


@dataclass
class _Judged:
    used: Used
    check: Check[Any]
    points: int


class Session:
    def __init__(
        self, watcher: Watcher, seed: int, timeout: float, report: Callable[[int, Result], None]
    ) -> None:
        """`report` gets each check's number and result. A later result replaces an earlier one."""
        self.watcher, self.options, self.timeout, self._report = (
            watcher,
            Options(seed),
            timeout,
            report,
        )
        self.called: list[Called] = []
        self.checked: list[tuple[Pair, list[Arguments]]] = []  # with the calls, for keeping
        self._judged: dict[int, _Judged] = {}
        self._count = 0
        self.notes: list[str] = []

    def run(self, attempt: Attempt) -> None:
        watcher, self._attempt = self.watcher, attempt
        for file, source in watcher.files.items():
            remember(file, importlib.util.decode_source(source))
        FOLLOWED.update(file for file in watcher.installed if not _UNSAFE.search(file))
        sys.setrecursionlimit(max(sys.getrecursionlimit(), RECURSION))
        with quarantined(), quietly():
            self.called = called_functions(watcher.log.uses)
            self._judge_all(Selection(self.called, watcher.installed))
            for number, judged in self._judged.items():
                if judged.check.verdict.failure:
                    heading = judged.check.origin.heading
                    self._step(
                        partial(self._blame, number), heading, partial(self._stopped, number)
                    )

    def _judge_all(self, selection: Selection) -> None:
        pairs, errors = marked_pairs(self.called)
        for error in errors:
            self._add(error)
        for used in selection.marked(pairs):
            self._check(used)
        uses = plain_functions(self.watcher.log.uses)
        latest = {(use.code, use.owner and use.owner[0]): (use, plain) for use, plain in uses}
        for use, plain in latest.values():
            if selection.is_rule(use, plain):
                self._check_all(partial(selection.rules, use, plain), _place(use), self._add)
        for handover in reversed(self.watcher.log.handovers):
            place = line_span(handover.file, handover.line)
            self._check_all(partial(selection.handed_over, handover), place, self._add)
        for group in selection.groups():
            lost = partial(self._unpaired, group)
            self._check_all(partial(selection.side_by_side, group), _place(group[0].use), lost)

    def _check_all(self, source: Callable[[], Iterable[Used]], span: Span, lost: OnError) -> None:
        found: list[Used] = []
        # The search has an alarm of its own for each function, so that a slow one loses no other.
        self._step(lambda: found.extend(source()), span, lost, has_alarm=False)
        for used in found:
            self._check(used)

    def _check(self, used: Used) -> None:
        heading = used.versions[0].heading
        self._step(partial(self._judge, used), heading, partial(self._unchecked, used))

    def _blame(self, number: int, deeply: bool = True) -> None:
        result = self._result(self._judged[number], deeply)
        if not (is_unmatched_guess(result) and result.file in self.watcher.installed):
            self._report(number, result)

    def _unpaired(self, group: list[Called], error: Result) -> None:
        """Nobody has said that there is a pair among them, so this is no check."""
        names = ", ".join(f"`{name_of(each.function)}`" for each in group[:MOST_NAMED])
        names += " and others" * bool(group[MOST_NAMED:])
        self.notes.append(f"no pair was sought among {names}: {error.findings[0].message}")

    def _add(self, result: Result) -> int:
        self._count += 1
        self._report(self._count, result)
        return self._count

    def _unchecked(self, used: Used, error: Result) -> None:
        heading, names = used.versions[0].heading, used.versions[0].names
        self._add(Result(heading.file, heading.line, *names, "error", [], error.findings))

    def _stopped(self, number: int, error: Result) -> None:
        result = self._result(self._judged[number], blame=False)
        result.findings += error.findings
        self._report(number, result)

    def _judge(self, used: Used) -> None:
        """The first version that fails, else one that passes."""
        checks: list[Check[Any]] = []
        for version in used.versions:
            checks.append(Check(version, self.options))
            if checks[-1].verdict.failure:
                break
        best = min(checks, key=lambda check: RANK[check.verdict.status])
        points = sum(
            len({c.sample for c in each.judge.comparisons}) for each in checks if each.judge
        )
        judged, best.is_recorded = _Judged(used, best, points), True
        if isinstance(best.origin, Pair) and used.calls:
            self.checked.append((best.origin, used.calls))
        # Whether a guess is a pair at all is known only after the search for its line.
        is_guess = best.verdict.failure and getattr(best.origin, "is_guess", False)
        self._count += 1
        self._judged[self._count] = judged
        if not is_guess:
            self._blame(self._count, deeply=False)

    def _result(self, judged: _Judged, blame: bool) -> Result:
        check = judged.check
        # Made to fit a function that is itself a wrong derivative, it would be wrong too.
        source = self._failing_source(check) if blame else None
        result = check.result(self._protected(check) if blame else (), blame and not source)
        result.notes += [f"`{source}` fails a check of its own; mend that first"] * bool(source)
        if getattr(check.origin, "is_guess", False):
            result = with_benefit_of_doubt(check, result)
        if result.evidence:
            result.evidence.points = judged.points
        # A run vouches only for its own neighbourhood. The evidence lists the pieces outside it.
        result.findings = [each for each in result.findings if each.code not in UNREACHED]
        for finding in result.findings:
            finding.notes = [each for each in finding.notes if "`dstar-generate" not in each]
            if finding.fix and any(
                edit.file in self.watcher.installed for edit in finding.fix.edits
            ):
                finding.notes.append(
                    f"the fix, which is not made in an installed library: {finding.fix.description}"
                )
                finding.fix = None
        result.notes += _remarks(judged.used)
        return result

    def _failing_source(self, own: Check[Any]) -> str | None:
        """The name of its function, if that is the derivative in another check that fails."""
        function = innermost(own.judge.subject.written[0]) if own.judge else None
        for check in (each.check for each in self._judged.values() if each.check is not own):
            written = check.judge.subject.written if check.judge and check.verdict.failure else ()
            if written and written[0] is not written[1] and innermost(written[1]) is function:
                return str(own.origin.names[0])
        return None

    def _protected(self, own: Check[Any]) -> set[Definition]:
        """The other checks' functions, and the derivatives that have passed."""
        functions: list[object] = []
        for check in (each.check for each in self._judged.values()):
            if check.judge:
                function, derivative = check.judge.subject.written
                functions += [function] * (function is not derivative)
                functions += [derivative] * (check.verdict.status == "pass")
        exempt = (
            {definition_of(innermost(each)) for each in own.judge.subject.written}
            if own.judge
            else ()
        )
        return {found for each in functions if (found := definition_of(innermost(each)))} - {
            *exempt
        }

    def _step(
        self, work: Callable[[], None], span: Span, report: OnError, has_alarm: bool = True
    ) -> None:
        """Whatever stops one step becomes its result, and the others go on."""
        late = f"stopped at the time limit of {self.timeout:g} s"

        def step() -> None:
            with catching(report, span):  # type: ignore[arg-type]
                try:
                    with _alarm(self.timeout if has_alarm else 0):
                        work()
                except _Overdue:
                    raise FindingError(Code.TIMEOUT, late, span) from None

        if code := self._attempt(step, HARD_LIMIT * self.timeout):
            message = late if code is Code.TIMEOUT else "the code crashed the interpreter"
            report(Result.error(span, code, message))


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def overdue(number: int, frame: object) -> None:
        raise _Overdue

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(alarms.SIGNAL, overdue)
    alarms.set_timer(seconds)
    try:
        yield
    finally:
        alarms.set_timer(0)
        signal.signal(alarms.SIGNAL, before or signal.SIG_DFL)


def _place(use: Use) -> Span:
    return line_span(use.code.co_filename, use.code.co_firstlineno)


def _remarks(used: Used) -> Iterator[str]:
    given = dict(used.calls[-1]) if used.calls else {}
    if (owner := getattr(getattr(used.versions[0], "function", 0), "__self__", None)) is not None:
        given["self"] = owner
    for name in (name for name, value in given.items() if not _can_be_copied(value)):
        yield f"`{name}` cannot be copied, so the checks used it as it was at the end of the run"
    if used.in_thread:
        yield "it was called in a thread; the checks ran on one thread, and cannot see a race"


def _can_be_copied(value: object) -> bool:
    try:
        call_user_code(copy.deepcopy, value)
    except UserCodeError:
        return False
    return True
