"""Edits of tests, wherever they stand: in an `if`, a `where` or a mask."""

import ast
from collections.abc import Iterator
from typing import Any

from dstar_check.blame.suspects import own_nodes
from dstar_check.repair.editing import SUM, Candidate, Source, Splice, is_op, number, within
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
MOST_NAMES = 20


def condition_edits(source: Source, statement: Any, scope: Scope) -> Iterator[Candidate]:
    for node in own_nodes(statement):
        if isinstance(node, ast.Compare):
            yield from _of_comparison(source, node, scope)
        elif isinstance(node, ast.BoolOp) or is_op(node, ast.BitAnd, ast.BitOr):
            yield from _of_connective(source, node)
        elif isinstance(node, ast.UnaryOp) and is_op(node, ast.Not, ast.Invert):
            reason = f"the test {source.quoted(node)} is reversed"
            yield source.edit(node, source.text(node.operand), 1.5, reason)
    for node in statement.body if isinstance(statement, ast.If) else ():
        if isinstance(node, ast.Break | ast.Continue):
            new = "continue" if isinstance(node, ast.Break) else "break"
            reason = f"{source.quoted(node)} should be `{new}`"
            yield Candidate(source, node, (Splice(*source.range(node), new),), 1.8, reason)


def _of_comparison(source: Source, node: ast.Compare, scope: Scope) -> Iterator[Candidate]:
    operands, quoted = [node.left, *node.comparators], source.quoted(node)
    for left, op, right in zip(operands, node.ops, operands[1:], strict=False):
        for position, new in enumerate(_COMPARISONS.get(type(op), ())):
            reason = (
                f"{quoted} should have `{new}`" if position else f"the test {quoted} is reversed"
            )
            splice = Splice(*source.operator(left, right), new)
            yield Candidate(source, node, (splice,), 1.5 + position / 5, reason)
    names = [name for name in scope.constants if name.replace(".", "").isidentifier()][:MOST_NAMES]
    for operand in operands:
        text = source.text(operand)
        if number(operand) is not None:
            options = dict.fromkeys(scope.constants, 2.0) | dict.fromkeys(scope.thresholds, 1.5)
        else:
            options = {f"{within(text, SUM)} {sign} {name}": 2.4 for name in names for sign in "+-"}
            options[f"abs({text})"] = 2.0
        for new, cost in options.items():
            if new != text:
                yield source.edit(operand, new, cost, f"{source.quoted(operand)} should be `{new}`")


def _of_connective(source: Source, node: Any) -> Iterator[Candidate]:
    """`and` for `or`, and `&` for `|`."""
    if isinstance(node, ast.BoolOp):
        word = " or " if is_op(node, ast.And) else " and "
        new = word.join(source.text(each) for each in node.values)
    else:
        new = (" | " if is_op(node, ast.BitAnd) else " & ").join(source.sides(node))
    yield source.edit(node, new, 1.6, f"{source.quoted(node)} should be `{new}`")
