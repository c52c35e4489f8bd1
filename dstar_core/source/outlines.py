"""What the text of a loop shows: the names that it binds, and the ways out of it."""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef, ast.comprehension)
_READING_FRAMES = ("super", "locals", "vars", "eval")


@dataclass(frozen=True)
class Outline:
    names: tuple[str, ...]  # that a step binds
    own: int = 0  # how many of the first names are the loop's targets
    live: tuple[str, ...] = ()  # whose value may be read after the step
    private: tuple[str, ...] = ()  # whose value is surely not
    ends_early: bool = False


@dataclass(frozen=True)
class Count:
    name: str
    comparison: str  # the name of its class in `ast`
    limit: ast.expr
    step: ast.expr
    others: tuple[ast.expr, ...]  # the tests that `and` joins to it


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


def count_of(loop: ast.For | ast.While) -> Count | None:
    """Of `while i < n: ...; i += 1` and its like."""
    if not isinstance(loop, ast.While):
        return None
    is_joined = isinstance(loop.test, ast.BoolOp) and isinstance(loop.test.op, ast.And)
    tests: list[ast.expr] = loop.test.values if is_joined else [loop.test]  # type: ignore[attr-defined]
    test, others = tests[0], tuple(tests[1:])
    if not isinstance(test, ast.Compare) or test.ops[1:] or not isinstance(test.left, ast.Name):
        return None
    name, limit, comparison = test.left.id, test.comparators[0], type(test.ops[0]).__name__
    changes = [at for at, each in enumerate(loop.body) if name in assigned([each])]
    if comparison not in ("Lt", "LtE", "Gt", "GtE") or len(changes) != 1:
        return None
    step = _step(loop.body[changes[0]], name)
    is_skipped = ast.Continue in jumps(loop.body[: changes[0]])
    binds = any(isinstance(each, ast.NamedExpr) for each in ast.walk(loop.test))
    if step is None or is_skipped or binds or (others and loop.orelse):
        return None
    parts = [*ast.walk(limit), *ast.walk(step)]
    calls = any(isinstance(e, ast.Call) and ast.unparse(e.func) != "len" for e in parts)
    read = {each.id for each in parts if isinstance(each, ast.Name)}
    if calls or not read.isdisjoint(assigned(loop.body)):
        return None
    return Count(name, comparison, limit, step, others)


def _step(statement: ast.stmt, name: str) -> ast.expr | None:
    """What `i += 1` or `i = i - 1` adds."""
    match statement:
        case ast.AugAssign(ast.Name(target), op, amount):
            source = target
        case ast.Assign([ast.Name(target)], ast.BinOp(ast.Name(source), op, amount)):
            pass
        case _:
            return None
    if not (target == source == name and isinstance(amount, ast.Constant | ast.Name)):
        return None
    if isinstance(op, ast.Sub):
        return ast.copy_location(ast.UnaryOp(ast.USub(), amount), amount)
    return amount if isinstance(op, ast.Add) else None


def outline_of(loop: ast.For | ast.While, parents: Sequence[ast.AST]) -> Outline | None:
    """None if the loop can only be unrolled. The parents run from the root down to the loop."""
    if any(isinstance(each, ast.Yield | ast.YieldFrom) for each in own_nodes(loop.body)):
        return None
    top = max(at for at, each in enumerate(parents) if isinstance(each, ast.FunctionDef))
    later = _read_after(parents[top], loop.body[-1])
    for each in parents[top:]:  # the next step of this loop, or of one around it
        if isinstance(each, ast.For | ast.While):
            _follow_step(each, set(), later)
    ends_early = bool(jumps(loop.body) - {ast.Continue})
    if isinstance(loop, ast.For):
        if any(isinstance(each, ast.Attribute | ast.Subscript) for each in ast.walk(loop.target)):
            return None
        own = assigned([loop.target])
    elif count := count_of(loop):
        own, ends_early = (count.name,), ends_early or bool(count.others)
        later = later | set(own) if ends_early else later - set(own)  # else a formula gives it
    else:
        return None
    names = tuple(dict.fromkeys((*own, *assigned(loop.body))))
    shared = _shared(parents[top])
    live = tuple(name for name in names if name in later)
    private = tuple(name for name in names if name not in later | shared)
    return Outline(names, len(own), live, private, ends_early)


def _read(node: ast.AST) -> set[str]:
    found = list(ast.walk(node))
    names = [each.target for each in found if isinstance(each, ast.AugAssign)]
    loads = [each for each in found if isinstance(getattr(each, "ctx", None), ast.Load | ast.Del)]
    return {each.id for each in (*names, *loads) if isinstance(each, ast.Name)}


def _shared(function: ast.AST) -> set[str]:
    """The names that code in another scope may read at any time."""
    found: set[str] = set()
    for each in ast.walk(function):
        if isinstance(each, ast.Global | ast.Nonlocal):
            found |= set(each.names)
        elif each is not function and isinstance(each, ast.FunctionDef | ast.Lambda):
            found |= _read(each)
    return found


def _follow_step(loop: ast.For | ast.While, bound: set[str], early: set[str]) -> None:
    if isinstance(loop, ast.For):
        bound = bound | set(assigned([loop.target]))
    else:
        early |= _read(loop.test) - bound
    _bound_by(loop.body, bound, early)


def _bound_by(block: Sequence[ast.stmt], bound: set[str], early: set[str]) -> set[str] | None:
    """The names that surely have new values after a block; None if it always jumps.

    Those that it may read before they do are added to `early`.
    """
    for each in block:
        if isinstance(each, ast.If):
            early |= _read(each.test) - bound
            sides = [_bound_by(side, bound, early) for side in (each.body, each.orelse)]
            if not (ended := [side for side in sides if side is not None]):
                return None
            bound = set.intersection(*ended)
        elif isinstance(each, ast.For | ast.While):
            early |= _read(each.iter) - bound if isinstance(each, ast.For) else set()
            _follow_step(each, bound, early)
            _bound_by(each.orelse, bound, early)
        else:
            early |= _read(each) - bound
            if isinstance(each, ast.Break | ast.Continue | ast.Return | ast.Raise):
                return None
            bound = bound | set(assigned([each]) if isinstance(each, ast.Assign) else ())
    return bound


def is_sum(call: ast.Call) -> bool:
    return ast.unparse(call.func) in ("sum", "np.sum", "numpy.sum", "math.fsum")


def clauses_of(node: ast.AST) -> list[ast.comprehension]:
    """Those that may stay loops: of a sum, or of a list, `max` or `min` that has no filter."""
    terms, may_filter = node, False
    if isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
        may_filter = is_sum(node)
        terms = (
            node.args[0] if may_filter or getattr(node.func, "id", "") in ("max", "min") else node
        )
    if not isinstance(terms, ast.ListComp if terms is node else ast.ListComp | ast.GeneratorExp):
        return []
    assert isinstance(terms, ast.ListComp | ast.GeneratorExp)
    # Each step runs in a function of its own, which these would notice.
    scoped = (ast.NamedExpr, ast.Lambda, ast.Await, ast.Yield)
    if isinstance(terms.elt, ast.GeneratorExp) or any(
        isinstance(each, scoped) or getattr(each, "id", "") in _READING_FRAMES
        for each in ast.walk(terms)
    ):
        return []
    return terms.generators if may_filter or not any(c.ifs for c in terms.generators) else []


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
