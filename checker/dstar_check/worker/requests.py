"""Checking a file and generating a derivative, through a worker."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from dstar_check.discovery.blanks import unchecked
from dstar_check.files.insertion import Audit, Draft, StoredCode
from dstar_check.files.sources import at_line
from dstar_check.files.stamps import Stamp
from dstar_check.results import Finding, Result
from dstar_check.worker.process import Worker, WorkerError
from dstar_core.errors import DstarError

TIMEOUT = 60.0  # seconds, for loading a file and for each check in it
GENERATION_TIMEOUT = 3600.0


@dataclass
class FileReport:
    results: list[Result] = field(default_factory=list)
    # The user's files that it ran, and the names that it needed of each; None for all.
    files: dict[str, list[str] | None] = field(default_factory=dict)
    stamps: dict[str, Stamp] = field(default_factory=dict)  # of what it read, under `typing`


def check_file(
    worker: Worker,
    file: str,
    texts: Mapping[str, str],
    options: Mapping[str, object],
    timeout: float = TIMEOUT,
    names: Sequence[str] = (),
    is_cancelled: Callable[[], bool] = lambda: False,
    skip: Sequence[int] = (),
    on_lead: Callable[[list[Result], list[Result]], object] = lambda located, rough: None,
) -> FileReport:
    """A pair that stops the worker gets an error, and the others are checked in a new one.

    `on_lead` hears of the results so far. Its second list has the failures whose line is unknown.
    """
    results: dict[int, Result] = {}
    files: dict[str, list[str] | None] = {file: None}
    stamps: dict[str, Stamp] = {}
    finished = list(skip)

    def tell(leads: dict[int, Result]) -> None:
        rough = [
            n for n, e in results.items() if e.status == "fail" and n not in [*finished, *leads]
        ]
        located = [each for number, each in (results | leads).items() if number not in rough]
        on_lead(located, [results[number] for number in rough])

    while not is_cancelled():
        running: tuple[int, Result] | None = None
        is_guess = False
        request = {"file": file, "texts": dict(texts), "names": list(names), "skip": finished}
        try:
            for event in worker.request("check", timeout, options=options, **request):
                if is_cancelled():
                    worker.cancel()
                if event["event"] == "files":
                    files, stamps = event["files"], event["stamps"] | stamps
                elif event["event"] == "begin":
                    running = event["number"], Result.from_json(event["result"])
                    is_guess = event["is_guess"]
                elif event["event"] == "lead":
                    tell({event["number"]: Result.from_json(event["result"])})
                elif event["event"] == "result":
                    results[event["number"]] = Result.from_json(event["result"])
                    finished += [event["number"]] if event["final"] else []
                    if not event["final"]:
                        tell({})
            break
        except WorkerError as error:
            if running is None or running[0] in finished:
                results[-1] = Result.error(error.span or at_line(file), error.code, error.message)
                break
            number, blank = running
            span = error.span or at_line(blank.file, blank.line)
            result = results.setdefault(number, blank)  # a verdict that was reached stands
            severity = "error" if result is blank else "warning"
            finding = Finding.at(span, error.code, error.message, severity)
            if is_guess and result is blank:
                results[number] = unchecked(blank, finding)
            else:
                result.findings.append(finding)
            finished.append(number)
    ordered = sorted(results.items(), key=lambda item: (item[0] >= 0, abs(item[0])))
    return FileReport([result for _, result in ordered], files, stamps)


def list_pairs(
    worker: Worker,
    file: str,
    texts: Mapping[str, str],
    timeout: float = TIMEOUT,
    discover: bool = False,
) -> tuple[list[Result], bool]:
    """A blank result for each pair, and whether the file and its marks loaded without error."""
    for event in list(
        worker.request("list", timeout, file=file, texts=dict(texts), discover=discover)
    ):
        if event["event"] == "pairs":
            return [Result.from_json(each) for each in event["pairs"]], event["sound"]
    return [], False


def count_operations(
    worker: Worker,
    file: str,
    texts: Mapping[str, str],
    timeout: float,
    on_fault: Callable[[str], object],
) -> dict[str, tuple[int, int | None]]:
    """By derivative: its own count, and that of generated code. `on_fault` hears of our bugs."""
    counts = {}
    with suppress(WorkerError):
        for event in worker.request("count", timeout, file=file, texts=dict(texts)):
            if event["event"] == "cost":
                counts[event["derivative"]] = tuple(event["counts"])
            elif event["event"] == "fault":
                on_fault(event["message"])
    return counts


def generate_draft(
    worker: Worker,
    file: str,
    texts: Mapping[str, str],
    name: str,
    options: Mapping[str, object],
    timeout: float = GENERATION_TIMEOUT,
    on_progress: Callable[[float], object] = lambda share: None,
) -> Draft:
    """Raises `DstarError` with the user's line where no code can be given."""
    request = {"file": file, "texts": dict(texts), "name": name, "options": options}
    return Draft(**_generated(worker, request, timeout, on_progress)["draft"])


def audit_code(
    worker: Worker,
    file: str,
    texts: Mapping[str, str],
    name: str,
    options: Mapping[str, object],
    stored: StoredCode,
) -> Audit:
    """Raises `DstarError` where there is no new code to compare with."""
    request = {"file": file, "texts": dict(texts), "name": name, "stored": asdict(stored)}
    quick = {**options, "effort": "quick"}  # any right code will do
    return Audit(**_generated(worker, request | {"options": quick}, GENERATION_TIMEOUT)["audit"])


def _generated(
    worker: Worker,
    request: Mapping[str, object],
    timeout: float,
    on_progress: Callable[[float], object] = lambda share: None,
) -> dict[str, Any]:
    events = []
    for event in worker.request("generate", timeout, **request):
        if event["event"] == "progress":
            on_progress(event["share"])
        else:
            events.append(event)
    for event in events:
        if event["event"] == "generated":
            return event
        if event["event"] == "result":
            finding = Result.from_json(event["result"]).findings[0]
            raise DstarError(finding.message, finding.span)
    raise DstarError("generation was cancelled")
