"""The files of `.dstar/calls/`: one for each source file, with the calls of its functions."""

import json
import os
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType
from typing import Any

from dstar_check.records.values import UnkeptError, decoded
from dstar_core.inputs.declarations import parameters_of
from dstar_core.inputs.paths import Arguments
from dstar_core.source.definitions import innermost

FOLDER, VERSION = ".dstar", 1
_PROJECT_FILES = (FOLDER, "pyproject.toml", ".git")


def project_of(folder: Path) -> Path:
    """The nearest folder above that is a project's, else the folder itself."""
    above = (each for each in (folder, *folder.parents) if each != Path.home())
    return next((e for e in above if any((e / name).exists() for name in _PROJECT_FILES)), folder)


def _path(project: Path, file: Path) -> Path:
    return project / FOLDER / "calls" / f"{file.relative_to(project)}.json"


def places_of(file: str) -> list[Path]:
    """Where the recorded calls of a file may be, the nearest first."""
    source = Path(file).resolve()
    return [_path(folder, source) for folder in source.parents]


def parameters_in(code: CodeType) -> list[str]:
    return list(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])


def _read(path: Path) -> dict[str, Any]:
    """Raises `UnkeptError` with what is wrong with the file."""
    try:
        data = json.loads(path.read_bytes())
        version, functions = data["version"], dict(data["functions"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise UnkeptError("it is damaged") from None
    if version != VERSION:
        raise UnkeptError(f"it has the version {version!r}, and this dstar reads {VERSION}")
    return functions


def write(project: Path, file: Path, functions: Mapping[str, object]) -> None:
    """The entries of other functions stay. Runs at the same time never leave half a file."""
    path = _path(project, file)
    path.parent.mkdir(parents=True, exist_ok=True)
    if not (ignore := project / FOLDER / ".gitignore").exists():
        ignore.write_text("*\n")
    try:
        earlier = _read(path)
    except UnkeptError:
        earlier = {}
    handle, draft = tempfile.mkstemp(".tmp", dir=path.parent)
    with os.fdopen(handle, "w") as stream:
        json.dump({"version": VERSION, "functions": earlier | dict(functions)}, stream)
    os.replace(draft, path)


@dataclass
class Records:
    """The recorded calls of any function, with a note for each entry that had to be ignored."""

    notes: list[str] = field(default_factory=list)
    _files: dict[str, dict[str, Any] | None] = field(default_factory=dict)

    def calls_of(self, function: object) -> list[Arguments]:
        """By the parameters of the plain function, `self` included."""
        plain = innermost(function)
        code = getattr(plain, "__code__", None)
        if not isinstance(code, CodeType) or not (found := self._of(code.co_filename)):
            return []
        if (entry := found.get(code.co_qualname)) is None:
            return []
        try:
            if not isinstance(entry, dict) or not isinstance(entry.get("calls"), list):
                raise UnkeptError("it is damaged")
            if entry.get("parameters") != parameters_in(code):
                raise UnkeptError("its parameters have changed")
            calls = [decoded(each, plain.__globals__) for each in entry["calls"]]
            if not all(isinstance(c, dict) and c.keys() <= set(entry["parameters"]) for c in calls):
                raise UnkeptError("it is damaged")
        except UnkeptError as error:
            self.note(f"the recorded calls of `{code.co_qualname}` are ignored: {error}")
            return []
        return calls  # type: ignore[return-value]

    def arguments_of(self, function: object) -> list[Arguments]:
        """The same by the parameters of the callable itself, so without `self` if it is bound."""
        calls = self.calls_of(function)
        names = parameters_of(function) if calls else {}
        return [{name: each for name, each in call.items() if name in names} for call in calls]

    def objects_of(self, kind: type, methods: Iterable[object]) -> list[object]:
        """One of this class on which one of these methods was called, if there is any."""
        owners = (call.get("self") for each in methods for call in self.calls_of(each)[-1:])
        return [each for each in owners if type(each) is kind][:1]

    def note(self, text: str) -> None:
        if (whole := f"{text}; `dstar-run` records them anew") not in self.notes:
            self.notes.append(whole)

    def _of(self, file: str) -> dict[str, Any] | None:
        if file not in self._files:
            source = Path(file).resolve()
            self._files[file] = None
            if path := next((each for each in places_of(file) if each.is_file()), None):
                try:
                    self._files[file] = _read(path)
                except UnkeptError as error:
                    self.note(
                        f"the recorded calls in {FOLDER} for {source.name} are ignored: {error}"
                    )
        return self._files[file]
