"""Differentiating through the user's own marked derivative of what cannot be traced."""

import functools
import inspect
from collections.abc import Callable, Mapping

from dstar_core.arrays.traced import Traced
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.opaque import frozen, opaque_call
from dstar_core.frontend.tracer import Tracer
from dstar_core.ir.program import ancestors
from dstar_core.ir.sizes import Shape
from dstar_core.marks import Mark, marks_of
from dstar_core.source.definitions import definition_of, name_of
from dstar_core.source.rewriter import Site

Function = Callable[..., object]
Rules = list[tuple[Function, Mark]]


class OwnRules:
    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer
        self._by_module: dict[int, dict[int, Rules]] = {}

    def through(self, function: Function, site: Site | None, traced: Function) -> Function:
        """`traced`, falling back on a derivative marked in its module or in the caller's."""
        if not site or not hasattr(function, "__name__") or isinstance(function, type):
            return traced
        rules: Rules = []
        for owner in (self._tracer.entered.get(site.definition), function):
            if namespace := getattr(owner, "__globals__", None):
                if id(namespace) not in self._by_module:
                    self._by_module[id(namespace)] = _rules_in(namespace)
                rules += self._by_module[id(namespace)].get(id(function), [])
        return (
            functools.partial(_with_rules, self._tracer, function, traced, rules)
            if rules
            else traced
        )


def _rules_in(namespace: Mapping[str, object]) -> dict[int, Rules]:
    """The marked derivatives of a module, by the id of their function."""
    found: dict[int, Rules] = {}
    for value in list(namespace.values()):
        for mark in marks_of(value) if inspect.isfunction(value) else ():
            function = (
                namespace.get(mark.function) if isinstance(mark.function, str) else mark.function
            )
            if function is not None and not (mark.args or mark.layout or mark.has_other_form):
                found.setdefault(id(function), []).append((value, mark))  # type: ignore[arg-type]
    return found


def _with_rules(
    tracer: Tracer,
    function: Function,
    traced: Function,
    rules: Rules,
    /,
    *arguments: object,
    **keywords: object,
) -> object:
    recorder, site = tracer.recorder, tracer.recorder.site
    try:
        return traced(*arguments, **keywords)
    except Exception:  # of the user's code, on traced values
        first = next((each for each in rules if each[1].returns in ("gradient", "jacobian")), None)
        if first is None or not recorder.holds_traced((arguments, tuple(keywords.values()))):
            raise
    recorder.refused, recorder.site = None, site
    derivative, mark = first
    call = inspect.signature(derivative).bind(*arguments, **keywords)
    names = _variables(function, mark, call)
    for name, value in call.arguments.items():
        if (
            name not in names
            and recorder.holds_traced(value)
            and not set(tracer.variables).isdisjoint(ancestors([recorder.lift(value).instruction]))
        ):
            raise recorder.refusal(f"`{name_of(derivative)}` gives no derivative by `{name}`")
    value = opaque_call(recorder, function, call)
    moves = [(x := recorder.lift(call.arguments[name])) - frozen(x) for name in names]
    slopes = _slopes(tracer, derivative, rules, call, moves)
    for slope, move in zip(slopes, moves, strict=True):
        value = value + _applied(slope / mark.scale, move, value.shape)
    return value


def _variables(function: Function, mark: Mark, call: inspect.BoundArguments) -> list[str]:
    wrt = mark.wrt or next((m.wrt for m in marks_of(function) if m.function is None), None)
    return list(call.arguments)[:1] if wrt is None else [wrt] if isinstance(wrt, str) else list(wrt)


def _slopes(
    tracer: Tracer,
    derivative: Function,
    rules: Rules,
    call: inspect.BoundArguments,
    moves: list[Traced],
) -> list[Traced]:
    """The mean slope over the move, which makes the second derivative right too."""
    recorder, site = tracer.recorder, tracer.recorder.site
    try:
        result = (
            tracer.run(derivative, *call.args, **call.kwargs) if definition_of(derivative) else None
        )
    except Exception:  # of the user's code, on traced values
        result = None
    recorder.refused, recorder.site = None, site
    if result is not None:
        blocks = [recorder.lift(each) for each in (result if moves[1:] else [result])]
        return blocks if tracer.order == 1 else [(each + frozen(each)) / 2 for each in blocks]
    slope = opaque_call(recorder, derivative, call)
    second = next((each for each in rules if each[1].returns == "hessian"), None)
    if tracer.order == 1:
        return list(slope) if moves[1:] else [slope]
    if second is None or moves[1:]:
        raise UnsupportedError(
            f"`{name_of(derivative)}` cannot be traced; for a second derivative, mark one with "
            '`returns="hessian"` too',
            site.span if site else None,
        )
    curvature = opaque_call(recorder, second[0], call) / second[1].scale
    return [slope + _applied(curvature, moves[0], slope.shape) / 2]


def _applied(slope: Traced, move: Traced, shape: Shape) -> Traced:
    if slope.shape == move.shape == shape:  # of an elementwise function
        return slope * move
    return (slope.reshape(-1, move.size) @ move.reshape(-1)).reshape(shape)
