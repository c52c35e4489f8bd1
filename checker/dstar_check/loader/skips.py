"""Naming the statements that did not run, where they may explain a result."""

import ast
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from dstar_check.loader.effects import DEFINITIONS, effects_of
from dstar_check.loader.modules import Loaded
from dstar_check.loader.origins import root_of
from dstar_check.loader.steps import ScriptStep, blocks_of, does_work, lines_of
from dstar_check.results import Related
from dstar_core.errors import Span
from dstar_core.source.text import line_span

MOST_NAMED = 3
# How much there must be to explain before a statement is named.
PASSED, FAILED, RAISED = range(3)


@dataclass
class Reliance:
    """The part of a module on which something rests."""

    loaded: Loaded
    steps: list[ScriptStep]
    names: set[str]  # that it reads
    checked: set[str]

    @classmethod
    def of(cls, loaded: Loaded, places: Collection[Span]) -> "Reliance":
        """From the statements and marks at these places; in another file, all that ran."""
        script = loaded.script
        lines = {place.line for place in places if place.file == loaded.file}
        steps = [s for s in script.steps if lines.intersection(lines_of(s))]
        marks = [m.call for m in loaded.comments.marks if {m.span.line, m.definition_line} & lines]
        checked = {name for step in steps for name in step.effects.binds} & script.definitions
        names = effects_of(*marks).reads | checked
        pending = [*steps, *(s for n in names for s in script.writers.get(n, ()))]
        pending, found = pending if lines else list(loaded.done), set[ScriptStep]()
        ran = loaded.done.union(steps)  # one that raised does not count as done
        while pending:
            if (step := pending.pop()) in ran and step not in found:
                found.add(step)
                new = step.effects.reads - names
                names |= new
                pending += [*step.around, *(s for n in new for s in script.writers.get(n, ()))]
        names |= set() if lines else {name for step in found for name in step.effects.binds}
        return cls(loaded, [step for step in script.steps if step in found], names, checked)


def skipped_statements(basis: Reliance, level: int, message: str = "") -> list[Related]:
    """The likeliest causes, by their lines. `message` is that of the error, if there is one."""
    found = sorted(_suspects(basis, level, undefined_name(message)), key=lambda each: each[0])
    advice = "if it is needed, put `# dstar: setup` above it"
    related = []
    for _, step, subject in found[:MOST_NAMED]:
        span = line_span(basis.loaded.file, step.node.lineno)
        text = f"`{_brief(step)}` was not run, and may {subject}; {advice}"
        related.append(Related(span.file, span.line, span.column, span.line, span.end_column, text))
    return related


def may_be_stale(basis: Reliance) -> Span | None:
    """A skipped statement that Python runs on import, and that seems to change what is checked."""
    found = (s for rank, s, _ in _suspects(basis, FAILED, None) if rank <= 2 and not s.guarded)
    return next((line_span(basis.loaded.file, step.node.lineno) for step in found), None)


def undefined_name(message: str) -> str | None:
    found = re.search(r"name '(\w+)' is not defined|^`(\w+)` is not defined", message)
    return found and (found[1] or found[2])


def _suspects(
    basis: Reliance, level: int, missing: str | None
) -> Iterator[tuple[int, ScriptStep, str]]:
    script = basis.loaded.script
    work = script.users_of(basis.checked)
    modules = set(map(root_of, script.loads(basis.steps)))
    objects = {n for n in basis.names if n in script.writers and not script.is_module(n)}
    for step in script.read_steps:
        if step in basis.loaded.done or isinstance(step.node, (*DEFINITIONS, ast.Import)):
            continue
        impact, is_work = step.impact, does_work(step, work)
        written = {name for name in objects if step in script.writers[name]}
        unknown = (impact.likely.names & objects) | (impact.likely.modules & modules)
        written |= impact.sure.modules & modules
        handed = (impact.possible.names & objects) | (impact.possible.modules & modules)
        if missing and (step in script.writers.get(missing, ()) or _mentions(step, missing)):
            yield 0, step, f"define `{missing}`"
        elif missing:
            if impact.is_light and impact.possible.modules - {"numpy"} and not is_work:
                yield 3, step, f"define `{missing}`"
        elif unknown and not (is_work or step.guarded) and (impact.is_light or level >= FAILED):
            yield 1, step, f"change `{min(unknown)}`"
        elif (written or unknown) and level >= (RAISED if is_work else FAILED):
            yield 2 + is_work, step, f"change `{min(written or unknown)}`"
        elif handed and level >= (FAILED if impact.is_light and not is_work else RAISED):
            yield 4 + is_work, step, f"change `{min(handed)}`"


def _mentions(step: ScriptStep, name: str) -> bool:
    """As in `builtins.name = 3` and `define("name")`."""
    nodes = () if any(blocks_of(step.node)) else ast.walk(step.node)
    return any(name in (getattr(n, "attr", None), getattr(n, "value", None)) for n in nodes)


def _brief(step: ScriptStep) -> str:
    text = ast.unparse(step.node).partition("\n")[0]
    return text if len(text) <= 60 else text[:57] + "..."
