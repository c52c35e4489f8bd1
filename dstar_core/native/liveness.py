"""Which buffers have a slope, and which statements are needed."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from dstar_core.native.statements import (
    Append,
    External,
    Kernel,
    Put,
    Statement,
    Steps,
    Swap,
    Write,
    flattened,
    reads,
    writes,
)
from dstar_core.native.terms import Buffer, Load, Reduction, leaf_of
from dstar_core.scalar.nodes import Node


def sloped_parts(node: Node) -> list[Node]:
    if isinstance(leaf := leaf_of(node), Reduction):
        return [leaf.body]
    return [arg for position, arg in enumerate(node.args) if node.op.has_slope(position)]


def sloped(roots: Iterable[Node]) -> list[Node]:
    """The nodes through which a slope can reach the roots, parts first."""
    seen = set(roots)
    pending = list(seen)
    while pending:
        new = set(sloped_parts(pending.pop())) - seen
        seen |= new
        pending += new
    return sorted(seen, key=lambda node: node.id)


def moving(roots: Iterable[Node], active: Collection[Buffer]) -> set[Node]:
    """Those of the roots and their parts that have a slope by these buffers."""
    found: set[Node] = set()
    for node in sloped(roots):
        leaf = leaf_of(node)
        if leaf.buffer in active if isinstance(leaf, Load) else found & set(sloped_parts(node)):
            found.add(node)
    return found


def _flows(statement: Statement) -> list[tuple[Buffer, Buffer]]:
    """From each buffer that a slope leaves to one that it enters."""
    match statement:
        case Kernel(effects):
            values: dict[Buffer, list[Node]] = {}
            for each in effects:
                if isinstance(each, Write) and isinstance(each.value, Node):
                    values.setdefault(each.buffer, []).append(each.value)
            leaves = ((leaf_of(n), to) for to, roots in values.items() for n in sloped(roots))
            return [(leaf.buffer, to) for leaf, to in leaves if isinstance(leaf, Load)]
        case Put(buffer, _, values_put):
            return [(values_put, buffer)]
        case Swap(first, second):
            return [(first, second), (second, first)]
        case External(origin, arguments, result):
            pairs = zip(origin.args, arguments, strict=True)
            return [(buffer, result) for arg, buffer in pairs if arg in origin.sloped_args]
    return []


def closure(start: Iterable[Buffer], links: Iterable[tuple[Buffer, Buffer]]) -> set[Buffer]:
    following: dict[Buffer, set[Buffer]] = {}
    for source, target in links:
        following.setdefault(source, set()).add(target)
    found = set(start)
    pending = list(found)
    while pending:
        new = following.get(pending.pop(), set()) - found
        found |= new
        pending += new
    return found


def active_buffers(
    statements: Sequence[Statement], variables: Iterable[Buffer], results: Iterable[Buffer]
) -> set[Buffer]:
    """Those on a path of slopes from the variables to the results."""
    flows = [flow for each in flattened(statements) for flow in _flows(each)]
    return closure(variables, flows) & closure(results, ((b, a) for a, b in flows))


def pruned(statements: Sequence[Statement], wanted: Iterable[Buffer]) -> tuple[Statement, ...]:
    """Only what the wanted buffers and the entries of a sparse matrix need."""
    live = set(wanted)
    while True:
        count, kept = len(live), _kept(statements, live)
        if len(live) == count:
            return kept


def _kept(statements: Sequence[Statement], live: set[Buffer]) -> tuple[Statement, ...]:
    """From the last to the first, so that one pass settles all but the loops."""
    kept: list[Statement] = []
    for each in reversed(statements):
        if isinstance(each, Kernel):
            each = Kernel(
                tuple(e for e in each.effects if isinstance(e, Append) or e.buffer in live)
            )
            is_needed = bool(each.effects)
        elif isinstance(each, Steps):
            each = replace(each, body=_kept(each.body, live))
            is_needed = bool(each.body) or each.count in live
        else:
            is_needed = not live.isdisjoint(writes(each))
        if is_needed:
            kept.append(each)
            live.update(reads(each))
    return tuple(reversed(kept))
