"""Places in users' source, and the errors that point at them."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True, order=True)
class Span:
    """Lines and columns start at 1, columns count characters, and the end is exclusive."""

    file: str
    line: int
    column: int
    end_line: int
    end_column: int


class DstarError(ValueError):
    """Something in the user's code, marks or options that dstar cannot work with."""

    def __init__(self, message: str, span: Span | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.span = span

    def __str__(self) -> str:
        return f"{self.span.file}:{self.span.line}: {self.message}" if self.span else self.message


class MarkError(DstarError):
    """A mark, an option or a declared input is wrong."""


class UnsupportedError(DstarError):
    """The function does something that dstar cannot follow."""


def did_you_mean(word: object, choices: Iterable[str], listing: bool = True) -> str:
    """The end of a message about an unknown word: the nearest choice, else all of them."""
    known = list(choices)
    if close := difflib.get_close_matches(str(word), known, n=1):
        return f"; did you mean `{close[0]}`?"
    listed = ", ".join(f"`{choice}`" for choice in known)
    return f"; the choices are {listed}" if known and listing else ""
