"""The pairs without a mark that a file's text suggests, and where they stand. Nothing is run."""

import ast
import asyncio
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeGuard

from dstar_check.discovery import Guess, likely_pairs_in
from dstar_check.discovery.calls import from_calls
from dstar_check.discovery.groups import groups_in
from dstar_check.discovery.guess import RULE
from dstar_check.discovery.sites import locals_of, site_at
from dstar_check.discovery.words import read_name
from dstar_check.results import Result
from dstar_core.comments import CommentMark, read_comments
from dstar_lsp.asked import Names
from dstar_lsp.documents import Snapshot

LONG = 500  # lines


@dataclass(eq=False)
class Suggestion:
    guess: Guess
    function: ast.stmt | None  # the definitions, where they are in this file
    derivative: ast.stmt | None
    calls: list[range] = field(default_factory=list)  # the lines of each that hands it to a solver

    @property
    def names(self) -> Names:
        return self.guess.names

    @property
    def can_be_marked(self) -> bool:
        """A mark would hold a copy of a lambda, and go on passing when the lambda is changed."""
        guess = self.guess
        has_formula = any(map(_is_formula, (guess.function, guess.derivative)))
        return bool(guess.function) and not (
            has_formula or guess.obstacle or guess.convention == RULE
        )

    def is_called_at(self, line: int) -> bool:
        return any(line in lines for lines in self.calls)

    def is_defined_at(self, line: int) -> bool:
        return any(line in lines_of(each) for each in (self.function, self.derivative) if each)

    def results_among(self, results: list[Result], path: str) -> list[Result]:
        """Two functions may each have a pair of the same names, so the place decides first."""
        line = self.derivative.lineno if self.derivative else None
        own = [each for each in results if each.derivative]
        found = [(each, each.discovery) for each in own if each.discovery]
        named = [(each, d.line) for each, d in found if d.derivative == self.names[1]]
        return (
            [each for each, source in named if source == self.guess.line]
            or [each for each in own if (each.file, each.line) == (path, line)]
            or [each for each, _ in named if not line]
            or [each for each in own if not (line or each.discovery) and self._is_named_in(each)]
        )

    def _is_named_in(self, result: Result) -> bool:
        """A run knows a method by its class, and the text by its object."""
        pairs = zip(self.names, (result.function, result.derivative), strict=True)
        return all(_last(ours) == _last(theirs or "") for ours, theirs in pairs)


def suggestions_in(snapshot: Snapshot, results: list[Result]) -> list[Suggestion]:
    """With the pairs among the results that only their values have shown."""
    if not (tree := snapshot.tree):
        return []
    found = [
        each
        for each in _from_text(tree, snapshot.text)
        if each.guess.function or not each.results_among(results, snapshot.path)
    ]
    known = [result for each in found for result in each.results_among(results, snapshot.path)]
    for result in results:
        if (own := result.discovery) and own.file == snapshot.path and result not in known:
            found.append(_placed(Guess(own.function, own.derivative, own.line), tree))
            known += found[-1].results_among(results, snapshot.path)
    return found


async def read_ahead(snapshot: Snapshot) -> None:
    """A file of ten thousand lines takes a second, in which the server must go on answering."""
    if snapshot.tree and len(snapshot.lines) > LONG:
        await asyncio.to_thread(_from_text, snapshot.tree, snapshot.text)


@lru_cache(maxsize=8)
def _from_text(tree: ast.Module, text: str) -> list[Suggestion]:
    try:
        guesses = [e for e in likely_pairs_in(tree, by_custom=True) if not _is_optimiser(e)]
        found = [_placed(guess, tree) for guess in (*guesses, *_without_function(tree, guesses))]
        calls = list(from_calls(tree))
    except RecursionError:  # an algebra system may print a sum that is too deep to unparse
        return []
    for guess in calls:
        same = [each for each in found if each.guess.call and each.names == guess.names]
        for each in ([e for e in same if e.guess.scope is guess.scope] or same)[:1]:
            assert guess.call
            is_constraint = guess.call.lineno != guess.line
            each.calls.append(
                range(guess.line, guess.line + 1) if is_constraint else lines_of(guess.call)
            )
    marks = read_comments(text, "").marks
    marked = [each for each in found if _is_marked(each, marks)]
    methods = {_last(each.names[1]) for each in marked if "." in each.names[1]}
    return [
        each
        for each in found
        if each not in marked and (each.derivative or _last(each.names[1]) not in methods)
    ]


def _is_optimiser(guess: Guess) -> bool:
    """`gradient_descent` uses a derivative, and is none."""
    return not guess.call and read_name(guess.derivative).words[-1:] == ("descent",)


def _without_function(tree: ast.Module, guesses: list[Guess]) -> Iterator[Guess]:
    """A name such as `jacobian_f` promises a derivative, and values must show of what."""
    paired = {_last(name) for guess in guesses for name in guess.names}
    for group in groups_in(tree):
        formulas = [each for each in group.runnable if each.computes and each.parameters]
        for each in formulas if formulas[1:] else ():
            name = read_name(each.name)
            is_plain = not (name.is_approximate or name.is_negative or len(name.stem) > 1)
            if name.order and is_plain and each.name not in paired:
                yield Guess("", group.prefix + each.name, each.node.lineno)


def _placed(guess: Guess, tree: ast.Module) -> Suggestion:
    scope = guess.scope or site_at(tree, guess.line).scope
    return Suggestion(guess, *(_definition(name, scope, guess, tree) for name in guess.names))  # type: ignore[arg-type]


def _definition(
    name: str, scope: ast.FunctionDef | None, guess: Guess, tree: ast.Module
) -> ast.stmt | None:
    owner, _, own = name.rpartition(".")
    holder: ast.AST | None = scope if name in locals_of(scope) else tree
    if owner:
        holder = next(
            (n for n in tree.body if isinstance(n, ast.ClassDef) and n.name == owner), None
        )
    found = _definitions(holder, own) if holder else []
    earlier = [each for each in found if each.lineno <= guess.line]
    return (earlier or found)[-1] if found else None


def _definitions(holder: ast.AST, name: str) -> list[ast.stmt]:
    found: list[ast.stmt] = []
    for node in ast.iter_child_nodes(holder):
        match node:
            case ast.FunctionDef(name=own) | ast.Assign([ast.Name(own)], ast.Lambda()):
                found += [node] * (own == name)
            case ast.If() | ast.For() | ast.While() | ast.With() | ast.Try():
                found += _definitions(node, name)
    return found


def _is_marked(suggestion: Suggestion, marks: list[CommentMark]) -> bool:
    node, guess = suggestion.derivative, suggestion.guess
    checked = [each.call.args[1] for each in marks if each.name == "check" and each.call.args[1:]]
    if guess.derivative in map(ast.unparse, checked):
        return True
    if node is None:
        return False
    # A lambda or an object may stand between a mark and the definition.
    reached = [each.attr for each in checked if isinstance(each, ast.Attribute)]
    reached += [ast.unparse(each.body).partition("(")[0] for each in checked if _is_wrapper(each)]
    if not guess.call and _last(guess.derivative) in reached:
        return True
    calls = [each.call for each in marks if each.definition_line == node.lineno]
    written = " ".join(map(ast.unparse, [*calls, *getattr(node, "decorator_list", ())]))
    return bool(re.search(r"derivative_of|differentiable\(.*\b(returns|into)=", written))


def _is_formula(source: str) -> bool:
    lambdas = (each for each in ast.walk(ast.parse(source)) if isinstance(each, ast.Lambda))
    return not all(map(_is_wrapper, lambdas))


def _is_wrapper(node: ast.expr) -> TypeGuard[ast.Lambda]:
    """Whether it is a lambda that only passes names on to a function."""
    if not (isinstance(node, ast.Lambda) and isinstance(node.body, ast.Call)):
        return False
    plain = ast.Name | ast.Attribute | ast.keyword | ast.Starred | ast.Load
    return all(each is node.body or isinstance(each, plain) for each in ast.walk(node.body))


def lines_of(node: ast.stmt | ast.expr) -> range:
    first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
    return range(first, (node.end_lineno or node.lineno) + 1)


def _last(name: str) -> str:
    return name.rpartition(".")[2]
