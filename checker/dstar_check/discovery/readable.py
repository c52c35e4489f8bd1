"""Reading what a call passes, without making the call or doing the script's work."""

import ast
from collections.abc import Callable
from typing import Any

from dstar_check.discovery.calls import SOLVERS
from dstar_check.discovery.guess import Guess
from dstar_check.loading.effects import called_name, effects_of, parameters
from dstar_check.loading.slicing import Script, Step

_WORK = SOLVERS | {"input", "show", "savefig", "save", "savez", "savetxt", "write", "sleep", "dump"}


class UnreadableError(Exception):
    pass


class Reader:
    """`demand` runs the top-level statements that some names need."""

    def __init__(
        self,
        guess: Guess,
        script: Script,
        namespace: dict[str, Any],
        demand: Callable[[list[Step]], None],
        file: str,
    ) -> None:
        self.guess, self.script, self.namespace = guess, script, namespace
        self.demand, self.file = demand, file
        self.checked = effects_of(ast.parse(f"{guess.function}, {guess.derivative}")).reads

    def read(self, source: str) -> Any:
        """Raises `UnreadableError` where the value would take the script's work to compute."""
        guess, expression = self.guess, ast.parse(source, mode="eval").body
        if guess.call:  # the original has the place in the file, which a lambda needs
            nodes = (each for each in ast.walk(guess.call) if isinstance(each, ast.expr))
            expression = next((each for each in nodes if ast.unparse(each) == source), expression)
        body, local = [ast.copy_location(ast.Return(expression), expression)], list[Step]()
        reader: Any = ast.parse("def read(): pass").body[0]
        if guess.scope and guess.call:
            inner = Script(
                [
                    each
                    for each in guess.scope.body
                    if each.lineno < guess.call.lineno or isinstance(each, ast.Global)
                ]
            )
            local = inner.needed(effects_of(expression).reads)
            body = [*self._defaults(guess.scope), *inner.module(local).body, *body]  # type: ignore[list-item]
        reader.body = body
        outside = effects_of(reader).reads
        if guess.scope and outside.intersection(parameters(guess.scope)):
            raise UnreadableError(source)
        steps = self.script.needed(outside, checked=self.checked & self.script.writers.keys())
        calls = [call for step in steps + local for call in step.effects.calls]
        working = self._working()
        if any(called_name(call) in working for call in calls + effects_of(expression).calls):
            raise UnreadableError(source)
        self.demand(steps)
        made: dict[str, Any] = {}
        module = ast.fix_missing_locations(ast.Module([reader], []))
        exec(compile(module, self.file, "exec", dont_inherit=True), self.namespace, made)
        return made["read"]()

    def _defaults(self, scope: ast.FunctionDef) -> list[ast.stmt]:
        names = [each.arg for each in scope.args.args]
        pairs = zip(reversed(names), reversed(scope.args.defaults), strict=False)
        simple = (pair for pair in pairs if not effects_of(pair[1]).reads)
        return [ast.copy_location(ast.Assign([ast.Name(n, ast.Store())], v), v) for n, v in simple]

    def _working(self) -> set[str]:
        """The functions that solve, plot or write, and those of the file that call them."""
        direct = {
            step.node.name
            for step in self.script.steps
            if isinstance(step.node, ast.FunctionDef)
            and any(
                isinstance(n, ast.Call) and called_name(n) in _WORK for n in ast.walk(step.node)
            )
        }
        classes = {s.node.name for s in self.script.steps if isinstance(s.node, ast.ClassDef)}
        return set(_WORK) | self.script.users_of(direct) - classes
