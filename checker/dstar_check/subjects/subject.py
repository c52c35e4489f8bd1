"""The subject of a check: a function and its derivative, and how to call them at a sample."""

import ast
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.buffers import STALE, Buffers, WritingDeclaration
from dstar_check.subjects.charts import (
    ASIDE,
    CHART,
    Chart,
    ComplexChart,
    RealChart,
    TangentChart,
    chart_in,
    is_real_in_effect,
)
from dstar_check.subjects.lifts import Lift, Unprojected
from dstar_check.subjects.parameters import RESULT, Wiring
from dstar_check.subjects.user_code import NoResultError, UserCodeError, call_user_code
from dstar_check.subjects.variations import AS_GIVEN, Variation
from dstar_core.errors import Span
from dstar_core.frontend.traces import value_of
from dstar_core.inputs.declarations import Declaration, Parameter, call_with
from dstar_core.inputs.paths import Arguments, Path, copied
from dstar_core.inputs.points import Point, flat_entries, real_leaves
from dstar_core.marks import ORDER, Minus, Returns
from dstar_core.source.definitions import Definition, definition_of, innermost
from dstar_core.source.hooks import Hooks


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
    value: Array  # the function's
    tangent: Any  # the direction of a jvp or hvp, in the point's coordinates
    adjoint: Any  # the direction of a vjp, in the shape of the value
    rng: np.random.Generator
    role: str = "ordinary"  # or "sought" for a branch, or "guard" beside a singularity
    variation: Variation = AS_GIVEN
    memo: dict[Any, Any] = field(default_factory=dict)

    @property
    def chart(self) -> Chart | None:
        return chart_in(self.point.arguments)

    @property
    def has_complex_value(self) -> bool:
        """`value` then has a first axis for the real and the imaginary part."""
        return isinstance(self.chart, ComplexChart)

    @property
    def output_shape(self) -> tuple[int, ...]:
        """The axes that the user's derivative has for the value."""
        return tuple(self.value.shape[self.has_complex_value :])

    def moved(self, step: Array) -> Arguments:
        """The arguments a step away. For a `perturbed` input, the user's `plus` makes the step."""
        if any(block.plus for block in self.point.blocks):
            return call_user_code(self.point.moved, step)
        return self.point.moved(step)

    def comparable(self, value: Array) -> Array:
        """The value of another run. Raises `NoResultError` unless it is numbers of this shape."""
        if value.shape != self.value.shape or value.dtype.kind not in "fiubc":
            raise NoResultError("the function's value has another form")
        return value if value.dtype.kind in "fc" else value.astype(float)


class Origin(Protocol):
    """One way of finding a pair: a mark, a guess, a call of `check`. It builds the subject.

    An origin never raises until `subject` is called, so a wrong mark still has a name and a place.
    """

    @property
    def names(self) -> tuple[str, str]:
        """Of the function and of the derivative."""

    @property
    def span(self) -> Span:
        """Of the mark or the call that asks for the check."""

    @property
    def heading(self) -> Span:
        """Where a finding about the derivative as a whole goes."""

    def subject(self) -> "Subject":
        """A new one, from the code as it is now. Raises `DstarError` for a wrong option."""

    def with_inputs(
        self, inputs: dict[str, object], *, frees_inputs: bool = False, are_guesses: bool = False
    ) -> "Origin":
        """The same pair at other inputs. The flags set `frees_inputs` and `is_discovered`."""

    def with_functions(self, change: Callable[[object], object]) -> "Origin":
        """The same pair, with `change` applied to each of the user's two functions."""


@dataclass(eq=False, kw_only=True)
class Subject:
    """A function and its derivative in normal form: all that verdict, blame and repair know.

    Both are plain callables of named arguments, with a method's object as the argument `self`.
    A point gives the variables flat coordinates, and `verdict.layouts` reads each part of the
    derivative's result as a matrix over them. The methods raise `UserCodeError` for whatever
    the user's code raises.
    """

    origin: Origin
    declaration: Declaration  # the function, its inputs and the variables among them
    derivative: Callable[..., Any]  # the function again, where that returns its own derivative
    parameters: dict[str, Parameter]  # the derivative's
    wiring: Wiring  # where each of those comes from
    kinds: tuple[str | None, ...]  # of the things that the derivative returns
    parts: list[Part]  # those that are checked, the lowest order first
    # The user's own two functions, in which a fault is sought. The callables may adapt them.
    written: tuple[object, object]
    returns: Returns | None = None  # of the function, where its own mark does not say
    scale: float = 1
    layout: str | None = None
    rtol: float | None = None
    buffers: Buffers | None = None  # the derivative's out-arguments
    minus: Minus = None
    projected: bool = False
    is_lifted: bool = False  # the result is the Hessian before its projection; see `lifts`
    guessed: tuple[str, ...] = ()  # the inputs whose range nobody declared
    is_discovered: bool = False  # nobody has said that the two belong together at these inputs
    frees_inputs: bool = False  # the numbers that `inputs` fixes are varied too, to test a repair
    has_bound_object: bool = False  # `self` is the user's, but no `inputs` fixes its attributes

    def __post_init__(self) -> None:
        self.function: Callable[..., Any] = self.declaration.function
        self.runner = self.function  # what plain runs call; tracing may find a quicker equivalent
        self.names = self.origin.names
        self.is_own_derivative = self.function is self.derivative

    @property
    def short_name(self) -> str:
        """The function's name as it stands in a formula."""
        return self.names[0].rpartition(".")[2].replace("<lambda>", "f")

    @property
    def function_source(self) -> Definition | None:
        return definition_of(innermost(self.written[0]))

    @property
    def derivative_source(self) -> Definition | None:
        return definition_of(innermost(self.written[1]))

    @property
    def writes_arguments(self) -> bool:
        """Whether the derivative's result is left in out-arguments."""
        return bool(self.buffers) or isinstance(self.declaration, WritingDeclaration)

    @property
    def lacks_return(self) -> bool:
        """Whether the last statement of the derivative returns no value, on any of its paths."""
        node = source.node if (source := self.derivative_source) else None
        return isinstance(node, ast.FunctionDef) and not any(
            isinstance(each, ast.Return) and each.value for each in ast.walk(node.body[-1])
        )

    def can_be_generated(self, sample: Sample) -> bool:
        """Whether `generate` knows the form that the derivative has."""
        is_complex = any(block.is_complex for block in sample.point.blocks)
        writes = isinstance(self.declaration, WritingDeclaration)
        return not (self.minus or self.projected or self.is_lifted or is_complex or writes)

    def add_chart(self, point: Point) -> None:
        """Give a new point the chart in which values near it are measured, if it needs one."""
        point.arguments.pop(CHART, None)
        if not (self.minus or any(block.is_complex for block in point.blocks)):
            return
        result = self._call_function(copied(point.arguments))
        if self.minus:
            base = call_user_code(value_of, self.function, result, self.returns)
            point.arguments[CHART] = TangentChart(self.minus, copied(base))
        elif np.iscomplexobj(value := self.as_value(result)):
            step = ASIDE * point.scales * np.linspace(0.5, 1, len(point.scales))
            is_real = is_real_in_effect(value) and is_real_in_effect(self.value(point.moved(step)))
            point.arguments[CHART] = RealChart() if is_real else ComplexChart()

    def value(self, arguments: Arguments, hooks: Hooks | None = None) -> Array:
        """The function's value, in a new array. The arguments may be changed."""
        result = self._call_function(arguments, hooks)
        for name in self.wiring.from_result:  # a wrong path is the mark's fault
            call_user_code(self.wiring.sources[name].get, {RESULT: result})
        return self.as_value(result, arguments)

    def _call_function(self, arguments: Arguments, hooks: Hooks | None = None) -> object:
        function = _hooked(self.function, hooks) if hooks else self.runner
        return call_user_code(self.declaration.call, arguments, function)

    def as_value(self, result: object, arguments: Arguments | None = None) -> Array:
        """In the chart that the `arguments` carry, if any."""
        value = call_user_code(value_of, self.function, result, self.returns)
        if chart := chart_in(arguments):
            value = call_user_code(chart.measure, value)
        dense = call_user_code(value.toarray) if hasattr(value, "toarray") else value
        try:
            return call_user_code(np.array, dense)
        except UserCodeError as error:
            if not isinstance(error.cause, ValueError):
                raise
        return call_user_code(np.fromiter, value, object)  # its parts differ in shape

    def value_along(self, sample: Sample, step: Array) -> Array:
        """The flat value a step away; NaN where the function has none."""
        try:
            value = self.value(sample.moved(step)).ravel()
        except UserCodeError:
            value = None
        if value is None or value.size != sample.value.size or value.dtype.kind not in "fiub":
            return np.full(sample.value.size, np.nan)
        return value if value.dtype.kind == "f" else value.astype(float)

    def run(
        self, sample: Sample, hooks: Hooks | None = None, step: Array | None = None
    ) -> tuple[Any, Any]:
        """The function's value and the derivative's result. The function runs first."""
        drawn = sample.point.arguments if step is None else sample.moved(step)
        first, result = self.forward(drawn, hooks)
        return self.as_value(result, drawn), self.backward(sample, drawn, first, result, hooks)

    def forward(
        self, drawn: Arguments, hooks: Hooks | None = None, kept: Arguments | None = None
    ) -> tuple[Arguments, Any]:
        """The copies on which the function ran, and its result. Those `kept` are not copied."""
        first = copied(drawn) | (kept or {})
        return first, self._call_function(first, hooks)

    def backward(
        self,
        sample: Sample,
        drawn: Arguments,
        first: Arguments,
        result: Any,
        hooks: Hooks | None = None,
    ) -> Any:
        """The derivative's result, after `forward`."""
        if self.is_lifted:
            hooks = hooks or Hooks()
            runs = (self._lifted(sample, drawn, first, result, hooks, n) for n in Unprojected.TIMES)
            return Unprojected(*runs)
        return self._derived(sample, drawn, first, result, hooks)

    def _lifted(
        self,
        sample: Sample,
        drawn: Arguments,
        first: Arguments,
        result: object,
        hooks: Hooks,
        times: float,
    ) -> object:
        with Lift(times).within(hooks):
            if self.is_own_derivative:
                first, result = self.forward(drawn, hooks)
            return copied(self._derived(sample, drawn, first, result, hooks))

    def _derived(
        self,
        sample: Sample,
        drawn: Arguments,
        first: Arguments,
        result: object,
        hooks: Hooks | None,
    ) -> object:
        if self.is_own_derivative:
            return result
        arguments = self.arguments(sample, drawn, first, result)
        arguments.pop(sample.variation.omitted, None)
        derivative = _hooked(self.derivative, hooks) if hooks else self.derivative
        return self._call_derivative(derivative, arguments, sample)

    def _call_derivative(
        self, derivative: Callable[..., object], arguments: Arguments, sample: Sample
    ) -> object:
        if not self.buffers:
            return call_user_code(call_with, derivative, self.parameters, arguments)
        point, output = sample.point, sample.output_shape
        return call_user_code(
            self.buffers.call, derivative, arguments, point.arguments, point.blocks, output
        )

    def adds_to_buffers(self, sample: Sample) -> bool:
        """Whether what the derivative writes into its out-arguments depends on what they held."""
        buffers = (
            getattr(self.declaration, "buffers", None) if self.is_own_derivative else self.buffers
        )
        if not buffers:
            return False
        clean = flat_entries([self.run(sample)[1], 0.0])
        with buffers.holding(STALE):
            stale = flat_entries([self.run(sample)[1], 0.0])
        return clean.shape != stale.shape or bool(np.any((stale != clean) & (stale != STALE)))

    def changes_arguments(self, sample: Sample) -> bool:
        """Whether the derivative writes into an array that it is given."""
        if self.is_own_derivative:
            arguments = copied(sample.point.arguments)
        else:
            first = copied(sample.point.arguments)
            result = self._call_function(first)
            arguments = self.arguments(sample, sample.point.arguments, first, result)
        arrays = [(a, a.copy()) for _, a in real_leaves(Path(""), arguments) if hasattr(a, "copy")]
        self._call_derivative(self.derivative, arguments, sample)
        return not all(np.array_equal(now, before, equal_nan=True) for now, before in arrays)

    def arguments(
        self, sample: Sample, drawn: Arguments, first: Arguments, result: object
    ) -> Arguments:
        """The derivative's, after the function has given `result` for `first`."""
        arguments = self._directions(sample)
        for name, path in self.wiring.sources.items():
            if name in self.wiring.from_result:
                arguments[name] = call_user_code(path.get, {RESULT: result})
            elif path.parameter == "self":
                arguments[name] = call_user_code(path.get, first)
            elif path.parameter in drawn:
                arguments[name] = copied(call_user_code(path.get, drawn))
        return arguments

    def _directions(self, sample: Sample) -> Arguments:
        point, tangents, adjoints = sample.point, self.wiring.tangents, self.wiring.adjoints
        arguments: Arguments = {}
        if tangents:
            parts = [
                block.entries(d)[()]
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
            adjoint = sample.adjoint
            if sample.has_complex_value:
                adjoint = adjoint[0] + (-1j if self.layout == "conjugate" else 1j) * adjoint[1]
            weights = adjoint if adjoints[1:] else [adjoint[()]]
            arguments |= zip(adjoints, weights, strict=False)
        # One that the user declared keeps the form in which it was drawn.
        declared = {name: point.arguments[name] for name in arguments if name in point.arguments}
        constrained = tangents and any(block.is_constrained for block in point.blocks)
        constrained = constrained or any(block.is_complex for block in point.blocks)
        own = {
            n: v
            for n, v in declared.items()
            if n not in self.declaration.parameters and not constrained
        }
        return copied(arguments | own)  # type: ignore[no-any-return]


def _hooked(function: Callable[..., object], hooks: Hooks) -> Callable[..., object]:
    try:
        hooked: Callable[..., Any] = hooks.hooked(function)
    except (RecursionError, SyntaxError) as error:  # Python limits how deeply code may nest
        raise UserCodeError(error) from error
    return hooked
