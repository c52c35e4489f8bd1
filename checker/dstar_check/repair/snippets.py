"""From the source of a generated function to code that can stand inside the user's own."""

import ast
import copy
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_check.blame.hooks import is_real
from dstar_check.repair.edits import PRODUCT, spelt, within
from dstar_check.repair.scopes import COMMON_STEP, Scope
from dstar_check.repair.selections import expanded, folded
from dstar_check.subjects.user_code import UserCodeError, call_user_code

LONGEST_EXPRESSION, MOST_STATEMENTS = 90, 12  # characters, and lines
MOST_GENERATED = 80  # statements, before any is inlined
INLINED, ALL_INLINED = 0.7, 6  # times the longest: room for its context; before folding shortens it
SAME = 1e-13  # the relative gap between two ways of computing one value


@dataclass(frozen=True)
class Snippet:
    statements: tuple[str, ...]
    result: str


class _Substitution(ast.NodeTransformer):
    def __init__(self, meanings: dict[str, ast.expr]) -> None:
        self.meanings = meanings

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return copy.deepcopy(self.meanings.get(node.id, node))


def _parsed(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def snippets(
    text: str, arguments: dict[str, object], scope: Scope, scale: float
) -> Iterator[Snippet]:
    """One expression if that is short, and otherwise a few statements before it."""
    *head, function = ast.parse(text).body
    assert isinstance(function, ast.FunctionDef)
    namespace = dict(scope.globals)
    exec(compile(ast.Module(head, []), "<string>", "exec"), namespace)
    meanings = {
        name: _parsed(_name_for(value, scope, name) or name) for name, value in arguments.items()
    }
    modules = {
        "np": scope.numpy or "math",
        "math": "math" if "math" in scope.globals else scope.numpy,
    }
    meanings |= {name: _parsed(module) for name, module in modules.items() if module}
    single = (each for statement in function.body for each in _one_by_one(statement))
    *body, last = [each for each in single if not _is_formality(each, arguments)]
    if not (isinstance(last, ast.Return) and last.value) or len(body) > MOST_GENERATED:
        return
    with suppress(UserCodeError):  # a statement that cannot run here keeps its own name
        code = compile(ast.Module(body, []), "<string>", "exec")
        call_user_code(exec, code, namespace := namespace | arguments)
    for inlines_all in (True, False):
        statements, result = _inlined(
            body, last.value, dict(meanings), namespace, scope, inlines_all
        )
        for tidy in (expanded, folded) if not statements else (folded,):
            lines, new = tuple(spelt(tidy(each)) for each in statements), spelt(tidy(result))
            new = (
                new
                if scale == 1
                else f"{'-' if scale == -1 else f'{scale!r} * '}{within(new, PRODUCT)}"
            )
            if max(map(len, (new, *lines))) <= 2 * LONGEST_EXPRESSION or not inlines_all:
                yield from [Snippet(lines, new)] if len(lines) <= MOST_STATEMENTS else []


def _one_by_one(statement: ast.stmt) -> list[ast.stmt]:
    """`a, b = f(a), g(b)` as two statements, unless a value reads an earlier target."""
    match statement:
        case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
            names = list(map(ast.unparse, targets))
            reads = [{getattr(node, "id", None) for node in ast.walk(each)} for each in values]
            if all(read.isdisjoint(names[:k]) for k, read in enumerate(reads)):
                pairs = zip(targets, values, strict=True)
                return [ast.copy_location(ast.Assign([t], v), statement) for t, v in pairs]
    return [statement]


def _is_formality(statement: ast.stmt, arguments: dict[str, object]) -> bool:
    """The docstring, and the conversions and checks of the arguments."""
    if isinstance(statement, ast.Assign):
        return ast.unparse(statement.targets[0]) in arguments
    is_check = isinstance(statement, ast.If) and isinstance(statement.body[0], ast.Raise)
    return is_check or (
        isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    )


def _name_for(value: Any, scope: Scope, likely: str = "") -> str | None:
    """The name that the user's code has for a value here."""
    names = [likely] * (likely in scope.numbers) + list(scope.numbers)
    is_telling = is_real(value) and bool(np.any(np.asarray(value) % COMMON_STEP))
    for name in names if is_telling else names[: likely in scope.numbers]:
        other = scope.numbers[name]
        if np.shape(other) == np.shape(value) and np.allclose(other, value, rtol=SAME, atol=0):
            return name
    return None


def _inlined(
    body: list[ast.stmt],
    result: ast.expr,
    meanings: dict[str, ast.expr],
    values: dict[str, object],
    scope: Scope,
    inlines_all: bool,
) -> tuple[list[ast.stmt], ast.expr]:
    """Without the variables that the user has already, or that are read only once."""
    nodes = [each for root in (*body, result) for each in ast.walk(root)]
    reads = Counter(each.id for each in nodes if isinstance(each, ast.Name))
    changed = Counter(
        each.id
        for statement in body
        for target in getattr(statement, "targets", None)
        or [getattr(statement, "target", statement)]
        for each in ast.walk(target)
        if isinstance(each, ast.Name)
    )
    taken = {each.id for each in ast.walk(scope.definition.node) if isinstance(each, ast.Name)}
    substitution, kept = _Substitution(meanings), []
    for statement in copy.deepcopy(body):
        target = statement.targets[0] if isinstance(statement, ast.Assign) else None
        if isinstance(statement, ast.Assign) and isinstance(target, ast.Tuple):  # `m, n = A.shape`
            whole = ast.unparse(substitution.visit(statement.value))
            meanings |= {
                ast.unparse(e): _parsed(f"{whole}[{i}]") for i, e in enumerate(target.elts)
            }
            continue
        if isinstance(statement, ast.Assign) and isinstance(target, ast.Name):
            name, is_final = target.id, changed[target.id] == 1
            if is_final and (known := _name_for(values.get(name), scope)):
                meanings[name] = _parsed(known)
                continue
            if is_final and (inlines_all or reads[name] <= 2) and not _reads(statement, changed):
                meaning = substitution.visit(copy.deepcopy(statement.value))
                room = (ALL_INLINED if inlines_all else INLINED) * LONGEST_EXPRESSION
                if len(ast.unparse(meaning)) <= room:
                    meanings[name] = meaning
                    continue
            while name in taken or name in scope.variables or name in scope.globals:
                name += "_"
            meanings[target.id] = _parsed(name)
        kept.append(substitution.visit(statement))
    result = substitution.visit(copy.deepcopy(result))
    return _needed(kept, result), result


def _reads(statement: ast.Assign, changed: Counter[str]) -> bool:
    """Whether its value depends on a variable that is stored into, and so cannot be moved."""
    return any(changed[getattr(each, "id", "")] > 1 for each in ast.walk(statement.value))


def _needed(statements: list[ast.stmt], result: ast.expr) -> list[ast.stmt]:
    wanted, kept = {getattr(each, "id", "") for each in ast.walk(result)}, list[ast.stmt]()
    for statement in reversed(statements):
        target = statement.targets[0] if isinstance(statement, ast.Assign) else None
        if not isinstance(target, ast.Name) or target.id in wanted:
            wanted |= {getattr(each, "id", "") for each in ast.walk(statement)}
            kept.insert(0, statement)
    return kept
