"""What the text of a loop shows: the names that it binds, and the ways out of it."""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef, ast.comprehension)


@dataclass(frozen=True)
class Outline:
    names: tuple[str, ...]  # that a step binds
    own: int = 0  # how many of the first names are the loop's targets
    read_later: tuple[str, ...] = ()
    ends_early: bool = False


def own_nodes(nodes: Sequence[ast.AST]) -> Iterator[ast.AST]:
    """The nodes and their descendants, without entering inner scopes."""
    pending = list(nodes)
    while pending:
        yield (node := pending.pop())
        pending += [] if isinstance(node, _SCOPES) else ast.iter_child_nodes(node)


def assigned(nodes: Sequence[ast.AST]) -> tuple[str, ...]:
    found = list(own_nodes(nodes))
    names = {n.id for n in found if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return tuple(sorted(names | {n.name for n in found if isinstance(n, ast.FunctionDef)}))


def jumps(body: Sequence[ast.AST]) -> set[type]:
    """The kinds of statement that leave a step of the loop with this body."""
    found: set[type] = set()
    for node in body:
        if isinstance(node, ast.Break | ast.Continue | ast.Return):
            found.add(type(node))
        elif isinstance(node, ast.For | ast.While):
            found |= jumps(node.body) & {ast.Return} | jumps(node.orelse)
        elif not isinstance(node, _SCOPES):
            found |= jumps(list(ast.iter_child_nodes(node)))
    return found


def outline_of(loop: ast.For | ast.While, function: ast.FunctionDef) -> Outline | None:
    """None if the loop can only be unrolled."""
    if not isinstance(loop, ast.For):
        return None
    yields = any(isinstance(each, ast.Yield | ast.YieldFrom) for each in own_nodes(loop.body))
    if yields or any(isinstance(e, ast.Attribute | ast.Subscript) for e in ast.walk(loop.target)):
        return None
    own = assigned([loop.target])
    names = tuple(dict.fromkeys((*own, *assigned(loop.body))))
    later = _read_after(function, loop.body[-1])
    ends_early = bool(jumps(loop.body) - {ast.Continue})
    return Outline(names, len(own), tuple(name for name in names if name in later), ends_early)


def _read_after(node: ast.AST, last: ast.stmt) -> set[str]:
    """The names that are read below a statement, before anything there has bound them anew."""
    end = (last.end_lineno or 0, last.end_col_offset or 0)
    is_below = (getattr(node, "lineno", 0), getattr(node, "col_offset", 0)) >= end
    if isinstance(node, ast.Name):
        return {node.id} if is_below and isinstance(node.ctx, ast.Load) else set()
    if isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name) and is_below:
        return {node.target.id} | _read_after(node.value, last)
    read: set[str] = set()
    for _, value in ast.iter_fields(node):
        bound: set[str] = set()
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST):
                read |= _read_after(child, last) - bound
            if isinstance(child, ast.Assign) and (child.lineno, child.col_offset) >= end:
                bound |= set(assigned(child.targets))
    if isinstance(node, ast.For) and is_below:
        return read - set(assigned([node.target])) | _read_after(node.iter, last)
    return read - set(assigned([each.target for each in getattr(node, "generators", ())]))
