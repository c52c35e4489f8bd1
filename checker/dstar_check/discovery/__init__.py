"""Guessing pairs in files without marks. Finding them runs nothing."""

import ast

from dstar_check.discovery.calls import from_calls
from dstar_check.discovery.guess import Guess
from dstar_check.discovery.names import from_names

__all__ = ["Guess", "guess_pairs", "guesses_in"]


def guesses_in(tree: ast.Module) -> list[Guess]:
    """A call says more than a name does, so it wins."""
    found: dict[str, Guess] = {}
    for guess in (*from_calls(tree), *from_names(tree)):
        found.setdefault(guess.derivative, guess)
    return sorted(found.values(), key=lambda guess: guess.line)


def guess_pairs(text: str, file: str) -> list[Guess]:
    try:
        return guesses_in(ast.parse(text, file))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return []
