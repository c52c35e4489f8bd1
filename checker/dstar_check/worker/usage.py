"""The arguments that a function gets: from its file's own calls, and from recorded runs."""

import ast
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

import numpy as np

from dstar_check.discovery.calls import handovers
from dstar_check.discovery.sites import CallSite, calls_in
from dstar_check.drafts.forms import Call
from dstar_check.loader.effects import called_name
from dstar_check.loader.importer import Importer, Loaded
from dstar_check.pairing.guard import attempt, trials
from dstar_check.subjects.user_code import NoResultError
from dstar_check.worker.examples import Examples
from dstar_core.inputs.declarations import parameters_of
from dstar_core.inputs.paths import Arguments, copied
from dstar_core.source.definitions import innermost

MOST_SITES = 12
MOST_ENTERED = 20  # calls from one site; a training loop shows nothing new after those
MOST_CALLS = 8  # with different shapes


class _Enough(BaseException):
    """No `except Exception` in the user's code catches it."""


def calls_of(importer: Importer, loaded: Loaded, function: Any) -> list[Call]:
    """Those of a solver first. No statement that solves, plots or writes is run."""
    found: list[Call] = []
    if hasattr(innermost(function), "__code__"):
        before = dict(loaded.namespace)
        with trials():
            found = _Listener(importer, loaded, function).listen()
        loaded.namespace.update(before)  # code is generated for the module as it was loaded
    found += map(Call, importer.records.arguments_of(function))
    distinct: dict[str, Call] = {}
    for call in found:
        distinct.setdefault(_shapes(call.arguments), call)
    return list(distinct.values())[:MOST_CALLS]


def _shapes(arguments: Arguments) -> str:
    def shape(value: Any) -> object:
        if isinstance(value, list | tuple):
            return len(value)
        return value if isinstance(value, int | str | None) else getattr(value, "shape", ())

    return repr({name: shape(value) for name, value in arguments.items()})


class _Listener:
    def __init__(self, importer: Importer, loaded: Loaded, function: Any) -> None:
        self.loaded, self.examples = loaded, Examples(importer, loaded)
        self.code, self.parameters = innermost(function).__code__, parameters_of(function)
        aliases = [n for n, each in loaded.namespace.items() if each is function]
        self.names = {self.code.co_name, *aliases}
        self.callers = _callers(loaded.tree, self.names)
        self.calls: list[Call] = []
        self._entered, self._start = 0, list[object]()

    def listen(self) -> list[Call]:
        tree = self.loaded.tree
        handed = [each for each in handovers(tree) if _mentions(each[2]["fun"], self.callers)]
        for site, solver, given in handed[:MOST_SITES]:
            with self._listening():
                self._start_solver(site, solver, given)
        sites = [each for each in calls_in(tree) if called_name(each.call) in self.callers]
        sites.sort(key=lambda each: called_name(each.call) not in self.names)
        for site in sites[:MOST_SITES]:
            # A caller adds nothing but time, once the function's own calls have been read.
            if called_name(site.call) in self.names or not self.calls:
                with self._listening():
                    self._value(_whole(site.call, tree), site)
        return self.calls

    def _value(self, expression: ast.expr, site: CallSite) -> Any:
        return self.examples.value(self.code.co_name.strip("<>") + "_", expression, site)

    def _start_solver(self, site: CallSite, solver: str, given: dict[str, ast.expr]) -> None:
        """Make the solver's first call of what it is handed."""
        roles = [r for r in ("fun", "x0", "args", "kwargs", "xdata", "tfirst") if r in given]
        whole = ast.copy_location(ast.Tuple([given[r] for r in roles], ast.Load()), site.call)
        values = dict(zip(roles, self._value(whole, site), strict=True))
        extra = values.get("args", ())
        extra = extra if isinstance(extra, tuple) else (extra,)

        def call() -> None:
            function, x0 = values["fun"], values.get("x0")
            if solver == "curve_fit":
                required = [p for p in parameters_of(function).values() if p.default is p.empty]
                x0 = np.ones(len(required) - 1) if x0 is None else np.ravel(x0)
                function(np.asarray(values["xdata"], float), *np.asarray(x0, float))
                return
            start: Any = (
                np.asarray(x0, float)[()] if solver == "newton" else np.array(x0, float, ndmin=1)
            )
            self._start = [] if solver == "newton" else [start]  # that one works entry by entry
            leading: list[Any] = (
                [0.5, start] if solver == "solve_ivp" or values.get("tfirst") else [start]
            )
            leading += [0.5] * (solver == "odeint" and len(leading) == 1)
            function(*leading, *extra, **values.get("kwargs") or {})

        attempt(call)

    @contextmanager
    def _listening(self) -> Iterator[None]:
        previous, self._entered, self._start = sys.getprofile(), 0, []
        sys.setprofile(self._hear)
        try:
            with suppress(NoResultError, _Enough):
                yield
        finally:
            sys.setprofile(previous)

    def _hear(self, frame: FrameType, event: str, _: object) -> None:
        if event != "call" or frame.f_code is not self.code:
            return
        given = {
            name: frame.f_locals[name]
            for name, each in self.parameters.items()
            if name in frame.f_locals and frame.f_locals[name] is not each.default
        }
        known = {id(each): name for name, each in self.loaded.namespace.items()}
        self.calls.append(
            Call(
                copied(given),
                tuple(name for name, each in given.items() if any(each is s for s in self._start)),
                {n: known[id(v)] for n, v in given.items() if id(v) in known and _is_object(v)},
            )
        )
        self._entered += 1
        if self._entered >= MOST_ENTERED:
            raise _Enough


def _is_object(value: object) -> bool:
    """Equal numbers and strings may be one object by chance."""
    return not isinstance(value, int | float | str | None)


def _mentions(node: ast.AST, names: set[str]) -> bool:
    own = (getattr(each, "id", None) or getattr(each, "attr", None) for each in ast.walk(node))
    return not names.isdisjoint(own)


def _callers(tree: ast.Module, names: set[str]) -> set[str]:
    """These names, and those of the functions and lambdas that lead to them."""
    bodies: list[tuple[str, ast.AST]] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            bodies.append((node.name, node))
        elif isinstance(node, ast.Assign) and isinstance(node.value, ast.Lambda):
            bodies.append((ast.unparse(node.targets[0]), node.value))
    found = set(names)
    while more := {name for name, body in bodies if name not in found and _mentions(body, found)}:
        found |= more
    return found


def _whole(call: ast.Call, tree: ast.Module) -> ast.expr:
    """The call, or the comprehension that binds its arguments."""
    lists = (each for each in ast.walk(tree) if isinstance(each, ast.ListComp))
    return next((each for each in lists if call in ast.walk(each)), call)
