"""Which lines a check depends on, so that an edit elsewhere only moves its findings."""

from dataclasses import dataclass
from typing import Any

from dstar_check.loader.needs import needs_of_marks
from dstar_check.loader.slices import Script, lines_of
from dstar_check.results import Result
from dstar_core.comments import read_comments
from dstar_lsp.documents import Snapshot


@dataclass(frozen=True)
class Basis:
    """What was run of one file."""

    names: list[str] | None  # None for all of it
    numbers: tuple[int, ...]
    lines: tuple[str, ...]

    @classmethod
    def of(cls, snapshot: Snapshot, names: list[str] | None) -> "Basis":
        numbers = set(range(1, len(snapshot.lines) + 1))
        if names is not None and snapshot.tree:
            script = Script(snapshot.tree.body)
            needs = needs_of_marks(script, read_comments(snapshot.text, snapshot.path))
            needs.names.update(names)
            numbers = {line for step in needs.steps(script) for line in lines_of(step)}
            in_mark = False  # which may go on over the comment lines below it
            for number, line in enumerate(snapshot.lines, 1):
                in_mark = "dstar" in line or (in_mark and line.lstrip().startswith("#"))
                numbers |= {number} if in_mark else set()
        ordered = tuple(sorted(numbers))
        return cls(names, ordered, tuple(snapshot.lines[number - 1] for number in ordered))


def moved(results: list[Result], old: dict[str, Basis], new: dict[str, Basis]) -> list[Result]:
    """The results at the places where their lines are now."""
    places = {file: dict(zip(old[file].numbers, new[file].numbers, strict=True)) for file in old}

    def shifted(data: Any) -> Any:
        if isinstance(data, list):
            return [shifted(each) for each in data]
        if not isinstance(data, dict):
            return data
        lines = places.get(data.get("file", ""), {})
        return {
            key: lines.get(value, value)
            if key in ("line", "end_line")
            else value
            if key == "inputs"
            else shifted(value)
            for key, value in data.items()
        }

    return [Result.from_json(shifted(each.to_json())) for each in results]
