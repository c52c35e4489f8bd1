"""Reading `[tool.dstar]` from `pyproject.toml`. No NumPy is imported here."""

import os
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dstar_check.files.sources import at_line
from dstar_check.worker.requests import TIMEOUT
from dstar_core.errors import DstarError, did_you_mean

FORMAT_NAMES = ("text", "json", "github", "sarif", "junit")


@dataclass(frozen=True)
class Configuration:
    root: Path  # the folder of `pyproject.toml`, to which `exclude` is relative
    paths: tuple[str, ...] = ()  # absolute
    exclude: tuple[str, ...] = ()
    seed: int = 0
    timeout: float = TIMEOUT
    jobs: int = field(default_factory=lambda: os.cpu_count() or 1)
    strict: bool = False
    thorough: bool = False
    discover: bool = False
    python: str | None = None
    format: str = "text"
    unsafe_fixes: bool = False


def _is_strings(value: object) -> bool:
    return type(value) is list and all(type(each) is str and "\0" not in each for each in value)


_Rule = tuple[Callable[[Any], bool], str]
_SWITCH: _Rule = (lambda value: type(value) is bool, "`true` or `false`, without quotes")
_RULES: dict[str, _Rule] = {
    "paths": (_is_strings, 'a list of strings, such as `["src"]`'),
    "exclude": (_is_strings, 'a list of strings, such as `["old/"]`'),
    "seed": (lambda value: type(value) is int and value >= 0, "a whole number from 0"),
    "timeout": (
        lambda value: type(value) in (int, float) and 0 < value < 1e6,
        "a positive number of seconds, under a million",
    ),
    "jobs": (lambda value: type(value) is int and value >= 1, "a whole number from 1"),
    "strict": _SWITCH,
    "thorough": _SWITCH,
    "discover": _SWITCH,
    "unsafe-fixes": _SWITCH,
    "python": (lambda value: _is_strings([value]), "a string: an interpreter or an environment"),
    "format": (lambda value: value in FORMAT_NAMES, "the name of a format"),
}


def read_configuration(folder: Path) -> Configuration:
    """From the nearest `pyproject.toml` in or above a folder. Mistakes raise `DstarError`."""
    folder = Path(os.path.abspath(folder))
    candidates = (each / "pyproject.toml" for each in (folder, *folder.parents))
    file = next(filter(os.path.isfile, candidates), None)
    if file is None:
        return Configuration(folder)
    text, table = _read_table(file)
    for key, value in table.items():
        if problem := _problem(key, value):
            raise DstarError(problem, at_line(str(file), _line_of(key, text)))
    root = file.parent
    table["paths"] = tuple(os.path.normpath(root / each) for each in table.get("paths", ()))
    table["exclude"] = tuple(table.get("exclude", ()))
    if python := os.path.expanduser(table.get("python", "")):
        is_path = os.path.dirname(python) or os.path.exists(root / python)
        table["python"] = str(root / python) if is_path else python
    return Configuration(root, **{key.replace("-", "_"): value for key, value in table.items()})


def _read_table(file: Path) -> tuple[str, dict[str, Any]]:
    try:
        text = file.read_text(encoding="utf-8-sig")
        tools = tomllib.loads(text).get("tool")
    except (OSError, ValueError) as error:
        line = re.search(r"at line (\d+)", str(error))
        place = at_line(str(file), int(line[1]) if line else 1)
        raise DstarError(f"cannot read the configuration: {error}", place) from None
    tools = tools if isinstance(tools, dict) else {}
    for name in ("dstar-check", "dstar_check"):
        if name in tools:
            message = f"unknown table `[tool.{name}]`; did you mean `[tool.dstar]`?"
            raise DstarError(message, at_line(str(file), _line_of(name, text)))
    table = tools.get("dstar", {})
    if not isinstance(table, dict):
        message = "`tool.dstar` must be a table, written `[tool.dstar]`"
        raise DstarError(message, at_line(str(file), _line_of("dstar", text)))
    return text, table


def _problem(key: str, value: object) -> str | None:
    if key not in _RULES:
        return f"unknown key `{key}` in `[tool.dstar]`{did_you_mean(key, _RULES)}"
    is_valid, wanted = _RULES[key]
    if is_valid(value):
        return None
    hint = did_you_mean(value, FORMAT_NAMES) if key == "format" else ""
    return f"`{key}` in `[tool.dstar]` must be {wanted}, not {value!r}{hint}"


def _line_of(key: str, text: str) -> int:
    """A best guess, since `tomllib` keeps no positions."""
    table = re.search(r"^\s*\[+\s*tool\s*\.\s*dstar", text, re.MULTILINE)
    pattern = re.compile(rf"^[^#=\n]*?\b({re.escape(key)})[\"']?\s*[=\].]", re.MULTILINE)
    found = pattern.search(text, table.start() if table else 0)
    return text.count("\n", 0, found.start(1)) + 1 if found else 1
