"""A pair that the text of a file suggests."""

import ast
import re
from dataclasses import dataclass

RULE = "rule"  # the convention of a pair that a framework defines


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
    owner: ast.ClassDef | None = None  # the class of which the scope is a method
    obstacle: str | None = None  # why it cannot be checked, where the text shows that

    @property
    def names(self) -> tuple[str, str]:
        """Of the function and the derivative, with the class in place of `self`."""

        def name(source: str) -> str:
            if source.startswith("lambda"):
                return "<lambda>"
            return re.sub(r"^self(?=\.)", self.owner.name, source) if self.owner else source

        return name(self.function), name(self.derivative)
