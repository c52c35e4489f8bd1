"""Rarer slips, which are tried one by one since no fit finds them."""

import ast
import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from dstar_check.blame.recording import is_real
from dstar_check.blame.suspects import roots
from dstar_check.repair.editing import (
    ATOM,
    PRODUCT,
    SUM,
    Candidate,
    Source,
    arithmetic,
    is_op,
    number,
    within,
)
from dstar_check.repair.mutations import everywhere
from dstar_check.repair.scopes import Scope

MOST_VECTORS = 6  # whose outer products are tried


def substitutions(source: Source, statement: Any, scope: Scope) -> Iterator[Candidate]:
    """An expression for a similar one from elsewhere, and a forgotten function."""
    nodes = [node for root in roots(statement) for node in arithmetic(root)]
    yield from _recurrences(source, statement, nodes, scope)
    yield from _rearrangements(source, nodes, scope)
    yield from _array_factors(source, nodes, scope)
    for node in nodes:
        if is_real(scope.examples.get(node)) and number(node) is None:
            value = scope.examples[node]
            quoted, text = source.quoted(node), source.text(node)
            wrappers = ["sqrt", "log"] * bool(np.all(value > 0)) + ["abs", "exp", "sign"]
            module = scope.numpy or ("math" if "math" in scope.globals else None)
            options = {f"{module}.{name}({text})": 2.6 for name in wrappers if module}
            options |= {new: 2.2 + abs(len(new) - len(text)) / 40 for new in scope.relatives(node)}
            options[f"1 - {within(text, PRODUCT)}"] = 2.8
            for new, cost in options.items():
                yield from everywhere(source, node, nodes, new, cost, f"{quoted} should be `{new}`")


def _rearrangements(source: Source, nodes: list[Any], scope: Scope) -> Iterator[Candidate]:
    """A forgotten reversal, mask or conjugate."""
    masks = [n for n, v in scope.numbers.items() if np.ndim(v) and np.result_type(v).kind == "b"]
    for node in nodes:
        value = scope.examples.get(node)
        if type(value) is np.ndarray and value.ndim:
            tails = ["[::-1]", *(f"[{name}]" for name in masks)] + [".conj()"] * (
                value.dtype.kind == "c"
            )
            for tail in tails:
                new = within(source.text(node), ATOM) + tail
                yield source.edit(node, new, 2.2, f"`{tail}` is missing from {source.quoted(node)}")


def _array_factors(source: Source, nodes: list[Any], scope: Scope) -> Iterator[Candidate]:
    """Broadcasting hides a missing factor that is larger than its term, so no fit has its shape."""
    shapes = {name: np.shape(value) for name, value in scope.numbers.items() if is_real(value)}
    vectors = [name for name, shape in shapes.items() if len(shape) == 1][:MOST_VECTORS]
    for a, b in product(vectors if scope.numpy else (), repeat=2):
        shapes[f"{scope.numpy}.outer({a}, {b})"] = shapes[a] + shapes[b]
    for node in filter(source.is_term, nodes):
        value: Any = scope.examples.get(node)
        parent = source.parents[node]
        is_whole = isinstance(parent, ast.stmt)
        if not is_real(value) or not (is_whole or is_op(parent, ast.Add, ast.Sub)):
            continue
        target = None if is_whole else np.shape(scope.examples.get(parent, 0))
        for factor, shape in shapes.items():
            fits = shape == target if target is not None else factor in scope.numbers
            if fits and math.prod(shape) > np.size(value):
                new = f"{within(source.text(node), PRODUCT)} * {factor}"
                reason = f"the factor `{factor}` is missing from {source.quoted(node)}"
                yield source.edit(node, new, 2.1, reason, names=(factor,))


def _recurrences(
    source: Source, statement: Any, nodes: list[Any], scope: Scope
) -> Iterator[Candidate]:
    """A missing term that is carried round a loop feeds on itself, so it cannot be solved for."""
    loop = statement
    while loop is not None and not isinstance(loop, ast.For | ast.While):
        loop = source.parents.get(loop)
    if loop is None:
        return
    names = (each for each in ast.walk(loop) if isinstance(each, ast.Name))
    carried = dict.fromkeys(each.id for each in names if isinstance(each.ctx, ast.Store))
    simple = (text for text in scope.expressions if len(text) <= 12 and within(text, ATOM) == text)
    values = {t: scope.evaluate(compile(t, "<term>", "eval"), scope.variables) for t in simple}
    weights = [f"{text} * " for text, each in values.items() if is_real(each) and not np.ndim(each)]
    for node in nodes:
        value: Any = scope.examples.get(node)
        is_outermost = node is nodes[0]
        is_bracketed = source.is_bracketed(node) or type(source.parents[node]) is ast.Tuple
        if not is_real(value) or not (is_outermost or is_bracketed):
            continue
        alike = (
            n for n in carried if is_real(values.get(n)) and np.shape(values[n]) == np.shape(value)
        )
        for name, weight, sign in product(alike, ["", *weights[: 20 * is_outermost]], "+-"):
            new = f"{within(source.text(node), SUM)} {sign} {weight}{name}"
            reason = f"the term `{sign.strip('+')}{weight}{name}` is missing"
            cost = 1.9 + 0.5 * bool(weight) - 0.4 * isinstance(node, ast.Name)
            yield source.edit(node, new, cost, reason, names=(name,))
