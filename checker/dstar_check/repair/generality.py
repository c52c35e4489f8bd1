"""Trying a repair beyond the check: with the values that the check holds fixed set free.

At a single value any constant can be made to fit. A repair is a claim about the edited function,
so it must hold for the other values of its arguments too.
"""

import ast
import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping
from types import FunctionType
from typing import Any

import numpy as np

from dstar_check.blame.evidence import record
from dstar_check.blame.hooks import Probe
from dstar_check.loader.effects import base_name
from dstar_check.subjects.subject import Origin
from dstar_check.verdict.judge import Judge
from dstar_check.verdict.options import are_coefficients
from dstar_check.verdict.uses import has_effects
from dstar_core import kinds
from dstar_core.inputs.draws import declared_at
from dstar_core.inputs.paths import Path, is_numeric
from dstar_core.source.adapters import Adapter
from dstar_core.source.definitions import Definition
from dstar_core.source.rewriter import Site

SPREAD = 0.05  # around a fixed point: little, so as to stay within the function's domain
MOST_FROZEN = 4  # numbers that are changed in turn; each costs a verdict
WITNESSES = 3  # samples that must share a value for it to count as fixed
ENDS = 8  # samples from each end of a check, so that ordinary and varied ones are both seen
VECTOR = 3  # entries in place of a scalar
OTHER_FACTOR, OTHER_ZERO = 1.17, 0.37  # near the given value, and unrelated to any in the code


def _with_inputs(judge: Judge, changes: Mapping[str, object], **flags: bool) -> Origin:
    """What the mark left open stays open."""
    declaration = judge.subject.declaration
    left_open = {*declaration.assumed, *declaration.guessed}
    left_open |= {"self"} if judge.subject.has_bound_object else set()
    inputs = {name: each for name, each in declaration.inputs.items() if name not in left_open}
    return judge.subject.origin.with_inputs({**inputs, **changes}, **flags)


def _fixed_points(judge: Judge) -> dict[str, kinds.Kind]:
    inputs, changes = judge.subject.declaration.inputs, {}
    for block in judge.samples[0].point.blocks:
        declared = declared_at(inputs, block.path)
        drawn = isinstance(inputs.get(block.path.parameter), kinds.Kind)
        values = (block.path.get(sample.point.arguments) for sample in judge.samples[:WITNESSES])
        is_fixed = (
            not drawn and (declared is None or is_numeric(declared)) and is_numeric(block.value)
        )
        if is_fixed and all(np.array_equal(each, block.value) for each in values):
            changes[str(block.path)] = kinds.near(block.value, SPREAD)
    return changes


def around_its_point(judge: Judge) -> Origin | None:
    """The pair with its variables set free, if `inputs` fixes them."""
    changes = _fixed_points(judge)
    return _with_inputs(judge, changes) if changes else None


def with_other_coefficients(judge: Judge) -> Origin | None:
    """The pair with all its fixed numbers set free, if it has any."""
    declaration, changes = judge.subject.declaration, _fixed_points(judge)
    fixed = {n: each for n, each in declaration.inputs.items() if n not in declaration.assumed}
    for name, value in fixed.items():
        is_scalar = isinstance(value, float) and name in declaration.parameters
        if not is_scalar and are_coefficients(value):
            changes.setdefault(name, kinds.near(value, SPREAD))
    has_options = "self" in fixed or any(type(each) in (int, float) for each in fixed.values())
    defaults = [declaration.inputs[name] for name in declaration.assumed]
    instance = declaration.inputs.get("self")
    defaults += getattr(instance, "__dict__", {}).values()
    has_options |= any(isinstance(each, tuple | list | np.ndarray) for each in defaults)
    return _with_inputs(judge, changes, frees_inputs=True) if changes or has_options else None


def beyond_its_bounds(judge: Judge) -> Origin | None:
    """The pair with no bounds on its variables, if they keep it from a piece of its code.

    The ranges are then dstar's own, so that a guard still excuses a mismatch. Code that may
    write a file there, or loop for ever, is kept within its bounds.
    """
    for node in (each.node for each in judge.watcher.entered):
        if has_effects(node) or any(isinstance(each, ast.While) for each in ast.walk(node)):
            return None
    declaration = judge.subject.declaration
    unbounded = {
        name: dataclasses.replace(kind, low=None, high=None)
        for name, kind in declaration.inputs.items()
        if isinstance(kind, kinds.Real) and Path(name) in declaration.wrt
        if kind.low is not None or kind.high is not None
    }
    is_kept_out = unbounded and judge.exploration.search.coverage.missed()
    return _with_inputs(judge, unbounded, are_guesses=True) if is_kept_out else None


def with_other_sizes(judge: Judge) -> list[Origin]:
    """The pair with every declared size of 2 or more made larger, and with vectors for scalars."""
    declaration, larger, vectors = judge.subject.declaration, {}, {}
    for name, kind in declaration.inputs.items():
        if isinstance(kind, kinds.Real) and not np.ndim(kind.low) and not np.ndim(kind.high):
            shape = tuple(kind.shape) if isinstance(kind.shape, tuple | list) else (kind.shape,)
            grown = tuple(n + 2 if isinstance(n, int) and n > 1 else n for n in shape)
            if grown != shape and name not in declaration.guessed:
                larger[name] = dataclasses.replace(kind, shape=grown)
            elif not shape and declaration.wrt == (Path(name),):
                vectors[name] = dataclasses.replace(kind, shape=VECTOR)
    return [_with_inputs(judge, changes) for changes in (larger, vectors) if changes]


class _Arguments(Probe):
    """Sees the numbers that helpers are given, or that closures hold, and can change one."""

    def __init__(self, judge: Judge) -> None:
        super().__init__()
        self.outermost = [judge.subject.function_source, judge.subject.derivative_source]
        self.values: dict[tuple[Definition, str], set[float]] = defaultdict(set)
        self.frozen: float | None = None

    def marked(self, function: object) -> object:
        """The function through these hooks, with the marks that it has."""
        new = self.hooked(function)
        if new is not function and isinstance(function, FunctionType):
            vars(new).update(vars(function))
        return new

    def _is_given(self, site: Site, name: str) -> bool:
        code = site.definition.code
        parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        is_lent = name in self.entered[site.definition].__globals__.get(LENT, ())
        return (
            name in code.co_freevars
            or is_lent
            or (name in parameters and site.definition not in self.outermost)
        )

    def value(self, site: Site, value: Any) -> Any:
        is_number = type(value) is int or isinstance(value, float)
        if not (is_number and type(site.node) is ast.Name and self._is_given(site, site.node.id)):
            return value
        self.values[site.definition, site.node.id].add(value)
        return _other(value) if value == self.frozen else value


class _Settings(Probe):
    """Sees the numbers that a framework's object holds, and can change one wherever it is read."""

    def __init__(self, frozen: float | None = None) -> None:
        super().__init__()
        self.frozen = frozen
        self.values: dict[str, set[float]] = defaultdict(set)

    def value(self, site: Site, value: Any) -> Any:
        node, is_number = site.node, type(value) is int or isinstance(value, float)
        if not (is_number and type(node) in (ast.Attribute, ast.Subscript)):
            return value
        if base_name(node) != "self":
            return value
        self.values[ast.unparse(node)].add(value)
        return _other(value) if value == self.frozen else value


def _other(value: float) -> float:
    return value + 1 if type(value) is int else OTHER_FACTOR * value or OTHER_ZERO


def with_other_settings(judge: Judge) -> Iterator[tuple[str, Origin]]:
    """An adapter keeps its object out of the inputs. For each number that is read from that
    object: its name, and the pair with another in its place."""
    if not isinstance(judge.subject.function, Adapter):
        return
    seen = record(judge, judge.samples[:ENDS], _Settings()).values
    frozen = {min(values): name for name, values in seen.items() if len(values) == 1}
    for value, name in frozen.items():
        yield name, _with_inputs(judge, {}).with_functions(_Settings(value).hooked)


LENT = "__dstar_lent__"  # in a module: the names that it holds on behalf of a closure


def with_other_arguments(judge: Judge, edited: Definition) -> Iterator[tuple[str, Origin]]:
    """For each number that an edited helper or closure is always given: its name, and the pair
    in which every helper that is given this number takes another instead."""
    seen = record(judge, judge.samples[:ENDS] + judge.samples[-ENDS:], _Arguments(judge)).values
    frozen = {
        min(values): name
        for (definition, name), values in seen.items()
        if len(values) == 1 and definition.code.co_qualname == edited.code.co_qualname
    }
    for value, name in list(frozen.items())[:MOST_FROZEN]:
        hooks = _Arguments(judge)
        hooks.frozen = value
        yield name, _with_inputs(judge, {}).with_functions(hooks.marked)
