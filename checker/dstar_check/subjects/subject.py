"""Calling a function and its derivative as the mark describes, on copies of a sample."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MethodType
from typing import Any

import numpy as np

from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.parameters import RESULT, aliases, likely_directions, wire
from dstar_check.subjects.variations import AS_GIVEN, Variation
from dstar_core.errors import MarkError, did_you_mean
from dstar_core.frontend.traces import WITH_CACHE, value_of
from dstar_core.inputs.declarations import (
    call_with,
    declare,
    named_inputs,
    parameters_for,
    parameters_of,
)
from dstar_core.inputs.draws import is_drawn
from dstar_core.inputs.inference import is_annotated
from dstar_core.inputs.paths import Arguments, Path, copied, parse_path
from dstar_core.inputs.points import Point, real_leaves
from dstar_core.marks import ORDER, declaration_of, returned_kinds
from dstar_core.source.hooks import Hooks

LAYOUTS = ("inputs-first", "diagonal")


@dataclass(frozen=True)
class Part:
    """One of the things that the derivative returns."""

    kind: str
    position: int | None  # in the returned tuple

    @property
    def order(self) -> int:
        return ORDER[self.kind]

    @property
    def title(self) -> str:
        return {"jacobian": "derivative", "hessian": "Hessian"}.get(self.kind, self.kind)


VALUE = Part("value", None)


@dataclass(eq=False)
class Sample:
    point: Point
    value: Any  # the function's, as an array
    tangent: Any  # the direction of a jvp or hvp, in the point's coordinates
    adjoint: Any  # the direction of a vjp, in the shape of the value
    rng: np.random.Generator
    role: str = "ordinary"  # or "sought" for a branch, or "guard" beside a singularity
    variation: Variation = AS_GIVEN
    memo: dict[Any, Any] = field(default_factory=dict)


class Harness:
    def __init__(self, pair: Pair) -> None:
        self.pair, self.mark = pair, pair.mark
        self.function, self.derivative, inputs = _unbound(pair)
        self.is_own_derivative = self.function is self.derivative
        self.kinds = returned_kinds(self.mark.returns)
        _validate(pair)
        in_tuple = not isinstance(self.mark.returns, str)
        parts = [Part(k, i if in_tuple else None) for i, k in enumerate(self.kinds) if k]
        self.parts = sorted(parts, key=lambda part: part.order)
        directions = likely_directions(parameters_of(self.derivative), self.mark.args, self.kinds)
        own = parameters_for(self.function, inputs, self.derivative, directions)
        self.parameters = parameters_of(self.derivative, len(own.keys() - {"self"}))
        wrt, inputs, args = self._in_own_names(own, inputs)
        self.declaration = declare(self.function, wrt, inputs, self.derivative, directions)
        self.wiring = wire(self.declaration, self.parameters, args, self.kinds)
        self.returns = self.mark.returns if self.is_own_derivative else None
        if self.wiring.takes_cache and declaration_of(self.function).returns == "value":
            self.returns = WITH_CACHE  # even where the cache has the shape of the value
        self.runner: Callable[..., Any] = self.function
        # The object of two bound methods is the user's, but no `inputs` fixes its attributes.
        self.has_bound_object = self.function is not pair.function and "self" not in named_inputs(
            pair.mark.inputs, pair.function
        )

    @cached_property
    def guessed(self) -> tuple[str, ...]:
        """The inputs whose range nobody declared."""
        declaration = self.declaration
        if self.pair.is_discovered:
            return tuple(name for name, each in declaration.inputs.items() if is_drawn(each))
        parameters = [declaration.parameters[name] for name in declaration.guessed]
        return tuple(each.name for each in parameters if not is_annotated(self.function, each))

    def _in_own_names(self, own: dict[str, Any], inputs: Any) -> tuple[Any, Any, dict[str, str]]:
        """`wrt`, `inputs` and `args`, where the mark uses the derivative's names."""
        wrt, args = self.mark.wrt, dict(self.mark.args or {})
        paths = list(wrt) if isinstance(wrt, tuple | list) else [wrt] if wrt else []
        twins = aliases(own, self.parameters, args, self.kinds, len(paths))
        keys = named_inputs(inputs, self.function) if isinstance(inputs, Mapping) else {}
        # With both names declared, they are two inputs.
        twins = {name: twin for name, twin in twins.items() if not {name, twin} <= keys.keys()}

        def renamed(text: str) -> str:
            path = parse_path(text)
            if path.parameter not in twins:
                return text
            args[path.parameter] = twins[path.parameter]
            return str(Path(twins[path.parameter], path.steps))

        inputs = {renamed(key): kind for key, kind in keys.items()} if keys else inputs
        return tuple(map(renamed, paths)) or wrt, inputs, args

    def value(self, arguments: Arguments, hooks: Hooks | None = None) -> Any:
        """The function's value, in a new array. The arguments may be changed."""
        result = self.declaration.call(
            arguments, hooks.hooked(self.function) if hooks else self.runner
        )
        for name in self.wiring.from_result:
            self.wiring.sources[name].get({RESULT: result})  # a wrong path is the mark's fault
        return self.as_value(result)

    def as_value(self, result: Any) -> Any:
        value = value_of(self.function, result, self.returns)
        try:
            return np.array(value.toarray() if hasattr(value, "toarray") else value)
        except ValueError:  # its parts differ in shape
            return np.fromiter(value, object)

    def value_along(self, sample: Sample, step: Any) -> Any:
        """The flat value a step away; NaN where the function has none."""
        try:
            value = self.value(sample.point.moved(step)).ravel()
        except Exception:
            value = None
        if value is None or value.size != sample.value.size or value.dtype.kind not in "fiub":
            return np.full(sample.value.size, np.nan)
        return value if value.dtype.kind == "f" else value.astype(float)

    def run(self, sample: Sample, hooks: Hooks | None = None, step: Any = None) -> tuple[Any, Any]:
        """The function's value and the derivative's result. The function runs first."""
        drawn = sample.point.arguments if step is None else sample.point.moved(step)
        first, result = self.forward(drawn, hooks)
        return self.as_value(result), self.backward(sample, drawn, first, result, hooks)

    def forward(
        self, drawn: Arguments, hooks: Hooks | None = None, kept: Arguments | None = None
    ) -> tuple[Arguments, Any]:
        """The copies on which the function ran, and its result. Those `kept` are not copied."""
        first = copied(drawn) | (kept or {})
        function = hooks.hooked(self.function) if hooks else self.runner
        return first, self.declaration.call(first, function)

    def backward(
        self,
        sample: Sample,
        drawn: Arguments,
        first: Arguments,
        result: Any,
        hooks: Hooks | None = None,
    ) -> Any:
        """The derivative's result, after `forward`."""
        if self.is_own_derivative:
            return result
        arguments = self.arguments(sample, drawn, first, result)
        arguments.pop(sample.variation.omitted, None)
        derivative = hooks.hooked(self.derivative) if hooks else self.derivative
        return call_with(derivative, self.parameters, arguments)

    def changes_arguments(self, sample: Sample) -> bool:
        """Whether the derivative writes into an array that it is given."""
        if self.is_own_derivative:
            arguments = copied(sample.point.arguments)
        else:
            first = copied(sample.point.arguments)
            result = self.declaration.call(first, self.runner)
            arguments = self.arguments(sample, sample.point.arguments, first, result)
        arrays = [(a, a.copy()) for _, a in real_leaves(Path(""), arguments) if hasattr(a, "copy")]
        call_with(self.derivative, self.parameters, arguments)
        return not all(np.array_equal(now, before, equal_nan=True) for now, before in arrays)

    def arguments(
        self, sample: Sample, drawn: Arguments, first: Arguments, result: Any
    ) -> Arguments:
        """The derivative's, after the function has given `result` for `first`."""
        arguments = self._directions(sample)
        for name, path in self.wiring.sources.items():
            if name in self.wiring.from_result:
                arguments[name] = path.get({RESULT: result})
            elif path.parameter == "self":
                arguments[name] = path.get(first)
            elif path.parameter in drawn:
                arguments[name] = copied(path.get(drawn))
        return arguments

    def _directions(self, sample: Sample) -> Arguments:
        point, tangents, adjoints = sample.point, self.wiring.tangents, self.wiring.adjoints
        arguments: Arguments = {}
        if tangents:
            parts = [
                (block.basis @ d if block.is_constrained else d).reshape(block.shape)[()]
                for block, d in zip(point.blocks, point.split(sample.tangent), strict=True)
            ]
            wrt = self.declaration.wrt
            if len(tangents) == len(wrt) and any(block.path not in wrt for block in point.blocks):
                shaped = copied(point.arguments)  # a dict of arrays moves along a dict of arrays
                for block, part in zip(point.blocks, parts, strict=True):
                    block.path.set(shaped, part)
                parts = [path.get(shaped) for path in wrt]
            elif len(parts) != len(tangents):
                parts = [np.concatenate([np.ravel(part) for part in parts])]
            arguments |= zip(tangents, parts, strict=False)
        if adjoints:
            weights = sample.adjoint if adjoints[1:] else [sample.adjoint[()]]
            arguments |= zip(adjoints, weights, strict=False)
        # One that the user declared keeps the form in which it was drawn.
        declared = {name: point.arguments[name] for name in arguments if name in point.arguments}
        constrained = tangents and any(block.is_constrained for block in point.blocks)
        own = {
            n: v
            for n, v in declared.items()
            if n not in self.declaration.parameters and not constrained
        }
        return copied(arguments | own)  # type: ignore[no-any-return]


def _unbound(pair: Pair) -> tuple[Any, Any, Any]:
    """Methods as plain functions of `self`, so that the user's object is copied, not changed."""
    function, derivative, inputs = pair.function, pair.derivative, pair.mark.inputs
    if function == derivative:
        derivative = function
    call = inspect.getattr_static(type(function), "__call__", None)
    if inspect.isfunction(call) and getattr(derivative, "__self__", None) is function:
        function = MethodType(call, function)
    if not inspect.ismethod(function) or "self" not in parameters_of(function.__func__):
        return function, derivative, inputs
    inputs = {"self": function.__self__} | named_inputs(inputs, function)
    if inspect.ismethod(derivative) and derivative.__self__ is function.__self__:
        derivative = derivative.__func__
    return function.__func__, derivative, inputs


def _validate(pair: Pair) -> None:
    mark = pair.mark
    if mark.layout is not None and mark.layout not in LAYOUTS:
        raise MarkError(f"`layout` cannot be {mark.layout!r}{did_you_mean(mark.layout, LAYOUTS)}")
    if not (isinstance(mark.scale, numbers.Real) and mark.scale and math.isfinite(mark.scale)):
        raise MarkError(f"`scale` must be a number other than zero, not {mark.scale!r}")
    if mark.rtol is not None and not (
        isinstance(mark.rtol, int | float | np.floating) and 0 <= mark.rtol < 0.5
    ):
        raise MarkError(f"`rtol` must be a number from 0 to below 0.5, not {mark.rtol!r}")
    if mark.args is not None and not isinstance(mark.args, dict):
        raise MarkError('`args` is a dict such as {"y": "result"}')
    if not any(kind and ORDER[kind] for kind in returned_kinds(mark.returns)):
        raise MarkError("`returns` names no derivative, so there is nothing to check")
