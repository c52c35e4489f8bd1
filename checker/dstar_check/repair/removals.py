"""Edits that take a whole term or statement away. Such code is often there on purpose."""

import ast
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

from dstar_check.blame.suspects import own_nodes
from dstar_check.repair.edits import Candidate, Source, Splice, is_op
from dstar_check.repair.priors import Cost


def of_terms(source: Source, terms: list[ast.expr]) -> Iterator[Candidate]:
    parents: list[Any] = [source.parents.get(each) for each in terms]
    if all(isinstance(each, ast.BinOp) for each in parents):
        splices = tuple(sorted(map(source.without, parents, terms)))
        reason = f"it is right without the term {source.quoted(terms[0])}"
        if all(a.end <= b.start for a, b in pairwise(splices)):
            yield Candidate(
                source,
                terms[0],
                splices,
                Cost.STRAY_PART,
                reason,
                is_removal=True,
                twins=tuple(terms[1:]),
            )


def of_statement(source: Source, statement: ast.AST) -> Iterator[Candidate]:
    """One that changes a value which is already there. Its lines stay, so that no other moves."""
    targets = getattr(statement, "targets", [])
    names = [each.id for each in own_nodes(statement) if isinstance(each, ast.Name)]
    changes = any(isinstance(t, ast.Subscript) or names.count(ast.unparse(t)) > 1 for t in targets)
    if changes or isinstance(statement, ast.AugAssign | ast.Expr):
        splice = Splice(
            *source.range(statement), "pass" + "\n" * source.text(statement).count("\n")
        )
        reason = f"it is right without {source.quoted(statement)}"
        yield Candidate(source, statement, (splice,), Cost.STRAY_PART, reason, is_removal=True)


def of_statements(edit: Candidate) -> Iterator[Candidate]:
    """All those together that an edit changes."""
    source, found = edit.source, []
    for node in (edit.node, *edit.twins):
        while node in source.parents and not isinstance(node, ast.stmt):
            node = source.parents[node]
        found += list(of_statement(source, node)) if isinstance(node, ast.stmt) else []
    if splices := tuple(sorted({splice for each in found for splice in each.splices})):
        yield replace(found[0], splices=splices, twins=tuple(each.node for each in found[1:]))


def may_cancel(edit: Candidate, statement: ast.AST, removal: Candidate) -> bool:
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
