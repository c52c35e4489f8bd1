"""Keeping the arguments of the pairs that a run has checked, for `dstar-check` and the editor."""

import json
from collections import defaultdict
from pathlib import Path
from types import FunctionType

from dstar_check.calls.session import Session
from dstar_check.records import store
from dstar_check.records.values import UnkeptError, encoded
from dstar_core.inputs.paths import Arguments
from dstar_core.source.definitions import innermost

MOST_CALLS = 3
LARGEST = 2**24  # characters for one function


def keep(session: Session, folder: Path) -> list[str]:
    """Gives a note for whatever could not be kept."""
    project, notes = store.project_of(folder.resolve()), []
    entries: dict[Path, dict[str, object]] = defaultdict(dict)
    for pair, calls in session.checked:
        plain = innermost(pair.function)
        if (
            not isinstance(plain, FunctionType)
            or plain.__code__.co_filename not in session.watcher.files
        ):
            continue
        code, file = plain.__code__, Path(plain.__code__.co_filename).resolve()
        if "<" in code.co_qualname or not file.is_relative_to(project):  # only a run can reach it
            continue
        names = store.parameters_in(code)
        owner = (
            {"self": pair.function.__self__}
            if names[0] == "self" and hasattr(pair.function, "__self__")
            else {}
        )
        try:
            kept = _encoded(
                [owner | {k: v for k, v in call.items() if k in names} for call in calls]
            )
            entries[file][code.co_qualname] = {"parameters": names, "calls": kept}
        except UnkeptError as error:
            notes.append(
                f"the calls of `{code.co_qualname}` are not kept in {store.FOLDER}: {error}"
            )
    try:
        for file, functions in entries.items():
            store.write(project, file, functions)
    except OSError as error:
        notes.append(f"the calls are not kept in {store.FOLDER}: {error.strerror}")
    return list(dict.fromkeys(notes))


def _encoded(calls: list[Arguments]) -> list[object]:
    """The latest, as many as there is room for."""
    kept: list[object] = []
    room = LARGEST
    for call in reversed(calls[:1] + calls[1:][1 - MOST_CALLS :]):
        room -= len(json.dumps(data := encoded(call)))
        if room < 0:
            break
        kept.insert(0, data)
    if not kept:
        raise UnkeptError(f"they take over {LARGEST // 2**20} MB")
    return kept
