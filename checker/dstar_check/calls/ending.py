"""The work at the end of a watched run: check its pairs, and keep their arguments."""

import hashlib
from pathlib import Path

from dstar_check.calls.archive import keep
from dstar_check.calls.events import send
from dstar_check.calls.isolation import Attempt, isolated
from dstar_check.calls.quarantine import flush_files
from dstar_check.calls.session import Session
from dstar_check.results import Result
from dstar_check.watch.watcher import Watcher


def check_run(watcher: Watcher, seed: int, timeout: float, folder: Path, events: int) -> None:
    """`events` is the descriptor of the file for the results. The last event is "done"."""

    def report(number: int, result: Result) -> None:
        send(events, "result", number=number, result=result.to_json())

    def work(attempt: Attempt) -> None:
        session = Session(watcher, seed, timeout, report)
        session.run(attempt)
        digests = {file: hashlib.sha256(text).hexdigest() for file, text in watcher.files.items()}
        send(events, "done", notes=session.notes + keep(session, folder), digests=digests)

    flush_files()  # or each copy of the process would write what their buffers hold
    isolated(work)
