"""What a file's marks need of it. Only text is handled here."""

import ast
from collections.abc import Collection
from dataclasses import dataclass, field

from dstar_check.loader.effects import DEFINITIONS, called_name
from dstar_check.loader.slices import Script, ScriptStep
from dstar_core.comments import DECORATORS, Comments


@dataclass
class Needs:
    names: set[str] = field(default_factory=set)
    lines: set[int] = field(default_factory=set)
    checked: set[str] = field(default_factory=set)  # the functions and classes under test

    def steps(self, script: Script, used: Collection[str] = ()) -> list[ScriptStep]:
        return script.needed(self.names | self.checked, self.lines, self.checked, used)

    def add_call(self, call: ast.Call, functions: int) -> None:
        """A mark, whose first arguments are functions or their names."""
        self.names |= _names(call)
        for argument in call.args[:functions]:
            is_name = isinstance(argument, ast.Constant) and isinstance(argument.value, str)
            self.checked |= {argument.value.split(".")[0]} if is_name else _names(argument)  # type: ignore[attr-defined]


def _names(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def needs_of_marks(script: Script, comments: Comments) -> Needs:
    needs = Needs(lines=set(comments.setup))
    for mark in comments.marks:
        needs.add_call(mark.call, 1 if mark.definition_line else 2)
    lines = {mark.definition_line for mark in comments.marks}
    imports = (
        each
        for step in script.steps
        if isinstance(step.node, ast.ImportFrom)
        for each in step.node.names
    )
    spellings = {*DECORATORS, *(each.asname for each in imports if each.name in DECORATORS)}
    for step in script.steps:
        if step.guarded and not isinstance(step.node, DEFINITIONS):
            continue
        is_definition = isinstance(step.node, DEFINITIONS)
        nodes = list(ast.walk(step.node)) if is_definition else step.effects.calls
        calls = [n for n in nodes if isinstance(n, ast.Call) and called_name(n) in spellings]
        for call in calls:
            needs.add_call(call, 1)
        if calls or any(isinstance(n, ast.FunctionDef) and n.lineno in lines for n in nodes):
            needs.lines.add(step.node.lineno)
            needs.checked |= step.effects.binds
    # A factory of marked functions is called for them, and a module is no function under test.
    factories = {
        s.node.name for s in script.steps if s.node.lineno in needs.lines and _is_factory(s.node)
    }
    for step in script.steps:
        if isinstance(step.node, ast.Assign) and factories & set(
            map(called_name, step.effects.calls)
        ):
            needs.lines |= set() if step.guarded else {step.node.lineno}
    callables = {
        name
        for step in script.steps
        for name in step.effects.binds
        if not isinstance(step.node, ast.Import)
    }
    needs.names |= needs.checked
    needs.checked &= callables
    return needs


def _is_factory(node: ast.AST) -> bool:
    inner = (each for each in ast.walk(node) if each is not node)
    return isinstance(node, ast.FunctionDef) and any(getattr(e, "decorator_list", 0) for e in inner)
