"""Differentiating through code that is not traced: marked solvers, and users' own rules.

The call itself has no slope. Terms that are worth zero are added to it, and their slopes are its.
"""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from dstar_core.arrays.traced import Traced
from dstar_core.autodiff.sweeps import jacobian_matrix
from dstar_core.errors import UnsupportedError
from dstar_core.ir.program import ancestors
from dstar_core.marks import Mark, marks_of
from dstar_core.source.definitions import definition_of, name_of
from dstar_core.source.rewriter import Site

if TYPE_CHECKING:
    from dstar_core.frontend.tracer import Tracer

SOLVED = 1e-3  # the largest Newton step from a solution, as a share of its size or of 1


def opaque_call(tracer: "Tracer", function: Any, call: inspect.BoundArguments) -> Any:
    """Record a call whose numeric arguments are read at run time."""
    recorder, given = tracer.recorder, [*call.args, *call.kwargs.values()]
    keys = [None] * len(call.args) + list(call.kwargs)
    moving = [
        i
        for i, each in enumerate(given)
        if recorder.holds_traced(each) or isinstance(each, np.ndarray)
    ]

    def run(*values: Any) -> Any:
        filled = dict(enumerate(given)) | {i: v[()] for i, v in zip(moving, values, strict=True)}
        keywords = {key: filled[i] for i, key in enumerate(keys) if key}
        return function(*(filled[i] for i, key in enumerate(keys) if not key), **keywords)

    name = name_of(function).rpartition(".")[2]
    texts = [
        "{}" if i in moving else repr(each).replace("{", "{{").replace("}", "}}")
        for i, each in enumerate(given)
    ]
    if not recorder.follow_branches and any(text.startswith("<") for text in texts):
        raise recorder.refusal(f"generated code can pass only numbers and strings to `{name}`")
    listed = ", ".join(
        f"{key}={text}" if key else text for key, text in zip(keys, texts, strict=True)
    )
    tracer.program.called[name] = function
    return recorder.record(
        "call", [given[i] for i in moving], (run, f"np.array({name}({listed}), float)")
    )


def _frozen(value: Any) -> Any:
    return value.tracer.operate("frozen", value)


def solved(
    tracer: "Tracer", solver: Any, residual: Any, /, *arguments: Any, **keywords: Any
) -> Any:
    """Each step of the chord method from the solution makes one more order of derivative right."""
    recorder, site = tracer.recorder, tracer.recorder.site
    if not recorder.holds_traced((arguments, tuple(keywords.values()))):
        return solver(*arguments, **keywords)
    call = inspect.signature(solver).bind(*arguments, **keywords)
    start = opaque_call(tracer, solver, call)
    call.apply_defaults()
    wanted = list(inspect.signature(residual).parameters.values())[1:]
    count = len(call.args) if any(p.kind is p.VAR_POSITIONAL for p in wanted) else len(wanted)
    by_name = all(each.name in call.arguments for each in wanted)
    rest = [call.arguments[each.name] for each in wanted] if by_name else call.args[:count]

    def error_at(x: Any) -> Any:
        return recorder.lift(tracer.run(residual, x.copy(), *rest)).reshape(-1)

    x = start.copy()
    error = error_at(x)
    recorder.site = site
    if error.size != x.size:
        raise recorder.refusal(
            f"the residual has {error.size} entries, but the solution has {x.size}"
        )
    instructions = ancestors([error.instruction])
    values = {each: Traced(recorder, each) for each in instructions}
    slope = _frozen(
        recorder.lift(jacobian_matrix(instructions, values, error.instruction, [x.instruction]))
    )
    for step in range(tracer.order):
        error = error_at(x) if step else error
        change = (error / slope[0] if x.size == 1 else np.linalg.solve(slope, error)).reshape(
            x.shape
        )
        if np.any(
            np.abs(recorder.lift(change).example) > SOLVED * np.maximum(np.abs(x.example), 1)
        ):
            recorder.site = site
            raise recorder.refusal(
                f"the residual of `{name_of(solver)}` is not zero at what it returns"
            )
        x = x - (change - _frozen(change))
    return x


def through_own_rule(
    tracer: "Tracer", function: Any, site: Site | None, traced: Any
) -> Callable[..., Any]:
    """`traced`, falling back on a marked derivative where the function cannot be traced."""
    if not site or not hasattr(function, "__name__") or isinstance(function, type):
        return traced  # type: ignore[no-any-return]
    rules = tracer.rules_for(function, site)
    return functools.partial(_with_rules, tracer, function, traced, rules) if rules else traced


def rules_in(namespace: dict[str, Any]) -> dict[int, list[tuple[Any, Mark]]]:
    """The marked derivatives of a module, by the id of their function."""
    found: dict[int, list[tuple[Any, Mark]]] = {}
    for value in list(namespace.values()):
        for mark in marks_of(value) if inspect.isfunction(value) else ():
            function = (
                namespace.get(mark.function) if isinstance(mark.function, str) else mark.function
            )
            if function is not None and not (mark.args or mark.layout):
                found.setdefault(id(function), []).append((value, mark))
    return found


def _with_rules(
    tracer: "Tracer",
    function: Any,
    traced: Any,
    rules: list[tuple[Any, Mark]],
    /,
    *arguments: Any,
    **keywords: Any,
) -> Any:
    recorder, site = tracer.recorder, tracer.recorder.site
    try:
        return traced(*arguments, **keywords)
    except Exception:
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
            and tracer.varies(recorder.lift(value))
        ):
            raise recorder.refusal(f"`{name_of(derivative)}` gives no derivative by `{name}`")
    value = opaque_call(tracer, function, call)
    moves = [(x := recorder.lift(call.arguments[name])) - _frozen(x) for name in names]
    slopes = _slopes(tracer, derivative, rules, call, moves)
    for slope, move in zip(slopes, moves, strict=True):
        value = value + _applied(slope / mark.scale, move, value.shape)
    return value


def _variables(function: Any, mark: Mark, call: inspect.BoundArguments) -> list[str]:
    wrt = mark.wrt or next((m.wrt for m in marks_of(function) if m.function is None), None)
    return list(call.arguments)[:1] if wrt is None else [wrt] if isinstance(wrt, str) else list(wrt)


def _slopes(
    tracer: "Tracer",
    derivative: Any,
    rules: list[tuple[Any, Mark]],
    call: inspect.BoundArguments,
    moves: list[Any],
) -> list[Any]:
    """The mean slope over the move, which makes the second derivative right too."""
    recorder, site = tracer.recorder, tracer.recorder.site
    try:
        result = (
            tracer.run(derivative, *call.args, **call.kwargs) if definition_of(derivative) else None
        )
    except Exception:
        result = None
    recorder.refused, recorder.site = None, site
    if result is not None:
        blocks = [recorder.lift(each) for each in (result if moves[1:] else [result])]
        return blocks if tracer.order == 1 else [(each + _frozen(each)) / 2 for each in blocks]
    slope = opaque_call(tracer, derivative, call)
    second = next((each for each in rules if each[1].returns == "hessian"), None)
    if tracer.order == 1:
        return list(slope) if moves[1:] else [slope]
    if second is None or moves[1:]:
        raise UnsupportedError(
            f"`{name_of(derivative)}` cannot be traced; for a second derivative, mark one with "
            '`returns="hessian"` too',
            site.span if site else None,
        )
    curvature = opaque_call(tracer, second[0], call) / second[1].scale
    return [slope + _applied(curvature, moves[0], slope.shape) / 2]


def _applied(slope: Any, move: Any, shape: tuple[int, ...]) -> Any:
    if slope.shape == move.shape == shape:  # of an elementwise function
        return slope * move
    return (slope.reshape(-1, move.size) @ move.reshape(-1)).reshape(shape)
