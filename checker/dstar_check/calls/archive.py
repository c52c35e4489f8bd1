"""Keeping the arguments that a run has seen, for later checks and for generating code."""

import json
from collections import defaultdict
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from dstar_check.calls.session import Session
from dstar_check.records import store
from dstar_check.records.values import UnkeptError, encoded
from dstar_core.inputs.paths import Arguments
from dstar_core.source.definitions import innermost

MOST_CALLS = 3
LARGEST = 2**24  # characters for one function
MOST_LONE, MOST_ENTRIES = 50, 100_000  # functions without a derivative, and numbers in each call


def keep(session: Session, folder: Path) -> list[str]:
    """Gives a note for whatever could not be kept."""
    project, notes = store.project_of(folder.resolve()), []
    entries: dict[Path, dict[str, object]] = defaultdict(dict)
    checked = [(pair.function, calls) for pair, calls in session.checked]
    others = _lone_functions(session)
    for number, (function, calls) in enumerate(others + checked):
        plain, is_checked = innermost(function), number >= len(others)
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
            {"self": function.__self__}
            if names[0] == "self" and hasattr(function, "__self__")
            else {}
        )
        try:
            kept = _encoded(
                [owner | {k: v for k, v in call.items() if k in names} for call in calls]
            )
            entries[file][code.co_qualname] = {"parameters": names, "calls": kept}
        except UnkeptError as error:
            note = f"the calls of `{code.co_qualname}` are not kept in {store.FOLDER}: {error}"
            notes += [note] * is_checked
    try:
        for file, functions in entries.items():
            store.write(project, file, functions)
    except OSError as error:
        notes += [f"the calls are not kept in {store.FOLDER}: {error.strerror}"] * bool(checked)
    return list(dict.fromkeys(notes))


def _lone_functions(session: Session) -> list[tuple[Any, list[Arguments]]]:
    """The last call of those that take float arrays. A derivative may be generated for them."""
    paired = {innermost(f) for p, _ in session.checked for f in (p.function, p.derivative)}
    found = []
    for each in session.called:
        values = list(each.calls[-1].values())
        arrays = [value for value in values if isinstance(value, np.ndarray)]
        is_plain = all(isinstance(value, np.ndarray | int | float | str | None) for value in values)
        is_small = sum(array.size for array in arrays) <= MOST_ENTRIES
        has_floats = any(array.dtype.kind == "f" for array in arrays)
        if is_plain and is_small and has_floats and not (each.use.owner or each.plain in paired):
            found.append((each.function, each.calls[-1:]))
    return found[:MOST_LONE]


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
