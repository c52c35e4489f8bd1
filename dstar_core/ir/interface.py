"""What a generated function looks like from outside, in any target."""

import inspect
from dataclasses import dataclass, field
from typing import Any

from dstar_core.ir.sizes import Shape


@dataclass(frozen=True)
class Argument:
    """Numbers that are read at run time."""

    path: str  # a parameter, or an expression such as `self.k`
    shape: Shape


@dataclass(frozen=True)
class Fixed:
    """An expression whose value is compiled in, so that any other must be rejected."""

    expression: str
    value: Any


@dataclass(frozen=True)
class Interface:
    name: str
    summary: str
    parameters: list[inspect.Parameter]
    arguments: list[Argument]
    fixed: list[Fixed]
    constants: dict[str, Any] = field(default_factory=dict)  # read from the module, by name
