"""The statements of the `c` target: for one point, and for a block of points side by side."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

from dstar_core import primitives as ops
from dstar_core.backends.layout import Names
from dstar_core.backends.printer import ATOM, TEST, Compound, Let, Printer, Statement, Store, Text
from dstar_core.scalar.nodes import ARITHMETIC, Node, reachable, tested

Places = dict[str, tuple[str, str, int]]  # by variable: its array, that array's step, its offset

_CIRCULAR = (ops.SIN, ops.COS)
# With these, a loop still vectorises. Any other call gets a loop of its own.
_INLINE = {
    *(*ARITHMETIC, ops.NEGATIVE, ops.SQRT, ops.ABSOLUTE, ops.ABSOLUTE_RIGHT, ops.SIGN),
    *(ops.FLOOR, ops.CEIL, ops.TRUNC, ops.RINT, ops.MAXIMUM, ops.MINIMUM, ops.WHERE),
}
_LONGEST_LOOP = 400  # statements; compilers give up on loops with too many accesses
_MOST_ROWS = 4096  # of 64 bytes each, which must fit on the stack of any thread


_Kind = Enum("_Kind", "INLINE CIRCULAR CALL")


@dataclass(frozen=True)
class Buffer:
    """An array that the function reads or writes."""

    name: str
    shape: tuple[int, ...]
    nodes: list[Node]  # of a result


def point_body(
    outputs: list[Buffer], places: Places, printer: Printer, names: Names
) -> list[Statement]:
    """Each result is stored as soon as it is known, which frees its register."""
    stores = defaultdict(list)
    for array in outputs:
        for offset, node in enumerate(array.nodes):
            stores[node].append(f"{array.name}[{offset}]")
    lines: list[Statement] = []
    texts: dict[Node, Text] = {}
    pairs: dict[Node, tuple[str, str]] = {}
    text_of = _with_constants(texts.__getitem__, printer)
    for kind, node in ((kind, node) for kind, phase in _phases(list(stores)) for node in phase):
        if node.op is ops.VARIABLE:
            name, _, offset = places[node.value]
            texts[node] = f"{name}[{offset}]", ATOM
        elif kind is _Kind.CIRCULAR:
            (angle,) = node.args
            if angle not in pairs:
                s, c = pairs[angle] = names.temporary(), names.temporary()
                number = printer.number(angle, text_of(angle))[0]
                lines += [f"double {s}, {c};", f"dstar_sincos({number}, &{s}, &{c});"]
            texts[node] = pairs[angle][node.op is ops.COS], ATOM
        else:
            texts[node] = _declare(node, printer.spell(node, text_of), names, lines)
        lines += [Store(to, printer.number(node, texts[node])[0]) for to in stores.pop(node, ())]
    return lines + [Store(to, text_of(node)[0]) for node, tos in stores.items() for to in tos]


def block_body(
    outputs: list[Buffer], places: Places, printer: Printer, names: Names
) -> list[Statement] | None:
    """Loops over the lanes, which pass values through rows of `work`. None if that is too big."""
    roots = [node for array in outputs for node in array.nodes]
    phases = _phases(roots)
    last = {arg: i for i, (_, phase) in enumerate(phases) for node in phase for arg in node.args}
    stores = defaultdict(list)
    for row, node in enumerate(roots):
        stores[node].append(row)
    rows, lines = _Rows(len(roots)), list[Statement]()
    texts: dict[Node, Text] = {}

    def fetched(node: Node) -> Text:
        if node in texts:
            return texts[node]
        text = f"work[{rows.held[node]}][lane]"
        return (f"{text} != 0.0", TEST) if node.is_test else (text, ATOM)

    text_of = _with_constants(fetched, printer)
    for i, (kind, phase) in enumerate(phases):
        body: list[Statement] = []
        texts.clear()
        if kind is _Kind.CIRCULAR:
            spare = rows.take()
            for angle in dict.fromkeys(node.args[0] for node in phase):
                pair = {node.op: rows.hold(node) for node in phase if node.args[0] is angle}
                both = ", ".join(f"work[{pair.get(op, spare)}]" for op in _CIRCULAR)
                lines.append(f"dstar_sincos_lanes(work[{rows.held[angle]}], {both});")
            heapq.heappush(rows.free, spare)
        for node in phase:
            targets = stores.pop(node, [])
            if kind is not _Kind.CIRCULAR:
                if node.op is ops.VARIABLE:
                    name, step, offset = places[node.value]
                    text = f"{name}[lane * {step} + {offset}]", ATOM
                else:
                    text = printer.spell(node, text_of)
                texts[node] = _declare(node, text, names, body)
                if last.get(node, i) > i and targets:
                    rows.held[node] = targets[0]
                elif last.get(node, i) > i:
                    targets = [rows.hold(node)]
            number = printer.number(node, text_of(node))[0]
            body += [Store(f"work[{row}][lane]", number) for row in targets]
        lines += _loop(body)
        rows.release([node for node in rows.held if last.get(node, i) <= i])
    if rows.count > _MOST_ROWS or not roots:
        return None
    for node, targets in stores.items():
        for start in range(0, len(targets), _LONGEST_LOOP):
            some = targets[start : start + _LONGEST_LOOP]
            lines += _loop([Store(f"work[{row}][lane]", text_of(node)[0]) for row in some])
    start = 0
    for array in outputs:
        lines.append(f"dstar_scatter(work + {start}, {len(array.nodes)}, {array.name});")
        start += len(array.nodes)
    return [f"double work[{rows.count}][DSTAR_LANES];", *lines]


class _Rows:
    """The rows of `work`: first the results, then values that outlive their loop."""

    def __init__(self, results: int) -> None:
        self.results = self.count = results
        self.held: dict[Node, int] = {}
        self.free: list[int] = []

    def take(self) -> int:
        if self.free:
            return heapq.heappop(self.free)
        self.count += 1
        return self.count - 1

    def hold(self, node: Node) -> int:
        self.held[node] = self.take()
        return self.held[node]

    def release(self, nodes: list[Node]) -> None:
        for row in map(self.held.pop, nodes):
            if row >= self.results:
                heapq.heappush(self.free, row)


def _kind(node: Node, is_tested: bool) -> _Kind:
    """A test reads libm's sine, since the last bit of the inline one may differ."""
    if node.op in _INLINE or node.is_test or not node.args:
        return _Kind.INLINE
    return _Kind.CIRCULAR if node.op in _CIRCULAR and not is_tested else _Kind.CALL


def _phases(roots: list[Node]) -> list[tuple[_Kind, list[Node]]]:
    """The nodes other than constants, in runs of one kind.

    Calls come as early as they can, so that few values are live across them. Arithmetic comes
    only when the next calls, or the results, need it.
    """
    nodes = reachable(roots)
    exact = tested(nodes)
    kinds = {node: _kind(node, node in exact) for node in nodes}
    depth: dict[Node, int] = {}
    calls = defaultdict(list)
    for node in nodes:
        depth[node] = max((depth[arg] for arg in node.args), default=0)
        if kinds[node] is not _Kind.INLINE:
            depth[node] += 1
            calls[depth[node]].append(node)
    phases = [(_Kind.INLINE, [node for node in nodes if node.op is ops.VARIABLE])]
    done = {node for node in nodes if node.number is not None or node.op is ops.VARIABLE}
    for level in sorted(calls):
        phases.append(
            (_Kind.INLINE, _needed([a for node in calls[level] for a in node.args], done))
        )
        for kind in (_Kind.CIRCULAR, _Kind.CALL):
            phases.append((kind, [node for node in calls[level] if kinds[node] is kind]))
        done.update(calls[level])
    phases.append((_Kind.INLINE, _freeing_early(_needed(roots, done))))
    return [
        (kind, phase[start : start + _LONGEST_LOOP])
        for kind, phase in phases
        for start in range(0, len(phase), _LONGEST_LOOP)
    ]


def _needed(roots: list[Node], done: set[Node]) -> list[Node]:
    """What the roots still need, depth first, which keeps values close to their uses."""
    order = []
    pending = sorted(set(roots), key=lambda node: -node.id)
    while pending:
        node = pending[-1]
        if missing := [arg for arg in node.args if arg not in done]:
            pending += sorted(missing, key=lambda arg: arg.id)
        elif pending.pop() not in done:
            done.add(node)
            order.append(node)
    return order


def _freeing_early(order: list[Node]) -> list[Node]:
    """The same order, but a node that is the last to use a value comes as soon as it can."""
    rank = {node: i for i, node in enumerate(order)}
    users: dict[Node, set[Node]] = defaultdict(set)
    for node in order:
        for arg in node.args:
            users[arg].add(node)
    placed: dict[Node, None] = {}

    def frees(node: Node) -> bool:
        ready = all(arg in placed or arg not in rank for arg in node.args)
        last = any(len(users[arg]) == 1 and arg.number is None for arg in node.args)
        return ready and (last or not users[node])

    pending = order[::-1]
    while pending:
        if (node := pending.pop()) in placed:
            continue
        placed[node] = None
        candidates = set(users[node])
        for arg in node.args:
            users[arg].discard(node)
            candidates |= users[arg] if len(users[arg]) == 1 else set()
        pending += sorted(filter(frees, candidates), key=lambda each: -rank[each])
    return list(placed)


def _with_constants(text_of: Callable[[Node], Text], printer: Printer) -> Callable[[Node], Text]:
    def text(node: Node) -> Text:
        if node.number is None:
            return text_of(node)
        return printer.spell(node, text) if node.args else printer.constant(node.value)

    return text


def _declare(node: Node, text: Text, names: Names, lines: list[Statement]) -> Text:
    name = names.temporary()
    lines.append(Let(name, text[0], node.is_test))
    return name, ATOM


def _loop(body: list[Statement]) -> list[Statement]:
    return [Compound("DSTAR_EACH_LANE", body)] if body else []
