"""The decorators. They record their options on the function and return it unchanged."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from dstar_core.errors import MarkError, did_you_mean

F = TypeVar("F")
Returns = str | tuple[str | None, ...]
Wrt = str | tuple[str, ...] | None
Into = str | tuple[str, ...] | None
Minus = Callable[[Any, Any], object] | None  # of two of the user's own values

ORDER = {"value": 0, "gradient": 1, "jacobian": 1, "jvp": 1, "vjp": 1, "hessian": 2, "hvp": 2}
_ATTRIBUTE, _RESIDUAL = "__dstar_marks__", "__dstar_residual__"


@dataclass(frozen=True)
class Mark:
    """What `differentiable` or `derivative_of` was told. Only the latter has a `function`."""

    function: Any = None
    wrt: Wrt = None
    returns: Returns = "value"
    inputs: Any = None
    args: dict[str, str] | None = None
    scale: float = 1
    layout: str | None = None
    rtol: float | None = None
    minus: Minus = None
    projected: bool = False
    into: Into = None

    @property
    def has_other_form(self) -> bool:
        """Whether the result is not simply returned as the derivative of the value's entries."""
        return bool(self.minus or self.projected or self.into)

    def __call__(self, marked: F) -> F:
        owner = _owner(marked)
        # A new tuple each time: `functools.wraps` shares attributes between functions.
        setattr(owner, _ATTRIBUTE, (*marks_of(owner), self))
        return marked


def differentiable(
    *,
    wrt: Wrt = None,
    inputs: object = None,
    returns: Returns = "value",
    scale: float = 1,
    layout: str | None = None,
    rtol: float | None = None,
    minus: Minus = None,
    projected: bool = False,
    into: Into = None,
) -> Callable[[F], F]:
    """Declare a function's inputs, and any derivatives that it returns beside its value."""
    returns = returns if into is None else beside_value(returns)
    return Mark(None, wrt, returns, inputs, None, scale, layout, rtol, minus, projected, into)


def beside_value(returns: Returns) -> Returns:
    """`returns` in full, for a function that returns its value and writes its derivative."""
    if not isinstance(returns, str):
        return returns
    return "value", "gradient" if returns == "value" else returns


def derivative_of(
    function: object,
    *,
    wrt: Wrt = None,
    returns: Returns = "jacobian",
    inputs: object = None,
    args: dict[str, str] | None = None,
    scale: float = 1,
    layout: str | None = None,
    rtol: float | None = None,
    minus: Minus = None,
    projected: bool = False,
    into: Into = None,
) -> Callable[[F], F]:
    """Declare the decorated function to be a derivative of `function`, an object or a name."""
    return Mark(function, wrt, returns, inputs, args, scale, layout, rtol, minus, projected, into)


def implicit(residual: Callable[..., object]) -> Callable[[F], F]:
    """Declare that `residual(solution, *arguments)` is zero at what the solver returns."""
    if not callable(residual):
        raise MarkError("`implicit` takes the residual, as a function")

    def mark(solver: F) -> F:
        setattr(_owner(solver), _RESIDUAL, residual)
        return solver

    return mark


def residual_of(function: object) -> Callable[..., object] | None:
    return getattr(function, "__dict__", {}).get(_RESIDUAL) if callable(function) else None


def marks_of(function: object) -> tuple[Mark, ...]:
    marks = getattr(_owner(function), _ATTRIBUTE, ())
    return marks if isinstance(marks, tuple) else ()


def declaration_of(function: object) -> Mark:
    """The function's `differentiable` mark, or an empty one."""
    return next((mark for mark in marks_of(function) if mark.function is None), Mark())


def returned_kinds(returns: object) -> tuple[str | None, ...]:
    """`returns` as a validated tuple."""
    kinds = tuple(returns) if isinstance(returns, tuple | list) else (returns,)
    for kind in kinds:
        if kind is not None and not (isinstance(kind, str) and kind in ORDER):
            raise MarkError(f"`returns` has the unknown kind {kind!r}{did_you_mean(kind, ORDER)}")
    if not any(kinds):
        raise MarkError("`returns` names nothing")
    return kinds


def require_generable(mark: Mark) -> None:
    """Refuse the options that only the checker reads."""
    for option in ("minus", "projected", "into"):
        if getattr(mark, option):
            raise MarkError(f"`{option}` is for checking; dstar cannot generate code with it")


def _owner(function: object) -> object:
    """The function inside a method, `staticmethod`, `classmethod` or `property`."""
    if isinstance(function, property):
        return function.fget
    return getattr(function, "__func__", function)
