"""A pair that the text of a file suggests."""

import ast
from dataclasses import dataclass


@dataclass(frozen=True)
class Guess:
    function: str  # as source
    derivative: str
    line: int
    returns: str | tuple[str, ...] = "jacobian"
    convention: str = "names"  # or the SciPy function that is called, or a kind of class
    call: ast.Call | None = None
    scope: ast.FunctionDef | None = None  # the function in which the call stands
    values: tuple[tuple[str, str], ...] = ()  # what the call passes, by role, as source
