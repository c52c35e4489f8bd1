"""A script's statements, as steps that can run or be left out one by one."""

import ast
import copy
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from dstar_check.loader import verbs
from dstar_check.loader.effects import DEFINITIONS, Effects, effects_of
from dstar_check.loader.impacts import Impact

_BLOCKS = ("body", "orelse", "finalbody")


@dataclass(eq=False)
class ScriptStep:
    """A simple statement, a definition, or the head of a compound statement."""

    node: Any
    effects: Effects
    around: tuple["ScriptStep", ...]
    guarded: bool  # under `if __name__ == "__main__":`
    through_calls: frozenset[str] = (
        frozenset()
    )  # what the file's functions change when it calls them
    impact: Impact = field(default_factory=Impact)

    @property
    def in_loop(self) -> bool:
        return any(isinstance(each.node, ast.For | ast.While) for each in (self, *self.around))


def is_main_guard(node: ast.AST) -> bool:
    test = ast.unparse(node.test) if isinstance(node, ast.If) else ""
    return test in ("__name__ == '__main__'", "'__main__' == __name__")


def blocks_of(node: ast.AST) -> Iterator[tuple[ast.AST, str]]:
    if not isinstance(node, DEFINITIONS):
        for owner in (node, *getattr(node, "handlers", ()), *getattr(node, "cases", ())):
            yield from ((owner, name) for name in _BLOCKS if getattr(owner, name, None))


def with_blocks(node: Any, change: Any) -> Any:
    """A copy of a compound statement with each of its blocks changed."""
    if not any(blocks_of(node)):
        return node
    new = copy.copy(node)
    for group in ("handlers", "cases"):
        if hasattr(new, group):
            setattr(new, group, [copy.copy(each) for each in getattr(new, group)])
    for owner, name in list(blocks_of(new)):
        setattr(owner, name, change(getattr(owner, name)))
    return new


def does_work(step: ScriptStep, work: set[str]) -> bool:
    """Whether a step may call one of these functions. To store or register one is no work."""
    if not step.effects.reads & work:
        return False
    if not (step.impact.is_light and step.impact.is_known) or (
        step.effects.binds and step.effects.calls
    ):
        return True
    return any(
        effects_of(call.func if _keeps(call) else call).reads & work
        and not (_keeps(call) and isinstance(call.func, ast.Attribute))
        for call in step.effects.calls
    )


def _keeps(call: ast.Call) -> bool:
    return verbs.registers(call) or verbs.stores(call) or verbs.wraps(call)


def lines_of(step: ScriptStep) -> range:
    """With its decorators; of a compound statement, all that it holds."""
    first = min([step.node.lineno, *(d.lineno for d in getattr(step.node, "decorator_list", ()))])
    return range(first, step.node.end_lineno + 1)


def covers(step: ScriptStep, lines: Collection[int]) -> bool:
    """A line on the head of a compound statement stands for all of it."""
    heads = [each.node.lineno for each in (step, *step.around)]
    own = () if any(blocks_of(step.node)) else lines_of(step)
    return any(line in own or line in heads for line in lines)
