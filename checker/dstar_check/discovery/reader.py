"""Reading what a call passes, without making the call or doing the script's work."""

import ast
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from dstar_check.discovery.calls import SOLVERS
from dstar_check.discovery.guess import Guess
from dstar_check.discovery.sites import CallSite, calls_in
from dstar_check.loader.effects import DEFINITIONS, called_name, effects_of, parameters
from dstar_check.loader.faults import excusing
from dstar_check.loader.modules import Loaded, compiling
from dstar_check.loader.slices import Script, ScriptStep
from dstar_core.errors import DstarError

_WORK = SOLVERS | {"input", "show", "savefig", "save", "savez", "savetxt", "write", "sleep", "dump"}
DEEPEST = 4  # calls, through which an argument is followed back


class UnreadableError(DstarError):
    """A value would take the script's work to compute, or the file does not show it."""


class Reader:
    def __init__(self, guess: Guess, loaded: Loaded) -> None:
        self.guess, self.loaded, self.script = guess, loaded, loaded.script
        self.checked = effects_of(ast.parse(f"{guess.function}, {guess.derivative}")).reads
        self.checked |= {guess.owner.name} if guess.owner else set()
        self._arguments: dict[tuple[ast.FunctionDef, str], Any] = {}  # so that `self` is one object

    def read(self, *sources: str) -> tuple[Any, ...]:
        """Raises `UnreadableError`, or what the user's code raises."""
        guess = self.guess
        # The original has the place in the file, which a lambda needs.
        nodes = (n for n in ast.walk(guess.call) if isinstance(n, ast.expr)) if guess.call else ()
        originals = {ast.unparse(each): each for each in reversed(list(nodes))}
        parts = [originals.get(each) or ast.parse(each, mode="eval").body for each in sources]
        whole = ast.copy_location(ast.Tuple(parts, ast.Load()), parts[0])
        site = CallSite(guess.call, guess.scope, guess.owner) if guess.call else None
        return tuple(self._value(whole, site, 0))

    def value_at(self, expression: ast.expr, site: CallSite | None) -> Any:
        """Raises as `read` does."""
        return self._value(expression, site, 0)

    def _value(self, expression: ast.expr, site: CallSite | None, depth: int) -> Any:
        """The statements that an expression needs, of its function too, run as a new function."""
        body: list[Any] = [ast.copy_location(ast.Return(expression), expression)]
        local, given = list[ScriptStep](), {}
        if site and site.scope:
            inner = _before(site.scope, site.call)
            local = inner.needed(effects_of(expression).reads)
            body[:0] = inner.module(local).body
            names = sorted(effects_of(*body).reads.intersection(parameters(site.scope)))
            given = {name: self._argument(site, name, depth) for name in names}
        reader: Any = ast.parse(f"def read({', '.join(given)}): pass").body[0]
        reader.body = body
        checked = self.checked & self.script.writers.keys()
        steps = self.script.needed(effects_of(reader).reads, checked=checked)
        calls = [call for step in steps + local for call in step.effects.calls]
        for call in calls + effects_of(expression).calls:
            if called_name(call) in _working(self.script):
                callee = ast.unparse(call.func)
                raise UnreadableError(
                    f"it takes `{callee}` to get it, which solves, plots or writes"
                )
        self.loaded.run(steps)
        made: dict[str, Any] = {}
        module = ast.fix_missing_locations(ast.Module([reader], []))
        with compiling(self.loaded.file):
            code = compile(module, self.loaded.file, "exec", dont_inherit=True)
        exec(code, self.loaded.namespace, made)
        return made["read"](**given)

    def _argument(self, site: CallSite, name: str, depth: int) -> Any:
        """What the file passes for a parameter of the function in which a call stands."""
        assert site.scope
        if (site.scope, name) in self._arguments:
            return self._arguments[site.scope, name]
        for expression, place in self._sources(site, name, depth) if depth < DEEPEST else ():
            with excusing():
                self._arguments[site.scope, name] = value = self._value(
                    expression, place, depth + 1
                )
                return value
        if site.owner and name == site.receiver:
            raise UnreadableError(
                f"the file makes no `{site.owner.name}` that can be read without doing its work; "
                f'mark the pair, with `inputs={{"self": {site.owner.name}(...)}}`'
            )
        raise UnreadableError(
            f"`{name}` is a parameter of `{site.scope.name}`, and no call in the file shows its "
            "value; write `# dstar: check(f, df)` with expressions that give the pair"
        )

    def _sources(
        self, site: CallSite, name: str, depth: int
    ) -> Iterator[tuple[ast.expr, CallSite | None]]:
        """The arguments of the function's calls, then its default, or any object of the class."""
        assert site.scope
        sites = [each for each in _sites(self.loaded.tree) if each.scope is not site.scope]
        for each in sites:
            if (value := site.passed_by(each.call, name)) and self._is_call_of(site, each, depth):
                yield value, each
        if site.owner and name == site.receiver:
            made = (each for each in sites if called_name(each.call) == site.owner.name)
            yield from ((each.call, each) for each in made)
            call = "" if "classmethod" in map(ast.unparse, site.scope.decorator_list) else "()"
            yield ast.parse(site.owner.name + call, mode="eval").body, None
        elif default := site.default_of(name):
            yield default, None

    def _is_call_of(self, site: CallSite, caller: CallSite, depth: int) -> bool:
        """Other classes may have a method of the same name."""
        if not (site.owner and isinstance(caller.call.func, ast.Attribute)):
            return True
        with excusing():
            made = self._value(caller.call.func.value, caller, depth + 1)
            kinds = (made if isinstance(made, type) else type(made)).__mro__
            return any(kind.__name__ == site.owner.name for kind in kinds)
        return False


@lru_cache(maxsize=4)
def _working(script: Script) -> set[str]:
    """The functions that solve, plot or write, and those of the file that call them."""
    steps = [step for step in script.steps if isinstance(step.node, DEFINITIONS)]
    classes = [step.node for step in steps if isinstance(step.node, ast.ClassDef)]
    callees: list[tuple[str, set[str]]] = []
    for owner, nodes in (("", [s.node for s in steps]), *((c.name, c.body) for c in classes)):
        for node in (each for each in nodes if isinstance(each, ast.FunctionDef)):
            own = {called_name(n) for n in ast.walk(node) if isinstance(n, ast.Call)}
            name = owner if node.name in ("__init__", "__post_init__") else node.name
            callees.append((name, own if owner else own | effects_of(node).reads))
    found, size = set(_WORK), 0
    while size < (size := len(found)):
        found |= {name for name, own in callees if own & found}
    return found


@lru_cache(maxsize=4)
def _sites(tree: ast.Module) -> list[CallSite]:
    return list(calls_in(tree))


def _before(scope: ast.FunctionDef, call: ast.Call) -> Script:
    """The statements of a function that run before a call in it."""
    inner = Script([each for each in scope.body if each.lineno <= call.lineno])
    for writers in inner.writers.values():
        writers[:] = [
            step
            for step in writers
            if step.node.lineno < call.lineno and call not in step.effects.calls
        ]
    shared = [each for each in scope.body if isinstance(each, ast.Global)]
    for step in (each for each in inner.steps if each.node in shared):
        for name in step.node.names:
            inner.writers.setdefault(name, []).insert(0, step)
    return inner
