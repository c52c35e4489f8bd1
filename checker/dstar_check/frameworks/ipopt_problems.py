"""Problems in the form that cyipopt takes. They are known by their methods, with no import."""

from collections.abc import Iterator
from contextlib import suppress
from types import FunctionType
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.frameworks.literals import calls_in, instance_of, literals
from dstar_check.frameworks.rules import SPREAD, Calls, first_that_runs, latest, rule, unchecked
from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.user_code import UserCodeError, call_user_code
from dstar_core import kinds
from dstar_core.errors import Span
from dstar_core.inputs.paths import copied
from dstar_core.source.adapters import Adapter, Hook

PACKAGE = ""
SIZES = range(1, 13)  # of x, where nothing says how long it is


def _has(cls: type, *names: str) -> bool:
    return all(isinstance(getattr(cls, name, None), FunctionType) for name in names)


def _has_lagrangian(cls: Any) -> bool:
    """Whether it has `hessian(self, x, lagrange, obj_factor)`."""
    return _has(cls, "hessian") and cls.hessian.__code__.co_argcount == 4


def _is_problem(cls: type) -> bool:
    is_constrained = _has(cls, "constraints", "jacobian")
    return _has(cls, "objective", "gradient") and (is_constrained or _has_lagrangian(cls))


def rule_of(function: FunctionType, arguments: dict[str, Any]) -> object | None:
    is_forward = function.__name__ in ("objective", "constraints") and "self" in arguments
    return arguments["self"] if is_forward and _is_problem(type(arguments["self"])) else None


def origins_of(value: Any, calls: Calls, span: Span) -> list[Pair]:
    cls: Any = value if isinstance(value, type) else type(value)
    if not _is_problem(cls):
        return []
    call = dict(latest(calls))
    try:
        problem = call.pop("self", None) or (instance_of(cls, span.file) if value is cls else value)
    except UserCodeError as error:
        reason = f"`{cls.__name__}` cannot be made"
        return [unchecked(cls.objective, cls.gradient, span, reason, error.cause)]
    form = _Problem(problem, span)
    points: list[Any] = [kinds.near(np.asarray(x, float), SPREAD) for x in call.values()][:1]
    points = points or [kinds.real(n) for n in dict.fromkeys(form.sizes())]
    gradient = first_that_runs(map(form.gradient, points))
    points = [gradient.mark.inputs["x"]] if gradient.mark.inputs else points
    builds = [form.jacobian] * _has(cls, "constraints", "jacobian")
    builds += [form.hessian] * _has_lagrangian(cls)
    return [gradient, *(first_that_runs(map(build, points)) for build in builds)]


class _Problem:
    def __init__(self, problem: Any, span: Span) -> None:
        self.problem, self.cls, self.span = problem, type(problem), span

    def sizes(self) -> Iterator[int]:
        """The likeliest first: as the file says, as the structures show, as the gradient has."""
        given = (literals(call).get("n") for call in calls_in(self.span.file))
        yield from (each for each in given if type(each) is int)
        with suppress(UserCodeError):
            size = np.size(call_user_code(self._call, "gradient", np.ones(SIZES[-1])))
            yield from [size] * (size < SIZES[-1])
        yield self._least_size()
        yield from SIZES

    def _least_size(self) -> int:
        sizes = []
        for name in ("jacobianstructure", "hessianstructure"):
            with suppress(UserCodeError):
                if _has(self.cls, name):
                    sizes.append(call_user_code(lambda n: int(np.max(self._call(n)[1])) + 1, name))
        return max(sizes, default=3)

    def _call(self, name: str, *arguments: object) -> Any:
        return getattr(copied(self.problem), name)(*arguments)

    def _adapter(self, run: Any, name: str, parameters: tuple[str, ...] = ("x",)) -> Adapter:
        def on_copy(hook: Hook, arguments: dict[str, Any]) -> object:
            twin = copied(self.problem)
            return run(lambda n, *a: hook(getattr(twin, n))(*a), *arguments.values())

        return Adapter(on_copy, parameters, getattr(self.cls, name), f"{self.cls.__name__}.{name}")

    def gradient(self, x: object) -> Pair:
        def run(call: Any, x: Array) -> object:
            call("objective", x.copy())  # which may fill a cache
            if np.size(gradient := call("gradient", x)) != x.size:
                raise ValueError(f"{np.size(gradient)} entries are given for {x.size} variables")
            return gradient

        function = self._adapter(lambda call, x: call("objective", x), "objective")
        derivative = self._adapter(run, "gradient")
        return rule(function, derivative, self.span, inputs={"x": x}, returns="gradient")

    def jacobian(self, x: object) -> Pair:
        def run(call: Any, x: Array) -> Array:
            shape = np.size(call("constraints", x.copy())), x.size
            if _has(self.cls, "jacobianstructure"):
                return _matrix(call("jacobian", x), call("jacobianstructure"), shape)
            return np.reshape(call("jacobian", x), shape)

        function = self._adapter(lambda call, x: np.ravel(call("constraints", x)), "constraints")
        derivative = self._adapter(run, "jacobian")
        return rule(function, derivative, self.span, inputs={"x": x}, returns="jacobian")

    def hessian(self, x: Any) -> Pair:
        is_constrained = _has(self.cls, "constraints")

        def lagrangian(call: Any, x: Array, multipliers: Array, factor: float) -> object:
            value = factor * call("objective", x)
            return value + multipliers @ np.ravel(call("constraints", x)) if count else value

        def run(call: Any, x: Array, multipliers: Array, factor: float) -> Array:
            lagrangian(call, x.copy(), multipliers, factor)
            values, has_own = call("hessian", x, multipliers, factor), "hessianstructure"
            places = call(has_own) if _has(self.cls, has_own) else np.tril_indices(x.size)
            half = _matrix(values, places, (x.size, x.size))
            return np.asarray(half + half.T - np.diag(np.diag(half)))

        count = 0
        with suppress(UserCodeError), np.errstate(all="ignore"):
            start = x.value if isinstance(x, kinds.Near) else np.ones(x.shape)
            count = is_constrained and np.size(call_user_code(self._call, "constraints", start))
        names = ("x", "lagrange", "obj_factor")
        multipliers = kinds.real(count) if count else np.zeros(0)
        inputs = dict(zip(names, (x, multipliers, kinds.real(low=0.5, high=2)), strict=True))
        function = self._adapter(lagrangian, "objective", names)
        function.__qualname__ = f"{self.cls.__name__}.lagrangian"
        derivative = self._adapter(run, "hessian", names)
        return rule(function, derivative, self.span, inputs=inputs, returns="hessian")


def _matrix(values: Any, places: Any, shape: tuple[int, int]) -> Array:
    """Values at the same place add up, as in Ipopt."""
    rows, columns = (np.ravel(each).astype(int) for each in places)
    if np.size(values) != rows.size:
        raise ValueError(f"{np.size(values)} values are given for a structure of {rows.size}")
    matrix = np.zeros(shape)
    np.add.at(matrix, (rows, columns), np.ravel(values))
    return matrix
