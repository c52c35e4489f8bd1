"""The pairs that were handed to SciPy's optimisers and integrators."""

import dataclasses
import inspect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.neighbourhoods import UNBOUNDED, Bounds
from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.user_code import UserCodeError, call_user_code
from dstar_check.watch.log import Handover
from dstar_core.inputs.declarations import parameters_of
from dstar_core.inputs.paths import Arguments
from dstar_core.marks import Mark, Returns
from dstar_core.source.definitions import name_of
from dstar_core.source.text import line_span

# The solvers' names for each role.
_FUNCTION, _START = ("fun", "func", "f"), ("x0", "y0", "p0")
_DERIVATIVES = {
    **dict.fromkeys(("jac", "fprime", "Dfun"), "jacobian"),
    **dict.fromkeys(("hess", "fhess", "fprime2"), "hessian"),
    **dict.fromkeys(("hessp", "fhess_p"), "hvp"),
}
_BOTH = ("value", "jacobian")
_SCALAR = ("newton", "root_scalar")
_WITH_GRADIENT = ("fmin_l_bfgs_b", "fmin_tnc")  # unless they are told to approximate it
_WEIGHTS = 0.7, 1.9  # unequal and not 1, so that a weight that is lost or misplaced shows
_SLSQP_CONSTRAINTS = {"f_eqcons": "fprime_eqcons", "f_ieqcons": "fprime_ieqcons"}


@dataclass(frozen=True)
class Handed:
    pair: Pair
    start: Arguments  # the function's arguments at the start point
    bounds: Bounds


def handed(handover: Handover) -> Iterator[Handed]:
    given = dict(handover.arguments)
    if handover.solver == "solve_ivp":
        given |= given["options"]
    function = next(given[name] for name in _FUNCTION if name in given)
    returns: Returns = "value"
    is_own = handover.solver in _WITH_GRADIENT and not (given["fprime"] or given["approx_grad"])
    if is_own or any(given.get(name) is True for name in ("jac", "fprime")):
        returns = (*_BOTH, "hessian") if given.get("fprime2") is True else _BOTH
        yield from _pair(handover, given, function, function, returns)
    # Where the function returns its gradient too, the Hessian is held against its value.
    value = function if returns == "value" else _first_of(function)
    for name, kind in _DERIVATIVES.items():
        if _is_function(given.get(name)):
            yield from _pair(handover, given, value, given[name], kind)
    for name, slope in _SLSQP_CONSTRAINTS.items():
        if _is_function(given.get(slope)):
            yield from _pair(handover, given, given[name], given[slope], "jacobian")
    constraints = given.get("constraints") or ()
    for each in constraints if isinstance(constraints, list | tuple) else [constraints]:
        parts = each if isinstance(each, dict) else getattr(each, "__dict__", {})
        if _is_function(parts.get("jac")):
            own = given | {"args": parts.get("args", ())}
            yield from _pair(handover, own, parts["fun"], parts["jac"], "jacobian")
        if _is_function(parts.get("hess")) and not isinstance(each, dict):
            yield from _constraint_hessian(handover, given, parts["fun"], parts["hess"])


def _constraint_hessian(
    handover: Handover, given: Arguments, function: Any, hessian: Any
) -> Iterator[Handed]:
    """`hess(x, v)` is the Hessian of the constraints' sum, with the weights `v`."""

    def weighted(x: Array, v: Array) -> object:
        return np.sum(v * np.ravel(function(x)))

    weighted.__name__ = weighted.__qualname__ = name_of(function)
    with suppress(UserCodeError):  # the program has met that error too
        count = np.size(call_user_code(function, np.array(given["x0"], float, ndmin=1)))
        weights = np.linspace(*_WEIGHTS, count)
        yield from _pair(handover, given | {"args": (weights,)}, weighted, hessian, "hessian")


def _is_function(value: object) -> bool:
    """Not a strategy such as `BFGS()`, nor a constant matrix."""
    return callable(value) and not hasattr(value, "shape") and not hasattr(value, "get_matrix")


def _first_of(function: Any) -> Any:
    def value(*arguments: object, **keywords: object) -> object:
        return function(*arguments, **keywords)[0]

    value.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    value.__name__ = value.__qualname__ = getattr(function, "__name__", "function")
    return value


def _pair(
    handover: Handover, given: Arguments, function: Any, derivative: Any, returns: Returns
) -> Iterator[Handed]:
    solver, start = handover.solver, next(given[name] for name in _START if name in given)
    extra = given.get("args")
    extra = () if extra is None else extra if isinstance(extra, tuple) else (extra,)
    if solver == "curve_fit":
        needed = [p for p in parameters_of(function).values() if p.default is p.empty]
        values = np.ones(len(needed) - 1) if start is None else np.ravel(start)
        leading, at = [given["xdata"], *map(float, values)], slice(1, None)
        leading[0] = np.asarray(leading[0], float) if np.ndim(leading[0]) else leading[0]
    else:
        x = np.asarray(start)
        x = x if x.dtype.kind in "fc" else x.astype(float)
        leading, at = [x[()] if solver in _SCALAR else np.atleast_1d(x)], slice(0, 1)
    if solver in ("solve_ivp", "odeint"):
        times = np.ravel(given["t_span" if solver == "solve_ivp" else "t"])
        is_first = solver == "solve_ivp" or given["tfirst"]
        leading.insert(0 if is_first else 1, float(times[0] + times[-1]) / 2)
        at = slice(1, 2) if is_first else at
    names = list(parameters_of(function, len(leading) + len(extra)))
    keywords = given.get("kwargs") if solver == "least_squares" else None
    arguments = dict(zip(names, [*leading, *extra], strict=False)) | dict(keywords or {})
    by = names[: len(leading)][at]
    mark = Mark(function, tuple(by) if solver == "curve_fit" else by[0], returns, arguments)
    if given.get("col_deriv") or (given.get("kwargs") or {}).get("col_deriv"):
        mark = dataclasses.replace(mark, layout="inputs-first")
    if (
        given.get("ml") is None and given.get("lband") is None
    ):  # else its Jacobian is packed by bands
        pair = Pair(function, derivative, mark, line_span(handover.file, handover.line))
        yield Handed(pair, arguments, _bounds(solver, given.get("bounds")))


def _bounds(solver: str, bounds: Any) -> Bounds:
    with suppress(TypeError, ValueError):  # none, or none in a form that is known
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            low, high = bounds.lb, bounds.ub
        else:
            low, high = bounds if solver == "least_squares" else np.array(bounds, float).T
        if solver != "curve_fit":
            return np.fmax(low, -np.inf), np.fmin(high, np.inf)  # None has become NaN
    return UNBOUNDED
