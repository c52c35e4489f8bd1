"""One of the user's modules, of which more statements can be run as they are needed."""

import __future__

import ast
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from types import CodeType
from typing import Any

from dstar_check.loader.slices import Script, ScriptStep
from dstar_core.comments import Comments
from dstar_core.errors import DstarError
from dstar_core.source.text import describe, line_span

KEEP = "__dstar_keep__"


@contextmanager
def compiling(file: str) -> Iterator[None]:
    """What Python's own parser and compiler refuse is a fault of the file."""
    try:
        yield
    except SyntaxError as error:
        message = f"{type(error).__name__}: {error.msg}"
        raise DstarError(message, line_span(file, error.lineno or 1)) from None
    except (ValueError, RecursionError, MemoryError) as error:
        message = f"Python cannot compile the file: {describe(error)}"
        raise DstarError(message, line_span(file, 1)) from None


@dataclass(eq=False)
class Loaded:
    """A module, and what each `def` at its top or in a class made, by the line of the `def`."""

    file: str
    tree: ast.Module
    comments: Comments
    namespace: dict[str, Any]
    script: Script
    is_whole: bool = False
    used: frozenset[str] = frozenset()  # what the modules that import this one import
    plain: dict[int, Any] = field(default_factory=dict)
    decorated: dict[int, Any] = field(default_factory=dict)
    done: set[ScriptStep] = field(default_factory=set)
    before_running: Callable[["Loaded", list[ScriptStep]], None] = lambda loaded, steps: None

    def run_whole(self) -> None:
        if self.script.origins.stars:
            self.before_running(self, self.script.steps)
        exec(self._compiled(self.tree), self.namespace)

    def run(self, steps: list[ScriptStep]) -> None:
        """Run those of the steps that have not run yet. After an error, the rest can still run."""
        if self.is_whole:
            return
        new = [step for step in steps if step not in self.done]
        self.before_running(self, new)
        groups = [list(each) for _, each in groupby(new, lambda step: (*step.around, step)[0])]
        module = self.script.module({*new, *(head for step in new for head in step.around)})
        for statement, group in zip(module.body, groups, strict=True):
            if self.done.issuperset(group):  # an import that leads back here has asked for it
                continue
            self.done.update(group)
            try:
                exec(self._compiled(ast.Module([statement], [])), self.namespace)
            except BaseException:
                self.done.difference_update(group)
                raise

    def _compiled(self, module: ast.Module) -> CodeType:
        is_future = any(getattr(node, "module", "") == "__future__" for node in self.tree.body)
        flags = __future__.annotations.compiler_flag if is_future else 0
        decorators = {node: node.decorator_list for node in self._marked(module)}
        self.namespace[KEEP] = self._keep
        try:
            for node in decorators:
                _keep_results(node)
            with compiling(self.file):
                code: CodeType = compile(module, self.file, "exec", flags, dont_inherit=True)
            return code
        finally:
            for node, own in decorators.items():
                node.decorator_list = own

    def _marked(self, module: ast.Module) -> list[ast.FunctionDef]:
        lines = {mark.definition_line for mark in self.comments.marks}
        return [n for n in outer_functions(module) if n.decorator_list or n.lineno in lines]

    def _keep(self, line: int, outermost: bool) -> Any:
        def decorator(made: Any) -> Any:
            (self.decorated if outermost else self.plain)[line] = made
            return made

        return decorator


def outer_functions(node: ast.AST) -> Iterator[ast.FunctionDef]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef):
            yield child
        elif not isinstance(child, ast.expr | ast.AsyncFunctionDef):
            yield from outer_functions(child)


def _keep_results(node: ast.FunctionDef) -> None:
    """Its name may be bound again later, and another decorator may hide its marks."""
    first = node.decorator_list[0] if node.decorator_list else node
    outer, inner = (
        ast.parse(f"{KEEP}({node.lineno}, {outermost})", mode="eval").body
        for outermost in (True, False)
    )
    for part in (*ast.walk(outer), *ast.walk(inner)):
        ast.copy_location(part, first)
    node.decorator_list = [outer, *node.decorator_list, inner]
