"""From a guess to the pairs that it may mean, by each library's conventions."""

import dataclasses
import inspect
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from dstar_check.discovery.guess import Guess
from dstar_check.discovery.reader import Reader, UnreadableError
from dstar_check.loader.faults import excusing
from dstar_check.subjects.pairs import Pair
from dstar_core import kinds
from dstar_core.errors import Span
from dstar_core.inputs.declarations import parameters_of
from dstar_core.marks import Mark

SPREAD = 0.25


def readings_of(guess: Guess, reader: Reader, span: Span) -> list[Pair]:
    """The likeliest first. Raises `UnreadableError` if the functions themselves cannot be read."""
    if guess.obstacle:
        raise UnreadableError(guess.obstacle)
    function, derivative = reader.read(guess.function, guess.derivative)
    if derivative is True:  # `jac=True`, through a variable
        guess = dataclasses.replace(guess, derivative=guess.function, returns=("value", "jacobian"))
    elif derivative is None or isinstance(derivative, bool | str):  # differences are asked for
        return []
    derivative = function if guess.function == guess.derivative else derivative
    for source, value in ((guess.function, function), (guess.derivative, derivative)):
        if not callable(value):
            raise UnreadableError(f"`{source}` is no function, but a `{type(value).__name__}`")
    if guess.call is None:
        marks = marks_by_name(guess, function, derivative)
    else:
        values = {}
        for role, source in guess.values:
            with excusing():
                [values[role]] = reader.read(source)
        marks = iter([_by_call(guess, function, values)])
    return [Pair(function, derivative, mark, span, guess.call is None, True) for mark in marks]


def marks_by_name(guess: Guess, function: object, derivative: object) -> Iterator[Mark]:
    names = [name for name in parameters_of(function) if name not in ("self", "cls")]
    own = [name for name in parameters_of(derivative) if name not in ("self", "cls")]
    mark = Mark(function, returns=guess.returns)
    if guess.convention == "fit_deriv":
        inputs = {name: kinds.real(low=0.5, high=2) for name in names[1:]}
        inputs[names[0]] = kinds.real(len(names) + 4, low=0.1, high=3)
        yield dataclasses.replace(mark, wrt=tuple(names[1:]), inputs=inputs)
    elif guess.convention == "backward":
        args = {name: "result[1]" for name in own if "cache" in name}
        yield dataclasses.replace(mark, args=args)
        yield dataclasses.replace(mark, args=args, wrt=tuple(names))
    else:
        yield mark
        if own[:1] != names[:1] or len(own) == 1:  # as in `sigmoid_prime(y)`
            yield dataclasses.replace(mark, args=dict.fromkeys(own[:1], "result"))
        if names[1:] and guess.returns == "jacobian":  # as in `rhs(t, y)` and `model(x, a, b)`
            for wrt in (names[1], tuple(names), tuple(names[1:])):
                yield dataclasses.replace(mark, wrt=wrt)


def _by_call(guess: Guess, function: Any, values: dict[str, Any]) -> Mark:
    solver, extra = guess.convention, values.get("args", ())
    extra = extra if isinstance(extra, tuple) else (extra,)
    start = _start(values, solver) if values.get("x0") is not None else None
    leading: list[Any] = [start]
    if solver in ("solve_ivp", "odeint"):
        times = np.ravel(values.get("times", (0.0, 1.0)))
        time = kinds.real(low=float(times.min()), high=float(times.max()))
        leading = [time, start] if solver == "solve_ivp" or values.get("tfirst") else [start, time]
    count = len(leading) + len(extra)
    if solver == "curve_fit":
        required = [
            p for p in parameters_of(function).values() if p.default is inspect.Parameter.empty
        ]
        p0 = values.get("x0")
        x0 = np.ones(len(required) - 1) if p0 is None else np.ravel(p0)
        leading = [
            np.asarray(values["xdata"], float)
            if "xdata" in values
            else kinds.real(len(x0) + 4, low=0.1, high=3)
        ]
        leading += [kinds.near(float(each), SPREAD) for each in x0]
        count = len(leading)
    names = list(parameters_of(function, count))
    given = zip(names, [*leading, *extra], strict=False)
    inputs = {
        name: kind for i, (name, kind) in enumerate(given) if kind is not None or i >= len(leading)
    }
    by = names[1:count] if solver == "curve_fit" else [names[leading.index(start)]]
    layout = "inputs-first" if values.get("col_deriv") else None
    wrt = tuple(by) if solver == "curve_fit" else by[0]
    return Mark(
        function, wrt, guess.returns, inputs | dict(values.get("kwargs") or {}), layout=layout
    )


def _start(values: dict[str, Any], solver: str) -> Any:
    """Around the start point, and within the bounds where it is on one."""
    if np.iscomplexobj(values["x0"]):
        raise UnreadableError("its start point is complex, and dstar checks real functions")
    try:
        x0 = np.asarray(values["x0"], float)
    except (TypeError, ValueError):
        raise UnreadableError("its start point is no array of numbers") from None
    x0 = x0 if solver == "newton" else np.atleast_1d(x0)
    radius = SPREAD * np.where(x0 != 0, np.abs(x0), np.abs(x0).max() or 1.0)
    low, high = x0 - radius, x0 + radius
    with suppress(LookupError, TypeError, ValueError):  # no bounds, or none in a form that we know
        bounds = values["bounds"]
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            bounds = bounds.lb, bounds.ub
        elif solver in ("minimize", "fmin_l_bfgs_b"):
            bounds = np.array(bounds, float).T  # None becomes NaN, which `fmax` passes over
        x0 = np.fmin(np.fmax(x0, bounds[0]), bounds[1])  # as the solvers do with a start outside
        low, high = np.fmax(x0 - radius, bounds[0]), np.fmin(x0 + radius, bounds[1])
    return kinds.real(x0.shape, low=low, high=high)
