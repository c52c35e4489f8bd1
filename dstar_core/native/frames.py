"""The entries of the instructions of a program or of a loop's body, fused as far as that pays."""

import math
import operator
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
from typing import TypeVar

import numpy as np

from dstar_core import primitives as ops
from dstar_core.autodiff.loops import LOOP, PART
from dstar_core.ir.polynomials import Polynomial
from dstar_core.ir.primitive import Array
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.ir.regions import RANGE, Region
from dstar_core.native import entries
from dstar_core.native.entries import NoEntryError, Place, SeamError, is_whole
from dstar_core.native.extents import Extents, quotient
from dstar_core.native.margins import Peelable, blocks_of
from dstar_core.native.plan import LOOP_WORK, WORTH_HOISTING, WORTH_SHARING, Plan, exceeds
from dstar_core.native.sums import increment
from dstar_core.native.terms import (
    Buffer,
    Counter,
    Reduction,
    Role,
    Span,
    Terms,
    Value,
    leaf_of,
    offset_in,
    ordered,
    terms_of,
)
from dstar_core.scalar.expansion import EntryRules
from dstar_core.scalar.nodes import Node

LONGEST_UNROLLED, MOST_UNROLLED = 16, 160  # steps of one axis, and of all axes of an operation
LONGEST_UNROLLED_ALONE = 7  # where there is no other loop
DEEPEST = 250  # instructions that are fused one into another
Made = TypeVar("Made")


class ReplanError(Exception):
    """The plan has changed so much that this pass cannot go on."""


@dataclass
class Context:
    """What all frames of one pass share."""

    terms: Terms
    extents: Extents
    plan: Plan
    tables: dict[int, tuple[Array, Buffer | None]] = field(default_factory=dict)
    # The open loops, each with the stage of the kernel in which it runs.
    loops: tuple[tuple[Counter, int], ...] = ()
    asking: list[tuple["Frame", Instruction]] = field(default_factory=list)
    known: dict[Hashable, Value] = field(default_factory=dict)  # within the present kernel
    kernel: int = 0
    depth: int = 0  # of the loops over time around the present kernel
    peelable: dict[Counter, Peelable | None] = field(default_factory=dict)  # of the open loops
    is_in_margin: bool = False

    @contextmanager
    def within(self, counters: Sequence[Counter], stage: int) -> Iterator[None]:
        outer = self.loops
        if counters:
            kept = (each for each in outer if each[0].level < counters[0].level)
            self.loops = (*kept, *((each, stage) for each in counters))
        try:
            yield
        finally:
            self.loops = outer

    def over(
        self,
        owner: Hashable,
        lengths: Place,
        entry: Callable[[Place], Made],
        level: int,
        stage: int,
        room: int = MOST_UNROLLED,
    ) -> list[tuple[list[Counter], list[Made]]]:
        """The loops of each block of these lengths, and the entries that one step makes.

        Loops without an owner get no margins.
        """
        found, key, outer = [], (owner, lengths), (self.peelable, self.is_in_margin)
        for block in blocks_of(self.plan.margins, key, lengths):
            nest = self.nest(block.lengths, level, room)
            axes = [k for k, at in enumerate(nest.places[0] if nest.places else ()) if at.atoms]
            pairs = zip(nest.counters, axes, strict=False)
            own = {c: Peelable(key, lengths, k) if owner else None for c, k in pairs}
            self.peelable, self.is_in_margin = outer[0] | own, outer[1] or block.is_margin
            try:
                with self.within(nest.counters, stage):
                    places = (tuple(map(operator.add, block.corner, at)) for at in nest.places)
                    found.append((nest.counters, list(map(entry, places))))
            finally:
                self.peelable, self.is_in_margin = outer
        return found

    def peel(self, gaps: Sequence[Polynomial], size: int) -> None:
        """Start again with a wider margin, if one settles the sign of a gap."""
        for gap in gaps if self.plan.peels else ():
            for counter in (each for each in gap.atoms if isinstance(each, Counter)):
                axis = self.peelable.get(counter)
                if axis and axis.widen(self.plan.margins, self.extents, counter, gap, size):
                    raise ReplanError

    def nest(self, lengths: Place, level: int, room: int = MOST_UNROLLED) -> "Nest":
        """Loops over these lengths. Short ones, from the last, are written out."""
        if not (level or any(n.atoms for n in lengths) or self.plan.keeps_elements):
            room = min(room, LONGEST_UNROLLED_ALONE ** len(lengths))  # a loop can use vectors
        axes: list[Sequence[Polynomial] | None] = []
        for length in reversed(lengths):
            steps = length.number
            is_short = steps is not None and steps <= min(LONGEST_UNROLLED, room)
            room //= max(steps or 1, 1) if is_short else 1
            axes.insert(0, [Polynomial.of(k) for k in range(steps or 0)] if is_short else None)
        counters: list[Counter] = []
        found: list[Place] = [()]
        for length, steps_of_axis in zip(lengths, axes, strict=True):
            if steps_of_axis is None:
                counters.append(self.terms.counter(level + len(counters) + 1, length))
                steps_of_axis = [Polynomial.of(counters[-1])]
            found = [(*at, step) for at in found for step in steps_of_axis]
        return Nest(counters, found)


@dataclass(frozen=True)
class Nest:
    counters: list[Counter]
    places: list[Place]


class Frame:
    def __init__(
        self,
        context: Context,
        roots: Sequence[Instruction],
        varying: Callable[[Instruction], bool],
        summing: tuple[Instruction, Counter] | None = None,
    ) -> None:
        """With `summing`, this is that loop's body as the term of a sum, and stores nothing."""
        self.context, self.terms, self.extents = context, context.terms, context.extents
        self.instructions, self.summing, self.varying = ancestors(roots), summing, varying
        self.level, self.depth = summing[1].level if summing else 0, context.depth
        self.homes: dict[Instruction, Buffer] = {}
        self.bound: dict[Instruction, Callable[[Place], Value]] = {}
        self.outside: dict[Instruction, tuple[Frame, Instruction]] = {}
        self.taken: dict[Instruction, tuple[Instruction, Hashable]] = {}  # and changed in place
        self.filling: Instruction | None = None
        self._rules = EntryRules(self.terms.graph, self.instructions)
        self._first_use: dict[Instruction, tuple[Hashable, Value]] = {}
        self._stages: dict[Instruction, int] = {}  # reductions that must end before each is known
        for each in self.instructions:
            reduces = each.op in (ops.SUM, ops.MAX, ops.EINSUM, LOOP) and self._has_loops(each)
            self._stages[each] = reduces + max(map(self._stages.__getitem__, each.args), default=0)

    def _has_loops(self, each: Instruction) -> bool:
        def loops(one: Instruction) -> int:
            return len(self.context.nest(self.extents.shape(one.shape), 0).counters)

        return each.op is LOOP or max(map(loops, each.args)) > loops(each)

    def buffer_for(self, each: Instruction, name: str = "work") -> Buffer:
        shape = self.extents.shape(each.shape)
        return Buffer(name, shape, is_whole(each), example=each.example)

    def home(self, each: Instruction) -> Buffer:
        """Where the value is stored. If it is not, the next pass stores it."""
        if each in self.outside:
            frame, original = self.outside[each]
            return frame.home(original)
        if each in self.taken:
            self._read_too_late(each)
        if each not in self.homes:
            if self.summing:
                self.context.plan.in_time.add(self.summing[0])
                raise ReplanError
            self.context.plan.stored.add(each)
            self.homes[each] = self.buffer_for(each)
        return self.homes[each]

    def _read_too_late(self, each: Instruction) -> None:
        """Store the reader before the change. If it needs the change, that must make a copy."""
        (changer, key), plan = self.taken[each], self.context.plan
        ahead = plan.ahead.setdefault(changer, [])
        readers = [
            reader
            for frame, reader in self.context.asking
            if frame is self and reader.example.size < each.example.size and reader not in ahead
            if changer not in ancestors([reader])
        ]
        if readers:
            ahead.append(smallest := min(readers, key=lambda reader: reader.example.size))
            plan.stored.add(smallest)
        else:
            plan.copying.add(key)
        raise ReplanError

    def flat_entry(self, each: Instruction, offset: Polynomial) -> Value:
        return self.terms.read(self.home(each), offset)

    def _loaded(self, each: Instruction, at: Place) -> Value:
        return self.flat_entry(each, offset_in(self.extents.shape(each.shape), at))

    def unshaped(self, each: Instruction) -> Instruction:
        """The array with the same entries in the same order, before any reshaping."""
        while each.op in (ops.RESHAPE, ops.COPY) and each not in self.homes:
            each = each.args[0]
        return each

    def entry(self, each: Instruction, at: Place) -> Value:
        if each in self.outside:
            frame, original = self.outside[each]
            return frame.entry(original, at)
        if each in self.bound:
            return self.bound[each](at)
        is_planned = self.summing and each in self.context.plan.stored
        is_stored = each in self.homes or is_planned or self._is_product_in_time(each)
        if is_stored or self._is_worth_sharing(each, at):
            return self._loaded(each, at)
        context, key = self.context, (self, each, at)
        if key not in context.known:
            context.asking.append((self, each))
            try:
                context.known[key] = self._fused(each, at)
            finally:
                context.asking.pop()
        return context.known[key]

    def _fused(self, each: Instruction, at: Place) -> Value:
        rule = _summed if each.op is PART else entries.rule_of(each.op)
        is_own = each is self.filling
        try:
            if rule is None or (len(self.context.asking) > DEEPEST and each.args):
                raise NoEntryError
            found = rule(self, each, at)
        except NoEntryError as error:
            if is_own:
                raise
            if isinstance(error, SeamError):
                self.context.peel(error.gaps, len(self.instructions))
            return self._loaded(each, at)
        value = self.terms.whole(found) if is_whole(each) else self.terms.real(found)
        if not self.context.is_in_margin:
            self._first_use.setdefault(each, (self._use(at), value))
        return self._loaded(each, at) if self._is_worth_hoisting(each, at, value) else value

    def _use(self, at: Place) -> Hashable:
        """Entries with the same use are computed together, so they share their work."""
        context, free = self.context, self.terms.free(*at)
        stages = [stage for counter, stage in context.loops if counter in free]
        return context.kernel, tuple(i for i in at if i.number is None), tuple(stages[-1:])

    def _may_store(self, each: Instruction) -> bool:
        keeps = self.context.plan.keeps_elements and self.varying(each)
        return bool(each.args) and each is not self.filling and not keeps

    def _takes(self, value: Value, work: int) -> bool:
        return any(exceeds(self.terms, term, work) for term in terms_of(value))

    def _is_product_in_time(self, each: Instruction) -> bool:
        """A long result is kept on the tape, and what follows it can then run on vectors."""
        if each.op is not ops.EINSUM or self.summing or not self.depth or not self._may_store(each):
            return False
        is_long = self.context.nest(self.extents.shape(each.shape), 0).counters
        return bool(is_long) and self._has_loops(each)

    def _is_worth_sharing(self, each: Instruction, at: Place) -> bool:
        is_settled = self.summing or self.context.is_in_margin
        if is_settled or each not in self._first_use or not self._may_store(each):
            return False
        use, value = self._first_use[each]
        return use != self._use(at) and self._takes(value, WORTH_SHARING)

    def _is_worth_hoisting(self, each: Instruction, at: Place, value: Value) -> bool:
        """Whether the entry is computed again in each step of a loop that it does not depend on."""
        if not self._may_store(each):
            return False
        free = self.terms.free(value)
        level = max((counter.level for counter in free), default=0)
        skips = any(c.level < level and c not in free for c, _ in self.context.loops)
        if self.summing:
            return skips and self._takes(value, LOOP_WORK - 1)
        is_gathered = any(
            self.terms.stride(i, counter) is None for i in at for counter in self.terms.free(i)
        )
        repeats = skips or is_gathered or self.context.depth > self.depth
        return repeats and self._takes(value, WORTH_HOISTING)

    def constant(self, array: Array, at: Place) -> Value:
        tables, is_whole = self.context.tables, array.dtype.kind in "iu"
        if id(array) not in tables:
            table = np.ascontiguousarray(array, np.int64 if is_whole else float)
            is_level = not table.size or bool(np.all(table == table.flat[0]))
            shape = self.extents.shape(array.shape)
            buffer = None if is_level else Buffer("table", shape, is_whole, Role.TABLE, table)
            tables[id(array)] = array, buffer
        buffer = tables[id(array)][1]
        if buffer and any(i.number is None for i in at):
            return self.terms.read(buffer, offset_in(buffer.shape, at))
        number = array[entries.fixed(at)] if buffer else np.ravel(array)[0] if array.size else 0
        return Polynomial.of(int(number)) if is_whole else self.terms.graph.constant(number)

    def applied(self, each: Instruction, arguments: Sequence[Node]) -> Node:
        return self._rules.of(each)(*arguments)

    def level_at(self, at: Place) -> int:
        return max([self.level, *(counter.level for counter in self.terms.free(*at))])

    def reduced(
        self, each: Instruction, at: Place, lengths: Place, term: Callable[[Place], Value]
    ) -> Value:
        own = (length.number for length in self.extents.shape(each.shape))
        copies = math.prod(n for n in own if n and n <= LONGEST_UNROLLED)
        level, room = self.level_at(at), max(MOST_UNROLLED // copies, 4)
        graph, is_maximum, totals = self.terms.graph, each.op is ops.MAX, []

        def real(place: Place) -> Node:
            return self.terms.real(term(place))

        # Ties among the blocks of a maximum would not share its slope evenly, so it has only one.
        owner = None if is_maximum else each
        for counters, terms in self.context.over(
            owner, lengths, real, level, self._stages[each], room
        ):
            total = _largest(terms) if is_maximum else reduce(graph.add, terms, graph.zero)
            for span in map(Span, reversed(counters)):
                if is_maximum:
                    total = self.terms.leaf(Reduction(span, total, True, each))
                else:
                    total = self.terms.total(span, total, each)
            totals.append(total)
        return reduce(graph.add, totals)

    def count_of(self, loop: Instruction) -> Polynomial:
        """The steps of the loop's range. It is below 0 for some that are empty."""
        start, stop, step = (self.terms.whole(self.entry(arg, ())) for arg in loop.args[:RANGE])
        return -quotient(start - stop, step)

    def body_of(self, loop: Instruction, counter: Counter, is_sum: bool) -> "Frame":
        """With all but its state bound."""
        region: Region = loop.params[0]
        summing = (loop, counter) if is_sum else None
        inner = Frame(self.context, region.after, lambda each: each.is_real, summing)
        captured = loop.args[RANGE + len(region.state) :]
        inner.outside = {p: (self, e) for p, e in zip(region.captured, captured, strict=True)}

        def value(at: Place) -> Polynomial:
            start, step = (self.terms.whole(self.entry(loop.args[k], ())) for k in (0, 2))
            return start + step * Polynomial.of(counter)

        inner.bound[region.counter] = value
        return inner

    def stage_of(self, each: Instruction) -> int:
        return self._stages[each]


def _largest(terms: list[Node]) -> Node:
    """The maximum of a few terms. Those that tie for it share its slope, as in a long one."""
    graph = terms[0].graph
    if not terms[1:]:
        return terms[0]
    best = graph.node(ops.FROZEN, (reduce(lambda a, b: graph.apply(ops.MAXIMUM, a, b), terms),))
    wins = [graph.apply(ops.EQUAL, term, best) for term in terms]
    moves = [graph.subtract(term, graph.node(ops.FROZEN, (term,))) for term in terms]
    shares = (graph.apply(ops.WHERE, *pair, 0.0) for pair in zip(wins, moves, strict=True))
    mean = graph.divide(reduce(graph.add, shares), reduce(graph.add, wins))
    return graph.apply(ops.WHERE, graph.apply(ops.ISFINITE, best), graph.add(best, mean), best)


def _summed(frame: Frame, each: Instruction, at: Place) -> Value:
    """The last state of a loop whose every step only adds a term to it."""
    (loop,), (position,), terms = each.args, each.params, frame.terms
    region: Region = loop.params[0]
    context = frame.context
    if loop in context.plan.in_time:
        raise NoEntryError
    counter = terms.counter(frame.level_at(at) + 1, frame.count_of(loop))
    if (key := (frame, loop, counter)) not in context.known:
        body = context.known[key] = frame.body_of(loop, counter, True)  # type: ignore[assignment]
        body.homes = {leaf: body.buffer_for(leaf) for leaf in region.state}
    inner: Frame = context.known[key]  # type: ignore[assignment]
    with context.within([counter], frame.stage_of(loop)):
        before = terms.real(inner.entry(region.state[position], at))
        after = terms.real(inner.entry(region.after[position], at))
    term = increment(after, before)
    state = set(inner.homes.values())
    leaves = map(leaf_of, ordered(terms_of(term)))
    if term is None or any(getattr(leaf, "buffer", None) in state for leaf in leaves):
        context.plan.in_time.add(loop)
        raise ReplanError
    first = terms.real(frame.entry(loop.args[RANGE + position], at))
    return terms.graph.add(first, terms.total(Span(counter), term, each))
