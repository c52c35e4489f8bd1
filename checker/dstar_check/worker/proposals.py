"""Writing the mark that says what discovery has learnt about a pair."""

import ast
import inspect
import linecache
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_check.discovery.guess import Guess
from dstar_check.discovery.reader import Reader
from dstar_check.discovery.sites import CallSite, calls_in, site_at
from dstar_check.files.insertion import functions, mark_lines
from dstar_check.loader.effects import called_name, effects_of
from dstar_check.loader.faults import excusing
from dstar_check.loader.modules import Loaded
from dstar_check.pairing.guard import trials
from dstar_check.results import Edit
from dstar_check.subjects.guesses import SPREAD
from dstar_check.subjects.neighbourhoods import variables_of
from dstar_check.subjects.pairs import Pair
from dstar_check.worker.examples import Examples
from dstar_check.worker.literals import literal, quoted
from dstar_core import kinds
from dstar_core.inputs.declarations import named_inputs, parameters_of
from dstar_core.inputs.draws import neighbourhood
from dstar_core.source.definitions import definition_of, innermost

MOST_OBJECTS = 3
Inputs = dict[str, str]  # as source


@dataclass
class Proposals:
    """Nothing here is checked: whoever writes one of these marks must try it first."""

    pair: Pair
    guess: Guess | None  # None where values alone gave the pair
    examples: Examples

    @property
    def loaded(self) -> Loaded:
        return self.examples.loaded

    def edits(self) -> list[Edit]:
        """The alternatives, of which the first says the most."""
        given = named_inputs(self.pair.mark.inputs, self.pair.function)
        inputs = self._literals(given)
        if self.guess and self.guess.call:
            ways = [inputs | self._passed(self.guess, given), inputs, {}]
            found = [self._for_call(self.guess, each) for each in ways]
        else:
            ways = [*map(self._literals, self._other_calls(given)), inputs, {}]
            found = [edit for each in ways for edit in self._for_definitions(each)]
        return list(dict.fromkeys(filter(None, found)))

    def _literals(self, values: Mapping[str, Any]) -> Inputs:
        texts = {name: literal(each, self.loaded.namespace) for name, each in values.items()}
        return {name: text for name, text in texts.items() if text}

    def _other_calls(self, given: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        """The file's own call, where a wrong derivative has fitted best at another shape."""
        derivative, variables = self.pair.derivative, variables_of(self.pair)
        with trials():
            calls = self.examples.calls(self.pair.names[1].rpartition(".")[2], derivative)
        for call in calls[:1]:
            arrays = {n: call[n] for n in variables if isinstance(call.get(n), np.ndarray)}
            drawn = {n: each for n, each in given.items() if isinstance(each, kinds.Real)}
            if call.keys() <= parameters_of(self.pair.function).keys() and any(
                name in drawn and drawn[name].shape != each.shape for name, each in arrays.items()
            ):
                yield call | {name: kinds.near(each) for name, each in arrays.items()}

    def _passed(self, guess: Guess, given: Mapping[str, Any]) -> Inputs:
        """The call's own expressions, so that the mark follows the script's data."""
        read = {}
        for role, source in guess.values:
            with excusing():
                read[role] = source, Reader(guess, self.loaded).read(source)[0]
        found, wrt = {}, self.pair.mark.wrt
        if "x0" in read and isinstance(wrt, str) and wrt in given:
            source, start = read["x0"]
            if "bounds" not in read or _is_around(given[wrt], start):
                is_widened = np.shape(start) != given[wrt].shape
                found[wrt] = f"near({f'[{source}]' if is_widened else source}, {SPREAD})"
        if "xdata" in read:
            source, data = read["xdata"]
            is_array = isinstance(data, np.ndarray) and data.dtype == float
            found[next(iter(given))] = source if is_array else f"np.asarray({source}, float)"
        if "args" in read:
            sources = _elements(*read["args"])
            leading = 2 if guess.convention in ("solve_ivp", "odeint") else 1
            names = list(parameters_of(self.pair.function, leading + len(sources)))
            found |= zip(names[leading:], sources, strict=False)
        if "kwargs" in read:
            source, named = read["kwargs"]
            found |= {name: f"{source}[{quoted(name)}]" for name in named or ()}
        return found

    def _for_call(self, guess: Guess, inputs: Inputs) -> Edit | None:
        """Above the derivative if all that the mark names is global; else above the call."""
        assert guess.call
        used = ", ".join([guess.function, guess.derivative, *inputs.values()])
        site = CallSite(guess.call, guess.scope, guess.owner)
        node = dict(functions(self.loaded.tree.body)).get(guess.derivative)
        is_global = effects_of(ast.parse(used)).reads.isdisjoint(site.locals)
        if node and is_global and node is self._node(self.pair.derivative):
            return self._above(node, guess.function, inputs)
        statement = _statement_at(self.loaded.tree, guess.call.lineno)
        return self._check(statement, guess.function, guess.derivative, inputs)

    def _for_definitions(self, inputs: Inputs) -> Iterator[Edit | None]:
        function, derivative = self.guess.names if self.guess else self.pair.names
        owner, _, own = derivative.rpartition(".")
        node, sibling = self._node(self.pair.derivative), function.rpartition(".")[2]
        if node not in dict(functions(self.loaded.tree.body)).values():
            nodes = filter(None, map(self._node, (self.pair.function, self.pair.derivative)))
            if (last := max((each.end_lineno or 0 for each in nodes), default=0)) and not owner:
                yield self._check(self._after(last), function, derivative, inputs)
            return
        assert isinstance(node, ast.FunctionDef)
        if not owner:
            yield self._above(node, function, inputs)
            return
        is_bound = inspect.ismethod(self.pair.derivative) or "self" in parameters_of(
            self.pair.derivative
        )
        made = [each for each in calls_in(self.loaded.tree) if called_name(each.call) == owner]
        for site in made[:MOST_OBJECTS] if is_bound else ():
            statement = _statement_at(self.loaded.tree, site.call.lineno)
            is_kept = isinstance(statement, ast.Assign) and statement.value is site.call
            name = ast.unparse(statement.targets[0] if is_kept else site.call)  # type: ignore[attr-defined]
            if effects_of(site.call).reads.isdisjoint(site.locals):
                source = ast.unparse(site.call) if site.scope else name
                yield self._above(node, quoted(sibling), {"self": source} | inputs)
            elif is_kept:
                place = self._after(statement.end_lineno or 0)
                yield self._check(place, f"{name}.{sibling}", f"{name}.{own}", inputs)
        yield self._above(node, quoted(sibling), inputs)
        if built := _constructed(self.pair.derivative, self.loaded.namespace):
            yield self._above(node, quoted(sibling), {"self": built} | inputs)

    def _node(self, function: object) -> ast.expr | ast.stmt | None:
        """The `def` or the lambda, in this file's tree."""
        own = definition_of(innermost(function))
        if not own or own.file != self.loaded.file:
            return None
        place = own.node.lineno, own.node.col_offset
        nodes = ast.walk(self.loaded.tree)
        found = (each for each in nodes if isinstance(each, ast.FunctionDef | ast.Lambda))
        return next((each for each in found if (each.lineno, each.col_offset) == place), None)

    def _after(self, line: int) -> ast.stmt | int:
        """The next statement of the same function. Outside functions, the next line."""
        scope = site_at(self.loaded.tree, line).scope
        later = (each for each in (scope.body if scope else ()) if each.lineno > line)
        return next(later, line + 1)

    def _above(self, node: ast.FunctionDef, function: str, inputs: Inputs) -> Edit:
        if self.pair.function == self.pair.derivative:
            return self._comment(node, "differentiable", self._options(inputs))
        return self._comment(node, "derivative_of", [function, *self._options(inputs)])

    def _check(self, place: ast.stmt | int, function: str, derivative: str, inputs: Inputs) -> Edit:
        return self._comment(place, "check", [function, derivative, *self._options(inputs)])

    def _options(self, inputs: Inputs) -> list[str]:
        """Those that differ from their defaults. Each input is a piece, so that lines can break."""
        mark = self.pair.mark
        first = next((n for n in parameters_of(self.pair.function) if n not in ("self", "cls")), "")
        defaults = {"wrt": first, "returns": "jacobian", "args": {}, "scale": 1, "layout": None}
        options = [
            f"{name}={quoted(value)}"
            for name, default in defaults.items()
            if (value := getattr(mark, name)) not in (default, None)
        ]
        entries = "\n".join(f"{quoted(name)}: {text}" for name, text in inputs.items())
        return options + (f"inputs={{{entries}}}".split("\n") if inputs else [])

    def _comment(self, place: ast.stmt | int, name: str, options: list[str]) -> Edit:
        file, margin, lines = self.loaded.file, "", linecache.getlines(self.loaded.file)
        if isinstance(place, ast.stmt):
            place = min(each.lineno for each in (place, *getattr(place, "decorator_list", ())))
            margin = re.split(r"\S", lines[place - 1])[0]
        text = "".join(f"{margin}{each}\n" for each in mark_lines(name, options, len(margin)))
        if place > len(lines) and not lines[-1].endswith("\n"):
            end = len(lines), len(lines[-1]) + 1
            return Edit(file, *end, *end, "\n" + text)
        return Edit(file, place, 1, place, 1, text)


def _statement_at(tree: ast.Module, line: int) -> ast.stmt:
    """The innermost one."""
    statements = (each for each in ast.walk(tree) if isinstance(each, ast.stmt))
    around = (each for each in statements if each.lineno <= line <= (each.end_lineno or 0))
    return max(around, key=lambda each: each.lineno)


def _elements(source: str, value: object) -> list[str]:
    """The source of each of a solver's `args`."""
    if not isinstance(value, tuple):
        return [source]
    node = ast.parse(source, mode="eval").body
    if isinstance(node, ast.Tuple) and not any(isinstance(e, ast.Starred) for e in node.elts):
        return list(map(ast.unparse, node.elts))
    return [ast.unparse(ast.Subscript(node, ast.Constant(i))) for i in range(len(value))]


def _is_around(kind: kinds.Real, start: object) -> bool:
    """Whether no bound has cut the box around the start point."""
    centre, radius = neighbourhood(kinds.Near(np.asarray(start, float), SPREAD))
    return bool(np.all(kind.low == centre - radius) and np.all(kind.high == centre + radius))


def _constructed(method: object, namespace: Mapping[str, object]) -> str | None:
    """A call that makes the method's object, if that keeps each argument under its own name."""
    if not inspect.ismethod(method) or not hasattr(made := method.__self__, "__dict__"):
        return None
    required = [n for n, each in parameters_of(type(made)).items() if each.default is each.empty]
    given = {n: literal(vars(made)[n], namespace) if n in vars(made) else None for n in required}
    arguments = ", ".join(f"{name}={text}" for name, text in given.items())
    return f"{type(made).__name__}({arguments})" if given and all(given.values()) else None
