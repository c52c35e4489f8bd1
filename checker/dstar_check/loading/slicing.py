"""The statements of a script that some of its names need, without the script's own work."""

import ast
import builtins
import copy
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from dstar_check.loading.effects import (
    DEFINITIONS,
    Effects,
    base_name,
    body_effects,
    called_name,
    effects_of,
    parameters,
)

_BLOCKS = ("body", "orelse", "finalbody")
_ENVIRONMENT = ("sys.path", "os.environ", "os.chdir", "site.addsitedir", "__all__", "__path__")
_DYNAMIC = {"globals", "eval", "exec", "vars", "locals"}


@dataclass(eq=False)
class Step:
    """A simple statement, a definition, or the head of a compound statement."""

    node: Any
    effects: Effects
    around: tuple["Step", ...]
    guarded: bool  # under `if __name__ == "__main__":`
    through_calls: frozenset[str] = (
        frozenset()
    )  # what the file's functions change when it calls them

    @property
    def in_loop(self) -> bool:
        return any(isinstance(each.node, ast.For | ast.While) for each in (self, *self.around))


def _is_main_guard(node: ast.AST) -> bool:
    test = ast.unparse(node.test) if isinstance(node, ast.If) else ""
    return test in ("__name__ == '__main__'", "'__main__' == __name__")


def _blocks(node: Any) -> Iterator[tuple[Any, str]]:
    if not isinstance(node, DEFINITIONS):
        for owner in (node, *getattr(node, "handlers", ()), *getattr(node, "cases", ())):
            yield from ((owner, name) for name in _BLOCKS if getattr(owner, name, None))


class Script:
    def __init__(self, body: list[ast.stmt]) -> None:
        self.body = body
        self.steps = sorted(self._steps(body, (), False), key=lambda step: step.node.lineno)
        self._functions: dict[str, list[Any]] = defaultdict(list)  # methods too, by bare name
        for step in self.steps:
            for node in ast.walk(step.node) if isinstance(step.node, DEFINITIONS) else ():
                if isinstance(node, ast.FunctionDef):
                    self._functions[node.name].append(node)
        self._bodies: dict[Any, Effects] = {}
        self.writers: dict[str, list[Step]] = defaultdict(list)
        for step in self.steps:
            step.through_calls = frozenset(self._changed_by_calls(step.effects.calls))
            for name in step.effects.binds | step.effects.changes | step.through_calls:
                self.writers[name].append(step)

    def _steps(self, body: list[Any], around: tuple[Step, ...], guarded: bool) -> Iterator[Step]:
        for node in body:
            if _is_main_guard(node):
                yield from self._steps(node.body, around, True)
                yield from self._steps(node.orelse, around, guarded)
                continue
            blocks = list(_blocks(node))
            step = Step(node, effects_of(_with_blocks(node, lambda block: [])), around, guarded)
            yield step
            for owner, name in blocks:
                yield from self._steps(getattr(owner, name), (*around, step), guarded)

    def _changed_by_calls(self, calls: list[ast.Call]) -> set[str]:
        changed, pending, seen = set[Any](), [(call, True) for call in calls], set()
        while pending:
            call, is_direct = pending.pop()
            callee = call.func.func if isinstance(call.func, ast.Call) else call.func
            for function in self._functions.get(called_name(ast.Call(callee, [], [])), ()):
                if function not in self._bodies:
                    self._bodies[function] = body_effects(function)
                body, names = self._bodies[function], parameters(function)
                changed |= body.changes
                receiver = [callee.value] if isinstance(callee, ast.Attribute) else []
                for name, argument in zip(names, receiver + call.args, strict=False):
                    changed |= {base_name(argument)} if is_direct and name in body.binds else set()
                pending += [] if function in seen else [(each, False) for each in body.calls]
                seen.add(function)
        return changed - {None}

    def users_of(self, names: Collection[str]) -> set[str]:
        """These names, and those of the definitions that use them, directly or not."""
        found, size = set(names), 0
        while size < (size := len(found)):
            for step in self.steps:
                if isinstance(step.node, DEFINITIONS) and step.effects.reads & found:
                    found |= step.effects.binds
        return found

    def needed(
        self, names: Iterable[str], lines: Collection[int] = (), checked: Collection[str] = ()
    ) -> list[Step]:
        """The steps for these names and on these lines, where the `checked` functions are the
        ones that the script's own work uses."""
        chosen = [s for s in self.steps if _is_always_run(s) or _covers(s, lines)]
        work = self.users_of(checked)
        last = max((s.node.lineno for s in self.steps if s.effects.binds & set(checked)), default=0)
        kept, wanted, seen = set[Step](), list(names), set[str]()
        while chosen or wanted:
            if chosen and (step := chosen.pop()) not in kept:
                kept.add(step)
                wanted += step.effects.reads
                chosen += step.around
                chosen += self._exits(step) if step.in_loop else []
            elif wanted and (name := wanted.pop()) not in seen:
                seen.add(name)
                chosen += self._providers(name, work, last if checked else 10**9)
        return [step for step in self.steps if step in kept]

    def _exits(self, loop: Step) -> Iterator[Step]:
        exits = ast.Break | ast.Continue | ast.Raise
        return (s for s in self.steps if loop in s.around and isinstance(s.node, exits))

    def _providers(self, name: str, work: set[str], last: int) -> Iterator[Step]:
        """After the last checked function, only what first binds the name or plainly sets it."""
        writers = self.writers.get(name, [])
        if name in _DYNAMIC:
            yield from (
                s
                for s in self.steps
                if isinstance(s.node, DEFINITIONS) or (not s.effects.calls and not s.in_loop)
            )
        elif not writers and not hasattr(builtins, name):
            yield from (s for s in self.steps if s.effects.reads & _DYNAMIC and not s.guarded)
        first = next(
            (s for s in writers if name in s.effects.binds), writers[0] if writers else None
        )
        is_module = bool(first and isinstance(first.node, ast.Import))
        for step in writers:
            together = first is not None and step.around[:1] == first.around[:1] != ()
            is_late = step.guarded or step.node.lineno > last
            if step is first or (together and not step.in_loop and name in step.effects.binds):
                yield step
            elif isinstance(step.node, DEFINITIONS):
                yield from [] if step.guarded else [step]
            elif step.effects.reads & work - {name} or (is_module and name in step.through_calls):
                continue
            elif not is_late or (
                self._is_plain(step, name) and (not step.guarded or (first and first.guarded))
            ):
                yield step

    def _is_plain(self, step: Step, name: str) -> bool:
        """An assignment or a store that calls none of the file's functions, and is in no loop."""
        own = any(called_name(call) in self._functions for call in step.effects.calls)
        fills = name in step.effects.changes and name not in step.through_calls
        return not step.in_loop and (fills or not own)

    def module(self, steps: Collection[Step]) -> ast.Module:
        """The steps in their places. Those under the main guard come out of it."""
        nodes = {step.node for step in steps}

        def kept(block: list[Any]) -> list[ast.stmt]:
            found: list[ast.stmt] = []
            for node in block:
                if _is_main_guard(node):
                    found += kept(node.body + node.orelse)
                elif node in nodes:
                    blank = [ast.copy_location(ast.Pass(), node)]
                    found.append(
                        _with_blocks(node, lambda inner, blank=blank: kept(inner) or blank)
                    )
            return found

        return ast.Module(kept(self.body), [])


def _with_blocks(node: Any, change: Any) -> Any:
    """A copy of a compound statement with each of its blocks changed."""
    if not any(_blocks(node)):
        return node
    new = copy.copy(node)
    for group in ("handlers", "cases"):
        if hasattr(new, group):
            setattr(new, group, [copy.copy(each) for each in getattr(new, group)])
    for owner, name in list(_blocks(new)):
        setattr(owner, name, change(getattr(owner, name)))
    return new


def _is_always_run(step: Step) -> bool:
    node = step.node
    if isinstance(node, ast.ImportFrom):
        return node.module == "__future__" or (node.names[0].name == "*" and not step.guarded)
    simple = isinstance(node, ast.Expr | ast.Assign | ast.AugAssign) and not step.guarded
    return simple and ast.unparse(node).startswith(_ENVIRONMENT)


def lines_of(step: Step) -> range:
    """With its decorators; of a compound statement, all that it holds."""
    first = min([step.node.lineno, *(d.lineno for d in getattr(step.node, "decorator_list", ()))])
    return range(first, step.node.end_lineno + 1)


def _covers(step: Step, lines: Collection[int]) -> bool:
    """A line on the head of a compound statement stands for all of it."""
    heads = [each.node.lineno for each in (step, *step.around)]
    own = () if any(_blocks(step.node)) else lines_of(step)
    return any(line in own or line in heads for line in lines)
