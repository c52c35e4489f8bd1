"""Rarer slips, which are tried one by one since no fit finds them."""

import ast
import re
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from dstar_check.blame.hooks import is_real
from dstar_check.repair.edits import (
    ATOM,
    POWER,
    PRODUCT,
    SUM,
    Candidate,
    Source,
    arithmetic_in,
    level,
    number,
    within,
)
from dstar_check.repair.mutations import everywhere
from dstar_check.repair.priors import Cost, Extra, Size
from dstar_check.repair.scopes import Scope

MOST_NAMES = 24  # that are put in as a factor or a term; each costs a run at every place
MOST_WEIGHTS, LONGEST_WEIGHT = 20, 12  # of a carried term; the second in characters


def substitutions(source: Source, statement: ast.AST, scope: Scope) -> Iterator[Candidate]:
    """An expression for a similar one from elsewhere, and a forgotten function."""
    nodes = arithmetic_in(statement)
    yield from _recurrences(source, statement, nodes, scope)
    yield from _rearrangements(source, nodes, scope)
    for node in nodes:
        if is_real(scope.examples.get(node)) and number(node) is None:
            value = scope.examples[node]
            quoted, text = source.quoted(node), source.text(node)
            wrappers = ["sqrt", "log"] * bool(np.all(value > 0)) + ["abs", "exp", "sign"]
            module = scope.numpy or ("math" if "math" in scope.globals else None)
            options = {f"{module}.{n}({text})": Cost.LOST_FUNCTION for n in wrappers if module}
            for new in scope.relatives(node):
                options[new] = Cost.MISPRINT + Size.CHARACTER * abs(len(new) - len(text))
            options[f"1 - {within(text, PRODUCT)}"] = Cost.LOST_COMPLEMENT
            options[f"1 / {within(text, POWER)}"] = Cost.LOST_RECIPROCAL
            options[f"{within(text, ATOM)} ** -0.5"] = Cost.LOST_INVERSE_ROOT
            for new, cost in options.items():
                yield from everywhere(source, node, nodes, new, cost, f"{quoted} should be `{new}`")


def _rearrangements(source: Source, nodes: list[ast.expr], scope: Scope) -> Iterator[Candidate]:
    """A forgotten reversal, mask or conjugate."""
    masks = [n for n, v in scope.numbers.items() if np.ndim(v) and np.result_type(v).kind == "b"]
    for node in nodes:
        value = scope.examples.get(node)
        if type(value) is np.ndarray and value.ndim:
            tails = ["[::-1]", *(f"[{name}]" for name in masks)]
            tails += [".conj()"] * (value.dtype.kind == "c")
            for tail in tails:
                new = within(source.text(node), ATOM) + tail
                reason = f"`{tail}` is missing from {source.quoted(node)}"
                yield source.edit(node, new, Cost.LOST_REARRANGEMENT, reason)
        elif isinstance(value, complex) and not isinstance(node, ast.Constant):
            new = within(source.text(node), ATOM) + ".conjugate()"
            reason = f"{source.quoted(node)} should be conjugated"
            yield source.edit(node, new, Cost.LOST_REARRANGEMENT, reason)


def _recurrences(
    source: Source, statement: ast.AST, nodes: list[ast.expr], scope: Scope
) -> Iterator[Candidate]:
    """A missing term that is carried round a loop feeds on itself, so it cannot be solved for."""
    loop: ast.AST | None = statement
    while loop is not None and not isinstance(loop, ast.For | ast.While):
        loop = source.parents.get(loop)
    if loop is None:
        return
    names = (each for each in ast.walk(loop) if isinstance(each, ast.Name))
    carried = dict.fromkeys(each.id for each in names if isinstance(each.ctx, ast.Store))
    simple = (t for t in scope.expressions if len(t) <= LONGEST_WEIGHT and within(t, ATOM) == t)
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
        for name, weight, sign in product(
            alike, ["", *weights[: MOST_WEIGHTS * is_outermost]], "+-"
        ):
            new = f"{within(source.text(node), SUM)} {sign} {weight}{name}"
            reason = f"the term `{sign.strip('+')}{weight}{name}` is missing"
            cost = Cost.LOST_CARRY + Extra.STRONG * bool(weight)
            cost -= Extra.CLEAR * isinstance(node, ast.Name)
            yield source.edit(node, new, cost, reason, names=(name,))


def insertions(source: Source, statement: ast.AST, scope: Scope) -> Iterator[Candidate]:
    """A variable as a factor or a term, where arrays are too large to solve for it, or it feeds
    back through a loop, or the derivative gives no numbers."""
    entries = [text for text in scope.expressions if re.fullmatch(r"[\w.]+[\[(][^][()]*[])]", text)]
    names = [name for name, value in scope.numbers.items() if is_real(value)]
    reals = [*names[:MOST_NAMES], *entries[:MOST_NAMES], "1"]
    for node in arithmetic_in(statement):
        if not (scope.is_number(node, source) and source.is_term(node)):
            continue
        in_sum = isinstance(source.parents[node], ast.BinOp) and level(source.parents[node]) == SUM
        text, quoted = source.text(node), source.quoted(node)
        for name, sign in product(reals, "*/" if in_sum else "*/+-"):
            is_term = sign in "+-"
            new = f"{within(text, SUM if is_term else PRODUCT)} {sign} {name}"
            missing = {"*": name, "/": f"1 / {name}", "+": name, "-": f"-{name}"}[sign]
            reason = f"the {'term' if is_term else 'factor'} `{missing}` is missing"
            reason += f" from {quoted}" * (not is_term)
            cost = Cost.LOST_VARIABLE + Extra.TIE_BREAK * "*/+-".index(sign)
            cost += Extra.CLEAR * (name not in scope.unused)
            yield source.edit(node, new, cost, reason, names=(name,))
