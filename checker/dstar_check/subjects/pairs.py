"""Pairs of plain callables, as marks, discovery and `check` find them, and their subjects."""

import dataclasses
import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MethodType
from typing import Any

import numpy as np

from dstar_check.subjects.buffers import Buffers, WritingDeclaration
from dstar_check.subjects.parameters import aliases, likely_directions, wire
from dstar_check.subjects.subject import Part, Subject
from dstar_core.errors import MarkError, Span, did_you_mean
from dstar_core.frontend.traces import WHOLE, WITH_CACHE
from dstar_core.inputs.declarations import (
    Declaration,
    Parameter,
    declare,
    named_inputs,
    parameters_for,
    parameters_of,
)
from dstar_core.inputs.draws import is_drawn
from dstar_core.inputs.inference import is_annotated
from dstar_core.inputs.paths import Path, parse_path
from dstar_core.marks import (
    ORDER,
    Into,
    Mark,
    Minus,
    Returns,
    Wrt,
    beside_value,
    declaration_of,
    marks_of,
    returned_kinds,
)
from dstar_core.source.definitions import definition_of, innermost, name_of
from dstar_core.source.text import is_mark

LAYOUTS = ("inputs-first", "diagonal", "column-major", "packed", "conjugate", "matrix")


@dataclass(frozen=True)
class Pair:
    """The `Origin` of two callables and the options of `derivative_of`, as they were given."""

    function: Any
    derivative: Any  # the function again, where that returns its own derivative
    mark: Mark
    span: Span  # of the mark or the call that asks for the check
    is_guess: bool = False  # only their names say that they belong together
    is_discovered: bool = False  # dstar wrote the mark, so its inputs are guesses
    frees_inputs: bool = False  # the numbers that `inputs` fixes are varied too, to test a repair

    @property
    def heading(self) -> Span:
        """Where a finding about the derivative as a whole goes."""
        definition = definition_of(innermost(self.derivative))
        return definition.heading if definition and not is_mark(definition.file) else self.span

    @property
    def names(self) -> tuple[str, str]:
        return name_of(self.function), name_of(self.derivative)

    def with_inputs(
        self, inputs: dict[str, object], *, frees_inputs: bool = False, are_guesses: bool = False
    ) -> "Pair":
        return dataclasses.replace(
            self,
            mark=dataclasses.replace(self.mark, inputs=inputs),
            frees_inputs=self.frees_inputs or frees_inputs,
            is_discovered=self.is_discovered or are_guesses,
        )

    def with_functions(self, change: Callable[[object], object]) -> "Pair":
        return dataclasses.replace(
            self, function=change(self.function), derivative=change(self.derivative)
        )

    def subject(self) -> Subject:
        function, derivative, inputs = _unbound(self)
        mark, own_mark = self.mark, declaration_of(function)
        if function is derivative and mark.into is not None:
            mark = own_mark = dataclasses.replace(mark, returns=beside_value(mark.returns))
        kinds = returned_kinds(mark.returns)
        _validate(mark)
        buffers = Buffers.of(mark, parameters_of(derivative))
        given = buffers.others() if buffers else parameters_of(derivative)
        directions = likely_directions(given, mark.args, kinds)
        own = parameters_for(function, inputs, derivative, directions)
        own_buffers = Buffers.of(own_mark, own)
        own = own_buffers.others() if own_buffers else own
        parameters = given if buffers else parameters_of(derivative, len(own.keys() - {"self"}))
        wrt, inputs, args = _in_own_names(mark, function, own, parameters, inputs)
        declaration = declare(
            function, wrt, inputs, derivative, directions, own_buffers.names if own_buffers else ()
        )
        if own_buffers:
            declaration = WritingDeclaration(**vars(declaration), buffers=own_buffers)
        wiring = wire(declaration, parameters, args, kinds)
        returns = mark.returns if function is derivative else None
        if wiring.takes_cache and declaration_of(function).returns == "value":
            returns = WITH_CACHE  # even where the cache has the shape of the value
        if (
            (mark.minus or own_mark.minus)
            and not returns
            and declaration_of(function).returns == "value"
        ):
            returns = WHOLE
        in_tuple = not isinstance(mark.returns, str)
        parts = [Part(kind, i if in_tuple else None) for i, kind in enumerate(kinds) if kind]
        is_bound = function is not self.function
        return Subject(
            origin=self,
            declaration=declaration,
            derivative=derivative,
            parameters=parameters,
            wiring=wiring,
            kinds=kinds,
            parts=sorted(parts, key=lambda part: part.order),
            written=(function, derivative),
            returns=returns,
            scale=mark.scale,
            layout=None if mark.layout == "matrix" else mark.layout,  # it is always read
            rtol=mark.rtol,
            buffers=buffers,
            minus=mark.minus or own_mark.minus,
            projected=mark.projected,
            guessed=self._guessed(declaration),
            is_discovered=self.is_discovered,
            frees_inputs=self.frees_inputs,
            has_bound_object=is_bound and "self" not in named_inputs(mark.inputs, self.function),
        )

    def _guessed(self, declaration: Declaration) -> tuple[str, ...]:
        if self.is_discovered:
            return tuple(name for name, each in declaration.inputs.items() if is_drawn(each))
        parameters = [declaration.parameters[name] for name in declaration.guessed]
        return tuple(e.name for e in parameters if not is_annotated(declaration.function, e))


def pair_of(
    span: Span,
    function: Any,
    derivative: Any,
    *,
    wrt: Wrt = None,
    returns: Returns | None = None,
    inputs: Any = None,
    args: dict[str, str] | None = None,
    scale: float | None = None,
    layout: str | None = None,
    rtol: float | None = None,
    minus: Minus = None,
    projected: bool | None = None,
    into: Into = None,
) -> Pair:
    """An option that is left out comes from the derivative's own mark, if it has one."""
    marks = [m for m in marks_of(derivative) if m.function is not None or derivative == function]
    mark = marks[0] if marks else Mark(returns="jacobian")
    if isinstance(inputs, dict) and isinstance(mark.inputs, dict):
        inputs = mark.inputs | inputs
    given = dict(wrt=wrt, returns=returns, inputs=inputs, args=args, scale=scale, layout=layout)  # noqa: C408
    forms = {"rtol": rtol, "minus": minus, "projected": projected, "into": into}
    changes: Any = {k: v for k, v in (given | forms).items() if v is not None}
    return Pair(function, derivative, dataclasses.replace(mark, function=function, **changes), span)


def _in_own_names(
    mark: Mark,
    function: object,
    own: dict[str, Parameter],
    parameters: dict[str, Parameter],
    inputs: Any,
) -> tuple[Wrt, Any, dict[str, str]]:
    """`wrt`, `inputs` and `args`, where the mark uses the derivative's names."""
    wrt, args = mark.wrt, dict(mark.args or {})
    paths = list(wrt) if isinstance(wrt, tuple | list) else [wrt] if wrt else []
    twins = aliases(own, parameters, args, returned_kinds(mark.returns), len(paths))
    keys = named_inputs(inputs, function) if isinstance(inputs, Mapping) else {}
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


def _validate(mark: Mark) -> None:
    if mark.layout is not None and mark.layout not in LAYOUTS:
        raise MarkError(f"`layout` cannot be {mark.layout!r}{did_you_mean(mark.layout, LAYOUTS)}")
    if not (isinstance(mark.scale, numbers.Real) and mark.scale and math.isfinite(mark.scale)):
        raise MarkError(f"`scale` must be a number other than zero, not {mark.scale!r}")
    if mark.rtol is not None and not (
        isinstance(mark.rtol, int | float | np.floating) and 0 <= mark.rtol < 0.5
    ):
        raise MarkError(f"`rtol` must be a number from 0 to below 0.5, not {mark.rtol!r}")
    if mark.minus is not None and not callable(mark.minus):
        raise MarkError("`minus` needs a function, such as `lambda y, base: y - base`")
    if not isinstance(mark.projected, bool):
        raise MarkError(f"`projected` is True or False, not {mark.projected!r}")
    if "hessian" not in returned_kinds(mark.returns) and (
        mark.projected or mark.layout == "packed"
    ):
        option = "projected=True" if mark.projected else 'layout="packed"'
        raise MarkError(f'`{option}` is for a Hessian, so it needs `returns="hessian"`')
    if mark.projected and mark.layout == "diagonal":
        raise MarkError("a projection cannot be checked from its diagonal alone")
    if mark.args is not None and not isinstance(mark.args, dict):
        raise MarkError('`args` is a dict such as {"y": "result"}')
    if not any(kind and ORDER[kind] for kind in returned_kinds(mark.returns)):
        raise MarkError("`returns` names no derivative, so there is nothing to check")
