"""The statements of a script that some of its names need, without the script's own work."""

import ast
import builtins
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from typing import Any

from dstar_check.loader.effects import (
    DEFINITIONS,
    Effects,
    base_name,
    body_effects,
    called_name,
    effects_of,
    parameters,
)
from dstar_check.loader.impacts import Impacts, is_long_loop
from dstar_check.loader.origins import Origins, imports_in, root_of
from dstar_check.loader.steps import (
    ScriptStep,
    blocks_of,
    covers,
    does_work,
    is_main_guard,
    lines_of,
    with_blocks,
)

__all__ = ["Script", "ScriptStep", "Surroundings", "lines_of"]

_ENVIRONMENT = ("sys.path", "os.environ", "os.putenv", "os.chdir", "site.addsitedir")
_OF_MODULE = ("__all__", "__path__", "__import__('os').environ")
_DYNAMIC = {"globals", "eval", "exec", "vars", "locals"}


class Surroundings:
    """What is known of other modules. Here nothing: `Project` reads them."""

    def impacts(self, dotted: str) -> Impacts | None:
        """Of the user's module that holds this name."""
        return None

    def used_by(self, loads: Iterable[str]) -> set[str]:
        """The top-level packages that these imports use, themselves included."""
        return set(map(root_of, loads))

    def set_by(self, loads: Iterable[str]) -> set[str]:
        """The top-level packages whose settings these imports change."""
        return set()


class Script:
    def __init__(
        self,
        body: list[ast.stmt],
        name: str = "",
        package: str = "",
        surroundings: Surroundings | None = None,
    ) -> None:
        self.body, self.package = body, package
        self.surroundings = surroundings or Surroundings()
        self.origins = Origins(body, package, lambda name: name in self.bound)
        self._root = root_of(name)
        self._bodies: dict[Any, Effects] = {}

    # All this waits until it is asked for, since most modules of a package just run whole.
    @cached_property
    def steps(self) -> list[ScriptStep]:
        return sorted(self._steps(self.body, (), False), key=lambda step: step.node.lineno)

    @cached_property
    def bound(self) -> set[str]:
        return {name for step in self.steps for name in step.effects.binds}

    @cached_property
    def definitions(self) -> set[str]:
        return {step.node.name for step in self.steps if isinstance(step.node, DEFINITIONS)}

    @cached_property
    def impacts(self) -> Impacts:
        return Impacts(self.body, self.origins, self._root, self.surroundings.impacts)

    @cached_property
    def writers(self) -> dict[str, list[ScriptStep]]:
        """The steps that bind or change each name."""
        found: dict[str, list[ScriptStep]] = defaultdict(list)
        for step in self.read_steps:
            changed = step.effects.changes | step.through_calls | step.impact.sure.names
            for name in step.effects.binds | changed:
                found[name].append(step)
        return dict(found)

    @cached_property
    def read_steps(self) -> list[ScriptStep]:
        """The steps, with what their calls do. Other modules may be read to find that out."""
        parts = self._parts()
        for step in self.steps:
            step.through_calls = frozenset(self._changed_by_calls(step.effects.calls))
            step.impact = self.impacts.of(step.effects)
            sure = step.impact.sure
            sure.names |= self.impacts.of_decorators(step.node)
            for part in (step.effects.changes | sure.names) & parts.keys():
                sure.add(self.impacts.reach(parts[part]))
        return self.steps

    def _parts(self) -> dict[str, ast.AST]:
        """The names that only ever stand for a part of another object, as in `row = table[0]`."""
        counts = Counter(name for step in self.steps for name in step.effects.binds)
        found: dict[str, ast.AST] = {}
        for node in (step.node for step in self.steps):
            if isinstance(node, ast.Assign | ast.For):
                is_loop = isinstance(node, ast.For)
                target = node.target if isinstance(node, ast.For) else node.targets[0]
                value = node.iter if isinstance(node, ast.For) else node.value
                if isinstance(value, ast.Call) and (is_loop or called_name(value)[:3] == "get"):
                    value = value if value.args else value.func
                if isinstance(target, ast.Name) and counts[target.id] == 1 and base_name(value):
                    found[target.id] = found.get(base_name(value) or "", value)
        return found

    def _steps(
        self, body: list[ast.stmt], around: tuple[ScriptStep, ...], guarded: bool
    ) -> Iterator[ScriptStep]:
        for node in body:
            if isinstance(node, ast.If) and is_main_guard(node):
                yield from self._steps(node.body, around, True)
                yield from self._steps(node.orelse, around, guarded)
                continue
            blocks = list(blocks_of(node))
            step = ScriptStep(
                node, effects_of(with_blocks(node, lambda block: [])), around, guarded
            )
            yield step
            for owner, name in blocks:
                yield from self._steps(getattr(owner, name), (*around, step), guarded)

    def _changed_by_calls(self, calls: list[ast.Call]) -> set[str]:
        changed, pending, seen = set[Any](), [(call, True) for call in calls], set()
        while pending:
            call, is_direct = pending.pop()
            callee = call.func.func if isinstance(call.func, ast.Call) else call.func
            for function in self.impacts.functions.get(called_name(ast.Call(callee, [], [])), ()):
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
        self,
        names: Iterable[str],
        lines: Collection[int] = (),
        checked: Collection[str] = (),
        used: Collection[str] = (),
    ) -> list[ScriptStep]:
        """The steps for these names and on these lines, where the `checked` functions are the
        ones that the script's own work uses. `used` has what other modules import."""
        chosen = [s for s in self.steps if self._is_always_run(s) or covers(s, lines)]
        work = self.users_of(checked)
        last = max((s.node.lineno for s in self.steps if s.effects.binds & set(checked)), default=0)
        last = last if checked else 10**9
        kept, wanted, seen = set[ScriptStep](), list(names), set[str]()
        settings = self.settings(work, last)
        while chosen or wanted or (chosen := self._due(settings, kept, used)):
            if chosen and (step := chosen.pop()) not in kept:
                kept.add(step)
                wanted += step.effects.reads
                chosen += step.around
                chosen += self._exits(step) if step.in_loop else []
                chosen += self._probes(step) if getattr(step.node, "handlers", None) else []
            elif wanted and (name := wanted.pop()) not in seen:
                seen.add(name)
                chosen += self._providers(name, work, last, settings)
        return [step for step in self.steps if step in kept]

    def settings(
        self, work: set[str], last: int, imports: bool = True
    ) -> dict[ScriptStep, set[str]]:
        """The steps that only configure other modules, and those modules."""
        found, results = {}, set[str]()  # the names that hold what the script's work gave
        for step in self.read_steps:
            chain = (step, *step.around)
            is_work = not isinstance(step.node, DEFINITIONS) and any(
                isinstance(each.node, ast.While)
                or not each.impact.is_light
                or each.effects.reads & results
                or does_work(each, work)
                for each in chain
            )
            if is_work or any(is_long_loop(each.node) for each in step.around):
                results |= step.effects.binds | (step.effects.changes - self._imported(step))
            if not (is_work or step.guarded or (step.in_loop and step.node.lineno > last)):
                found[step] = set(step.impact.sure.modules)
                if imports and isinstance(step.node, ast.Import | ast.ImportFrom):
                    found[step] |= self.surroundings.set_by(self.loads([step]))
        return {step: modules for step, modules in found.items() if modules}

    def _imported(self, step: ScriptStep) -> set[str]:
        return {name for name in step.effects.changes if self.origins.of(name)}

    def is_module(self, name: str) -> bool:
        """Whether a name stands for a library, or for a part of one."""
        origins = self.origins.of(name)
        return bool(origins) and not any(map(self.surroundings.impacts, origins))

    def loads(self, steps: Iterable[ScriptStep]) -> set[str]:
        """What these steps import, inside their functions too."""
        nodes = (step.node for step in steps if not any(blocks_of(step.node)))
        return {loaded for _, _, loaded in imports_in(nodes, self.package)}

    def _due(
        self, settings: dict[ScriptStep, set[str]], kept: set[ScriptStep], used: Collection[str]
    ) -> list[ScriptStep]:
        """The settings of the modules that are in use, whatever name they are made through."""
        if not (waiting := [step for step in settings if step not in kept]):
            return []
        in_use = self.surroundings.used_by({*used, *self.loads(kept)})
        return [step for step in waiting if settings[step] & in_use]

    def _probes(self, attempt: ScriptStep) -> Iterator[ScriptStep]:
        """An import in a `try` is there to decide which of its blocks runs."""
        kinds = ast.Import | ast.ImportFrom | ast.Raise | ast.Assert
        lines = range(attempt.node.lineno, attempt.node.body[-1].end_lineno + 1)
        inside = (s for s in self.steps if attempt in s.around and s.node.lineno in lines)
        return (s for s in inside if isinstance(s.node, kinds) and not s.effects.calls)

    def _is_always_run(self, step: ScriptStep) -> bool:
        node = step.node
        if isinstance(node, ast.ImportFrom):
            return node.module == "__future__" or (node.names[0].name == "*" and not step.guarded)
        if step.guarded or not isinstance(node, ast.Expr | ast.Assign | ast.AugAssign):
            return False
        first = node.targets[0] if isinstance(node, ast.Assign) else getattr(node, "target", None)
        subject = first or getattr(node.value, "func", node.value)
        is_environment = any(each.startswith(_ENVIRONMENT) for each in self.origins.of(subject))
        return is_environment or ast.unparse(subject).startswith((*_ENVIRONMENT, *_OF_MODULE))

    def _exits(self, loop: ScriptStep) -> Iterator[ScriptStep]:
        exits = ast.Break | ast.Continue | ast.Raise
        return (s for s in self.steps if loop in s.around and isinstance(s.node, exits))

    def _providers(
        self, name: str, work: set[str], last: int, settings: Collection[ScriptStep]
    ) -> Iterator[ScriptStep]:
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
            elif does_work(step, work - {name}) or (is_module and name in step.through_calls):
                continue
            elif (
                is_module and is_late and step.impact.sure.modules and not (first and first.guarded)
            ):
                yield from [step] if step in settings else []
            elif not is_late or (
                self._is_plain(step, name) and (not step.guarded or (first and first.guarded))
            ):
                yield step

    def _is_plain(self, step: ScriptStep, name: str) -> bool:
        """In no loop: a store, an assignment that calls none of the file's functions, or a call
        that only configures."""
        own = any(called_name(call) in self.impacts.functions for call in step.effects.calls)
        fills = name in step.effects.changes and name not in step.through_calls
        configures = name in step.impact.sure.names and step.impact.is_light
        return not step.in_loop and (
            fills or configures or (name in step.effects.binds and not own)
        )

    def module(self, steps: Collection[ScriptStep]) -> ast.Module:
        """The steps in their places. Those under the main guard come out of it."""
        nodes = {step.node for step in steps}

        def kept(block: list[ast.stmt]) -> list[ast.stmt]:
            found: list[ast.stmt] = []
            for node in block:
                if isinstance(node, ast.If) and is_main_guard(node):
                    found += kept(node.body + node.orelse)
                elif node in nodes:
                    blank = [ast.copy_location(ast.Pass(), node)]
                    found.append(with_blocks(node, lambda inner, blank=blank: kept(inner) or blank))
            return found

        return ast.Module(kept(self.body), [])
