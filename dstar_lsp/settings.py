"""What the user can set in the editor."""

from dataclasses import dataclass, fields, replace
from typing import Any

_CHOICES = {"run": ("change", "save", "request"), "effort": ("quick", "normal", "max")}


@dataclass(frozen=True)
class Root:
    """The interpreter for one root of the workspace."""

    uri: str
    python: str = ""  # as the setting of that name
    fallback: str = ""  # for a file whose project names no interpreter and has no `.venv`


@dataclass(frozen=True)
class Settings:
    python: str = ""
    run: str = "change"
    debounce: float = 300  # milliseconds
    timeout: float = 10  # seconds
    effort: str = "normal"
    suggest: bool = True  # whether pairs without a mark get a lens
    roots: tuple[Root, ...] = ()
    status: bool = False  # whether the client wants `dstar/status`

    def updated(self, given: object) -> tuple["Settings", list[str]]:
        """With the valid ones among the given, and a complaint about each of the others."""
        given = given.get("dstar", given) if isinstance(given, dict) else None
        if not isinstance(given, dict):
            return self, []
        changes: dict[str, Any] = {}
        complaints = []
        for name in (each.name for each in fields(self)):
            old = getattr(self, name)
            value: Any = given.get(name)
            if name == "roots":
                is_valid = isinstance(value, list) and all(map(_is_root, value))
                wanted = 'a list such as [{"uri": "file:///project", "python": ".venv"}]'
                value = tuple(Root(**each) for each in value) if is_valid else value
            elif name in _CHOICES:
                is_valid, wanted = value in _CHOICES[name], " or ".join(_CHOICES[name])
            elif isinstance(old, str | bool):
                is_valid, wanted = type(value) is type(old), f"a {type(old).__name__}"
            else:
                least = 0.1 if name == "timeout" else 0
                is_valid = type(value) in (int, float) and least <= value < 1e6
                wanted = f"a number from {least}"
            if is_valid:
                changes[name] = value
            elif value is not None:
                complaints.append(f"dstar: the setting `{name}` must be {wanted}, not {value!r}")
        return replace(self, **changes), complaints


def _is_root(given: object) -> bool:
    if not isinstance(given, dict) or "uri" not in given:
        return False
    names = {each.name for each in fields(Root)}
    return all(name in names and isinstance(value, str) for name, value in given.items())
