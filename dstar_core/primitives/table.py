"""What an operation is, and how one is entered in the table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Rule = Callable[..., Any]


@dataclass(frozen=True)
class Operation:
    name: str
    value: Rule
    partials: tuple[Rule | None, ...]  # None where the result is piecewise constant
    python: str | None  # each spelling is None where its target has none
    kink: Rule | None  # where the partials are only a convention
    numpy: str | None = None
    c: str | None = None
    total: str | None = None  # Python that gives inf or nan where `python` raises
    is_test: bool = False  # worth 1.0 or 0.0, and spelled as a truth value
    conditions: int = 0  # so many leading arguments are read as truth values
    helpers: dict[str, str] = field(default_factory=dict)  # source, by the name of a spelling


OPERATIONS: dict[str, Operation] = {}


def apply(name: str, *arguments: Any) -> Any:
    """Apply an operation by name, to numbers or to anything that records operations."""
    for argument in arguments:
        if hasattr(argument, "__dstar_apply__"):
            return argument.__dstar_apply__(name, *arguments)
    return OPERATIONS[name].value(*arguments)


def define(
    name: str,
    python: str | None,
    *partials: Rule | None,
    value: Rule | None = None,
    kink: Rule | None = None,
    **rest: Any,
) -> None:
    slots = ", ".join(["{}"] * len(partials))
    rest.setdefault("numpy", f"np.{name}({slots})")
    rest.setdefault("c", python and python.replace("math.", ""))
    value = value or getattr(np, name)
    OPERATIONS[name] = Operation(name, value, partials, python, kink, **rest)


def infix(name: str, spelling: str, *partials: Rule | None, **rest: Any) -> None:
    define(name, spelling, *partials, numpy=spelling, **rest)


def within(domain: str, call: str, otherwise: str = "math.nan") -> str:
    return f"math.{call}({{0}}) if {domain} else {otherwise}"


def is_zero(x: Any) -> Any:
    return x == 0
