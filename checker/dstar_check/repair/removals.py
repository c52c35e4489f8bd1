"""Edits that take a whole term or statement away. Such code is often there on purpose."""

import ast
from collections.abc import Iterator
from typing import Any

from dstar_check.blame.suspects import own_nodes
from dstar_check.repair.editing import Candidate, Source, Splice, is_op

COST = 1.5


def of_term(source: Source, term: Any) -> Iterator[Candidate]:
    parent = source.parents[term]
    if isinstance(parent, ast.BinOp):
        reason = f"it is right without the term {source.quoted(term)}"
        yield Candidate(source, term, (source.without(parent, term),), COST, reason)


def of_statement(source: Source, statement: Any) -> Iterator[Candidate]:
    """One that changes a value which is already there. Its lines stay, so that no other moves."""
    targets = getattr(statement, "targets", [])
    names = [each.id for each in own_nodes(statement) if isinstance(each, ast.Name)]
    changes = any(isinstance(t, ast.Subscript) or names.count(ast.unparse(t)) > 1 for t in targets)
    if changes or isinstance(statement, ast.AugAssign | ast.Expr):
        splice = Splice(
            *source.range(statement), "pass" + "\n" * source.text(statement).count("\n")
        )
        reason = f"it is right without {source.quoted(statement)}"
        yield Candidate(source, statement, (splice,), COST, reason)


def may_cancel(edit: Candidate, statement: Any, removal: Candidate) -> bool:
    """Whether an edit that mends as much as a removal may only be undoing what that takes away.

    A plain slip elsewhere is another explanation, and so is any beside a mere rescaling.
    """
    if removal.node is statement or removal.node in own_nodes(statement):
        return True
    is_rescaling = is_op(removal.node, ast.Mult, ast.Div) and isinstance(removal.node, ast.stmt)
    is_rescaling |= is_op(getattr(removal.node, "value", None), ast.Mult, ast.Div, ast.USub) and (
        isinstance(removal.node, ast.Assign)
    )
    return (edit.fitted or edit.is_generated) and not is_rescaling
