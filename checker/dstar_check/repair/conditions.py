"""Edits of tests, wherever they stand: in an `if`, a `where` or a mask."""

import ast
from collections.abc import Iterator
from typing import Any

from dstar_check.blame.hooks import is_real
from dstar_check.blame.suspects import own_nodes, roots
from dstar_check.loader.effects import called_name
from dstar_check.repair.edits import (
    POWER,
    PRODUCT,
    SUM,
    Candidate,
    Source,
    Splice,
    is_op,
    number,
    within,
)
from dstar_check.repair.priors import Cost, Extra
from dstar_check.repair.scopes import Scope

# The reverse of each comparison, and the one that differs only at a tie.
_COMPARISONS = {
    ast.Lt: (">", "<="),
    ast.LtE: (">=", "<"),
    ast.Gt: ("<", ">="),
    ast.GtE: ("<=", ">"),
    ast.Eq: ("!=",),
    ast.NotEq: ("==",),
}
MOST_NAMES = 20  # constants by which a test may be shifted; each gives two edits
_CONNECTIVES = (ast.And, ast.Or, ast.BitAnd, ast.BitOr)
_CLAMPS = ("clip", "maximum", "minimum", "max", "min")


def condition_edits(source: Source, statement: ast.AST, scope: Scope) -> Iterator[Candidate]:
    for node in own_nodes(statement):
        if isinstance(node, ast.Compare):
            yield from _of_comparison(source, node, scope)
        elif isinstance(node, ast.BoolOp | ast.BinOp) and is_op(node, *_CONNECTIVES):
            yield from _of_connective(source, node)
        elif isinstance(node, ast.Call) and called_name(node) in _CLAMPS:
            for bound in (each for each in node.args if number(each) is not None):
                for new in scope.thresholds:
                    yield source.correction(bound, new, Cost.THRESHOLD)
        elif isinstance(node, ast.UnaryOp) and is_op(node, ast.Not, ast.Invert):
            reason = f"the test {source.quoted(node)} is reversed"
            yield source.edit(node, source.text(node.operand), Cost.TEST, reason)
    yield from forgotten_options(source, statement, scope)
    for node in statement.body if isinstance(statement, ast.If) else ():
        if isinstance(node, ast.Break | ast.Continue):
            new = "continue" if isinstance(node, ast.Break) else "break"
            reason = f"{source.quoted(node)} should be `{new}`"
            splice = Splice(*source.range(node), new)
            yield Candidate(source, node, (splice,), Cost.LOOP_EXIT, reason)


def forgotten_options(source: Source, statement: ast.AST, scope: Scope) -> Iterator[Candidate]:
    """A factor that the function applies under a test, as in `total / n if mean else total`."""
    value = statement.value if isinstance(statement, ast.Assign | ast.Return) else None
    if not (value and is_real(scope.examples.get(value))):
        return
    for theirs, other in scope.forward:
        for test, sign, operand, holds in _conditional_factors(other):
            plain, scaled = within(source.text(value), SUM), within(source.text(value), PRODUCT)
            scaled += f" {sign} {within(theirs.text(operand), POWER)}"
            sides = (scaled, plain) if holds else (plain, scaled)
            new = f"{sides[0]} if {theirs.text(test)} else {sides[1]}"
            reason = f"it ignores the function's test {theirs.quoted(test)}"
            yield source.edit(value, new, Cost.LOST_OPTION, reason)


def _conditional_factors(statement: ast.AST) -> Iterator[tuple[ast.expr, str, ast.expr, bool]]:
    """The test, the operator and its operand, and whether the test holds where it is applied."""
    tests = [statement] if isinstance(statement, ast.If) else own_nodes(statement)
    for node in (each for each in tests if isinstance(each, ast.If | ast.IfExp)):
        for side, holds in ((node.body, True), (node.orelse, False)):
            for each in side if isinstance(side, list) else [side]:
                is_whole = isinstance(each, ast.AugAssign | ast.BinOp)
                scaling: Any = each if is_whole else next(iter(roots(each)), None)
                if is_op(scaling, ast.Mult, ast.Div):
                    sign = "*" if is_op(scaling, ast.Mult) else "/"
                    yield node.test, sign, getattr(scaling, "right", None) or scaling.value, holds
                if is_op(scaling, ast.Mult) and isinstance(scaling, ast.BinOp):
                    yield node.test, "*", scaling.left, holds


def _of_comparison(source: Source, node: ast.Compare, scope: Scope) -> Iterator[Candidate]:
    operands, quoted = [node.left, *node.comparators], source.quoted(node)
    for left, op, right in zip(operands, node.ops, operands[1:], strict=False):
        for position, new in enumerate(_COMPARISONS.get(type(op), ())):
            reason = (
                f"{quoted} should have `{new}`" if position else f"the test {quoted} is reversed"
            )
            splice = Splice(*source.operator(left, right), new)
            yield Candidate(source, node, (splice,), Cost.TEST + Extra.FAINT * position, reason)
    names = [name for name in scope.constants if name.replace(".", "").isidentifier()][:MOST_NAMES]
    for operand in operands:
        text = source.text(operand)
        if number(operand) is not None:
            options = dict.fromkeys(scope.constants, Cost.OTHER_BOUND)
            options |= dict.fromkeys(scope.thresholds, Cost.THRESHOLD)
        else:
            others = (name for name in names if name != text)
            shifted = (f"{within(text, SUM)} {sign} {n}" for n in others for sign in "+-")
            options = dict.fromkeys(shifted, Cost.SHIFTED_TEST) | {f"abs({text})": Cost.LOST_ABS}
        for new, cost in options.items():
            if new != text:
                yield source.correction(operand, new, cost)


def _of_connective(source: Source, node: ast.BoolOp | ast.BinOp) -> Iterator[Candidate]:
    """`and` for `or`, and `&` for `|`."""
    if isinstance(node, ast.BoolOp):
        word = " or " if is_op(node, ast.And) else " and "
        new = word.join(source.text(each) for each in node.values)
    else:
        new = (" | " if is_op(node, ast.BitAnd) else " & ").join(source.sides(node))
    yield source.correction(node, new, Cost.CONNECTIVE)
