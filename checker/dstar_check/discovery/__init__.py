"""Guessing pairs in files without marks. Finding them runs nothing."""

import ast
from dataclasses import replace
from typing import Any

from dstar_check.discovery.calls import from_calls
from dstar_check.discovery.groups import groups_in
from dstar_check.discovery.guess import RULE, Guess
from dstar_check.discovery.names import from_names
from dstar_check.discovery.rules import rules_in
from dstar_check.discovery.sites import locals_of
from dstar_check.discovery.words import read_name
from dstar_check.loader.effects import effects_of

__all__ = [
    "Guess",
    "guess_pairs",
    "guesses_in",
    "likely_pairs",
    "likely_pairs_in",
    "may_hold_pairs",
]


def guesses_in(tree: ast.Module) -> list[Guess]:
    """Each pair once. A call says more than a name does, so it wins."""
    found: dict[Any, Guess] = {}
    for guess in from_calls(tree):
        names = effects_of(ast.parse(f"{guess.function}, {guess.derivative}")).reads
        scope = guess.scope if names & locals_of(guess.scope) else None
        # A notebook or a script may define both again for its next solve.
        later = [] if guess.scope else _redefinitions(tree, names, guess.line)
        if later:
            reason = f"`{later[0].name}` is defined again on line {later[0].lineno}"
            guess = replace(guess, obstacle=f"{reason}; give the two different names")
        found.setdefault((scope, *later[:1], guess.function, guess.derivative), guess)
    taken = {
        guess.derivative for (scope, *_), guess in found.items() if not (scope or guess.obstacle)
    }
    for guess in from_names(tree):
        if guess.derivative not in taken:
            found.setdefault(guess.derivative, guess)
    return sorted(found.values(), key=lambda guess: guess.line)


def _redefinitions(tree: ast.Module, names: set[str], line: int) -> list[ast.FunctionDef]:
    functions = (each for each in tree.body if isinstance(each, ast.FunctionDef))
    return [each for each in functions if each.name in names and each.lineno > line]


def may_hold_pairs(text: str, file: str) -> bool:
    """Whether the file is worth running."""
    try:
        tree = ast.parse(text, file)
        return bool(groups_in(tree) or guesses_in(tree) or rules_in(tree))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return False


def likely_pairs(text: str, file: str) -> list[Guess]:
    """The guesses, and the other pairs whose names call one the derivative of the other."""
    return likely_pairs_in(ast.parse(text, file)) if may_hold_pairs(text, file) else []


def likely_pairs_in(tree: ast.Module, by_custom: bool = False) -> list[Guess]:
    """With `by_custom`, also such pairs as `energy` and `forces`."""
    guesses = guesses_in(tree)
    found = {each.names[1] for each in guesses}
    for group in groups_in(tree):
        for derivative, function in group.announced.items():
            names = group.prefix + function.name, group.prefix + derivative.name
            is_named = by_custom or derivative is function or read_name(names[1]).order
            if names[1] not in found and is_named:
                guesses.append(Guess(*names, derivative.node.lineno))
    for rule in rules_in(tree):
        if rule.derivative not in {each.names[1] for each in guesses}:
            guesses.append(Guess(rule.function, rule.derivative, rule.line, convention=RULE))
    return sorted(guesses, key=lambda guess: guess.line)


def guess_pairs(text: str, file: str) -> list[Guess]:
    try:
        return guesses_in(ast.parse(text, file))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return []
