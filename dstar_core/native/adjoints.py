"""Reverse mode on loops.

The adjoint of a sum is a loop over the same terms, which computes each again and adds its slopes
where it read. So nothing is kept of a loop that only sums. A loop over time leaves on a tape
whatever it overwrites and the reverse sweep reads, as in Hascoët and Pascual, "The Tapenade
automatic differentiation tool" (2013), section 4.
"""

import heapq
from collections.abc import Collection, Sequence
from dataclasses import replace

from dstar_core import primitives as ops
from dstar_core.ir.polynomials import Name
from dstar_core.native.clearing import cleared
from dstar_core.native.liveness import active_buffers, closure, moving, pruned
from dstar_core.native.statements import (
    External,
    Kernel,
    Put,
    Renew,
    Restore,
    Routine,
    Statement,
    Steps,
    Swap,
    Unput,
    Write,
    flattened,
    reads,
    writes,
)
from dstar_core.native.terms import Buffer, Load, Recall, Reduction, Role, Span, Terms, leaf_of
from dstar_core.scalar.derivatives.derivative_graph import partial
from dstar_core.scalar.nodes import Node

Shares = dict[Node, Node]


def reversed_routine(routine: Routine, variables: Sequence[Buffer], with_value: bool) -> Routine:
    """Its results are any value, and then the adjoints of the variables.

    Unless the value is a scalar, the routine takes its adjoint as one more argument.
    """
    (value,) = routine.results
    forward = pruned(routine.statements, [value])
    active = active_buffers(forward, variables, [value])
    results = {each: _adjoint(each, Role.RESULT) for each in variables}
    seeds = {value: _adjoint(value, Role.ARGUMENT)} if value.shape else {}
    sweep = _Sweep(routine.terms, active, results | seeds, value)
    swaps = [(s.first, s.second) for s in flattened(forward) if isinstance(s, Swap)]
    while True:  # undoing a store reads its places, which must then be kept too
        backward = sweep.of(forward)
        needed = {buffer for each in flattened(backward) for buffer in reads(each)}
        needed |= _replayed(forward, sweep.taped)
        taped = closure(needed - {*sweep.adjoints.values()}, swaps + [(b, a) for a, b in swaps])
        if taped == sweep.taped:
            break
        sweep.taped = taped
    renewed = {sweep.bar(each.buffer) for each in flattened(forward) if isinstance(each, Renew)}
    once = (bar for bar in sweep.adjoints.values() if bar not in (*renewed, *seeds.values()))
    forward = pruned(forward, [*taped, *[value] * with_value])
    first, last = backward[:1], forward[-1:]
    if with_value and first and isinstance(first[0], Kernel) and isinstance(last[0], Kernel):
        forward, backward = (
            forward[:-1],
            (Kernel(last[0].effects + first[0].effects), *backward[1:]),
        )
    return replace(
        routine,
        arguments=(*routine.arguments, *seeds.values()),
        results=(*[value] * with_value, *results.values()),
        statements=(*forward, *cleared(backward, once)),
        taped=frozenset(taped),
    )


def _replayed(forward: Sequence[Statement], taped: set[Buffer]) -> set[Buffer]:
    """What a loop reads when it runs again from a checkpoint, and a later statement changes."""
    found, later = set[Buffer](), set[Buffer]()
    for statement in reversed(forward):
        inside = list(flattened([statement]))
        changed = {buffer for each in inside for buffer in writes(each)}
        if isinstance(statement, Steps) and changed & taped:
            found |= {buffer for each in inside for buffer in reads(each)} & (later - changed)
        later |= changed
    return found


def _adjoint(buffer: Buffer, role: Role = Role.WORK) -> Buffer:
    return Buffer(f"{buffer.name}_bar", buffer.shape, role=role)


class _Sweep:
    def __init__(
        self, terms: Terms, active: Collection[Buffer], given: dict[Buffer, Buffer], value: Buffer
    ) -> None:
        self.terms, self.graph, self.active, self.value = terms, terms.graph, active, value
        self.adjoints = dict(given)
        self.taped: set[Buffer] = set()
        self._kernels: dict[Kernel, Kernel] = {}
        self._moving: set[Node] = set()
        self._effects: list[Write] = []
        self._unread: set[Node] = set()  # in some runs, as only loops of no steps may read them

    def bar(self, buffer: Buffer) -> Buffer | None:
        if buffer not in self.active:
            return None
        if buffer not in self.adjoints:
            self.adjoints[buffer] = _adjoint(buffer)
        return self.adjoints[buffer]

    def of(self, statements: Sequence[Statement]) -> tuple[Statement, ...]:
        return tuple(new for each in reversed(statements) for new in self._reversed(each))

    def _reversed(self, statement: Statement) -> list[Statement]:
        found: list[Statement] = []
        match statement:
            case Kernel():
                if statement not in self._kernels:
                    self._kernels[statement] = self._kernel(statement)
                found += [self._kernels[statement]] * bool(self._kernels[statement].effects)
            case Renew(buffer):
                found += [Restore(buffer)] * (buffer in self.taped)
            case Swap(first, second):
                one, other = self.bar(first), self.bar(second)
                found += [Swap(one, other)] if one and other else []
                found += [statement] * (first in self.taped)
            case Put(buffer, _, values) if buffer in self.active or buffer in self.taped:
                found += [Unput(statement, self.bar(buffer), self.bar(values))]
            case External(origin, arguments, result) if result in self.active:
                pairs = zip(origin.args, arguments, strict=True)
                own = [self.bar(b) if arg in origin.sloped_args else None for arg, b in pairs]
                found += [replace(statement, adjoints=(*own, self.bar(result)))]
            case Steps(counter, count, body):
                if back := self.of(body):
                    bars = (self.bar(each.buffer) for each in body if isinstance(each, Renew))
                    back = cleared(back, filter(None, bars))
                    found += [Steps(counter, count, back, is_reversed=True)]
        return found

    def _kernel(self, kernel: Kernel) -> Kernel:
        stores = [w for w in kernel.effects if isinstance(w, Write) and w.buffer in self.active]
        self._moving = moving([self.terms.real(each.value) for each in stores], self.active)
        self._effects = []
        self._nest([each for each in stores if each.value in self._moving], ())
        return Kernel(tuple(self._effects))

    def _nest(self, stores: list[Write], spans: tuple[Span, ...]) -> Shares:
        """The writes lie within these loops. Gives the shares of what lies outside the last."""
        seeds: Shares = {}
        inner: dict[Span, list[Write]] = {}
        for each in stores:
            if len(each.spans) > len(spans):
                inner.setdefault(each.spans[len(spans)], []).append(each)
                continue
            is_one = each.buffer is self.value and not self.value.shape
            bar = None if is_one else self.bar(each.buffer)
            seed = self.terms.leaf(Load(bar, each.offset)) if bar else self.graph.one
            self._add(seeds, self.terms.real(each.value), seed)
        for span, group in inner.items():
            for node, share in self._nest(group, (*spans, span)).items():
                self._add(seeds, node, self.terms.total(span, share))
        return self._propagated(seeds, spans)

    def _add(self, shares: Shares, node: Node, share: Node) -> None:
        shares[node] = self.graph.add(shares[node], share) if node in shares else share

    def _propagated(self, shares: Shares, spans: tuple[Span, ...]) -> Shares:
        outside: Shares = {}
        pending = [(-node.id, node) for node in shares]
        heapq.heapify(pending)
        while pending:
            node = heapq.heappop(pending)[1]
            if (adjoint := shares[node]) is self.graph.zero:
                continue
            if spans and spans[-1].counter not in self.terms.free(node):
                outside[node] = adjoint
                continue
            for part, share in self._shares(node, adjoint, spans):
                if part not in shares:
                    heapq.heappush(pending, (-part.id, part))
                self._add(shares, part, share)
        return outside

    def _shares(
        self, node: Node, adjoint: Node, spans: tuple[Span, ...]
    ) -> list[tuple[Node, Node]]:
        graph, leaf = self.graph, leaf_of(node)
        if isinstance(leaf, Load):
            bar = self.bar(leaf.buffer)
            assert bar
            self._effects.append(Write(spans, bar, leaf.offset, adjoint, adds=True))
            return []
        if isinstance(leaf, Reduction):
            span = leaf.span
            if leaf.is_maximum:
                span, ties = winners(self.terms, node)
                adjoint = graph.divide(adjoint, ties)
            self._unread |= {leaf.body} if node in self._unread else set()
            shares = self._propagated({leaf.body: adjoint}, (*spans, span))
            self._unread.update(shares if _may_be_empty(span) else ())
            return [(part, self.terms.total(span, share)) for part, share in shares.items()]
        found = []
        for position, arg in enumerate(node.args):
            if arg not in self._moving or not node.op.has_slope(position):
                continue
            if node.op is ops.WHERE:
                sides = (adjoint, graph.zero) if position == 1 else (graph.zero, adjoint)
                found.append((arg, graph.apply(ops.WHERE, node.args[0], *sides)))
            elif node.op is ops.DIVIDE:  # one reciprocal serves both shares, and often others
                inverse = graph.divide(graph.one, node.args[1])
                share = graph.multiply(adjoint, inverse)
                ratio = graph.negative(graph.multiply(node.args[0], inverse))
                found.append((arg, graph.multiply(share, ratio) if position else share))
            else:
                found.append((arg, graph.multiply(adjoint, partial(node, position))))
        if node not in self._unread:
            return found
        # An adjoint that is a sum of no terms stays 0, even where the slope is infinite.
        self._unread.update(arg for arg, _ in found)
        is_read = graph.apply(ops.NOT_EQUAL, adjoint, 0.0)
        return [(arg, graph.apply(ops.WHERE, is_read, share, 0.0)) for arg, share in found]


def _may_be_empty(span: Span) -> bool:
    """Open sizes are at least 1."""
    terms = span.counter.count.terms
    return not all(weight > 0 and all(type(a) is Name for a in atoms) for atoms, weight in terms)


def winners(terms: Terms, maximum: Node) -> tuple[Span, Node]:
    """The steps in which a maximum is reached, and their number. They share its slope."""
    reduction: Reduction = maximum.value
    counter, graph = reduction.span.counter, terms.graph
    term = reduction.body if isinstance(leaf_of(reduction.body), Load) else None
    # Not `==`, so that a maximum that is NaN has winners, and so a slope of NaN.
    wins = graph.apply(
        ops.LOGICAL_NOT, graph.node(ops.LESS, (term or terms.leaf(Recall(maximum)), maximum))
    )
    ties = graph.add(
        terms.total(Span(counter), wins), graph.node(ops.MULTIPLY, (graph.zero, maximum))
    )
    return Span(counter, wins), graph.node(ops.FROZEN, (ties,))
