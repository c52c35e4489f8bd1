"""From a program of whole-array operations to statements that fill its stored values."""

import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from dstar_core import primitives as ops
from dstar_core.autodiff.loops import LOOP, PART
from dstar_core.errors import UnsupportedError
from dstar_core.ir.indices import indexed_shape
from dstar_core.ir.polynomials import Polynomial
from dstar_core.ir.primitive import Elementwise, Primitive
from dstar_core.ir.program import Instruction, Program, ancestors
from dstar_core.ir.regions import RANGE, Region
from dstar_core.native import entries
from dstar_core.native.entries import NoEntryError, Place, is_whole
from dstar_core.native.extents import Extents, ramp
from dstar_core.native.frames import DEEPEST, LONGEST_UNROLLED, Context, Frame, ReplanError
from dstar_core.native.plan import Plan
from dstar_core.native.statements import (
    External,
    Kernel,
    Put,
    Renew,
    Routine,
    Statement,
    Steps,
    Swap,
    Write,
)
from dstar_core.native.terms import ZERO, Buffer, Role, Span, Terms, Value, offset_in
from dstar_core.native.unrolling import with_fused_steps
from dstar_core.primitives.reductions import lengths_of, subscripts_of

SMALLEST_PRODUCT = 100_000  # multiplications, below which a call of NumPy in a loop does not pay
_FRAMES_PER_INSTRUCTION = 12  # of Python's stack


def lowered(program: Program, plan: Plan, is_spelt: Callable[[Primitive], bool]) -> Routine:
    """The routine that computes the output. NumPy does the operations that are not spelt."""
    program = program if plan.keeps_elements else with_fused_steps(program)
    with _deep_stack():
        while True:
            extent = plan.extent
            with suppress(ReplanError):
                routine = _pass(program, plan, is_spelt)
                if plan.extent == extent:
                    return routine
            assert plan.extent > extent


@contextmanager
def _deep_stack() -> Iterator[None]:
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + DEEPEST * _FRAMES_PER_INSTRUCTION)
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


def _pass(program: Program, plan: Plan, is_spelt: Callable[[Primitive], bool]) -> Routine:
    context = Context(Terms(program.sizes.examples), Extents(program.sizes), plan)
    frame = Frame(context, program.outputs, program.varying.__contains__)
    for path, each in program.inputs.items():
        frame.homes[each] = frame.buffer_for(each, path)
        frame.homes[each].role = Role.ARGUMENT
    names = {stage.instruction: stage.name for stage in program.stages}
    block = _Block(frame, names, is_spelt)
    block.store_planned()
    result = Buffer("value", context.extents.shape(program.output.shape), role=Role.RESULT)
    block.copy(result, program.output)
    arguments = tuple(frame.homes[each] for each in program.inputs.values())
    return Routine(context.terms, context.extents, arguments, (result,), tuple(block.statements))


class _Block:
    """The statements of one frame."""

    def __init__(
        self, frame: Frame, names: dict[Instruction, str], is_spelt: Callable[[Primitive], bool]
    ) -> None:
        self.frame, self.context, self.names, self.is_spelt = frame, frame.context, names, is_spelt
        self.plan, self.extents, self.terms = frame.context.plan, frame.extents, frame.terms
        self.statements: list[Statement] = []
        self._done: set[Instruction] = set()
        self._last_states: dict[Instruction, list[Buffer]] = {}

    def store_planned(self, instructions: Sequence[Instruction] | None = None) -> None:
        frame = self.frame
        for each in frame.instructions if instructions is None else instructions:
            if each in self._done or each in frame.outside or each in frame.bound:
                continue
            self._done.add(each)
            self.store_planned(ancestors(self.plan.ahead.get(each, ())))
            if each.op is LOOP:
                if each in self.plan.in_time:
                    self._loop(each)
            elif each.op is PART and each.args[0] in self._last_states:
                frame.homes[each] = self._last_states[each.args[0]][each.params[0]]
            elif each not in frame.homes and (each in self.plan.stored or self._is_foreign(each)):
                frame.homes[each] = self._stored(each)

    def _is_foreign(self, each: Instruction) -> bool:
        """Whether it is left to NumPy."""
        if isinstance(each.op, Elementwise):
            return not self.is_spelt(each.op)
        if each.op is ops.EINSUM and len(each.args) == 2 and not self.plan.keeps_elements:
            return self.is_spelt(ops.CALL) and self._is_large_product(each)
        return each.op is not PART and entries.rule_of(each.op) is None

    def _is_large_product(self, each: Instruction) -> bool:
        """Whether it multiplies two matrices with long rows and long columns."""
        (left, right), output = subscripts_of(each.params[0])
        lengths = lengths_of([left, right], [arg.shape for arg in each.args])
        long = {letter for letter, n in lengths.items() if self._is_long(self.extents.of(n))}
        a, b, kept = long & {*left}, long & {*right}, {*output}
        work = 1.0
        for length in self.extents.shape(lengths.values()):
            work *= self.terms.typical(length)
        pays = not self.context.depth or work >= SMALLEST_PRODUCT
        return pays and bool((a - b) & kept and (b - a) & kept and (a & b) - kept)

    @staticmethod
    def _is_long(length: Polynomial) -> bool:
        return length.number is None or length.number > LONGEST_UNROLLED

    def _stored(self, each: Instruction) -> Buffer:
        frame = self.frame
        if each.op in (ops.SETITEM, ops.ADD_AT) and not self._box(each):
            return self._put(each)
        buffer = frame.buffer_for(each, self.names.get(each, "work"))
        if not self._is_foreign(each):
            frame.filling = each
            try:
                self.copy(buffer, each)
                return buffer
            except NoEntryError:
                pass
            finally:
                frame.filling = None
        if each.op.value is None:
            raise UnsupportedError(f"`{each.op}` cannot be compiled", each.span)
        each = self._untransposed(each) if each.op is ops.EINSUM else each
        arguments = tuple(map(frame.home, each.args))
        self._add(External(each, arguments, buffer), buffer)
        return buffer

    def _untransposed(self, product: Instruction) -> Instruction:
        """The same product, with other subscripts in place of its factors' transposes."""
        terms, output = subscripts_of(product.params[0])
        factors = list(product.args)
        for k in range(len(factors)):
            while factors[k].op is ops.TRANSPOSE and factors[k] not in self.frame.homes:
                order, (factors[k],) = factors[k].params[0], factors[k].args
                terms[k] = "".join(terms[k][order.index(axis)] for axis in range(len(order)))
        return replace(product, args=tuple(factors), params=(f"{','.join(terms)}->{output}",))

    def _add(self, statement: Statement, *filled: Buffer) -> None:
        self.statements += [Renew(each) for each in filled if self.context.depth]
        self.statements.append(statement)

    def _begin_kernel(self) -> None:
        self.context.known.clear()
        self.context.kernel += 1

    def copy(self, buffer: Buffer, each: Instruction) -> None:
        self._begin_kernel()
        self._add(Kernel(tuple(self._pieces(buffer, each, ZERO))), buffer)

    def _writes(
        self,
        buffer: Buffer,
        lengths: Place,
        offset: Callable[[Place], Polynomial],
        value: Callable[[Place], Value],
        owner: Hashable = None,
    ) -> list[Write]:
        typed = self.terms.whole if buffer.is_whole else self.terms.real
        blocks = self.context.over(owner, lengths, lambda at: (offset(at), typed(value(at))), 0, -1)
        return [
            Write(tuple(map(Span, counters)), buffer, *entry)
            for counters, entries_of_step in blocks
            for entry in entries_of_step
        ]

    def _pieces(self, buffer: Buffer, each: Instruction, start: Polynomial) -> list[Write]:
        """Writes that lay the value out from this offset. Parts that are joined get a loop each."""
        frame = self.frame
        each = frame.unshaped(each)
        shape, found = self.extents.shape(each.shape), list[Write]()

        def block(corner: Place, lengths: Place, value: Callable[[Place], Value]) -> list[Write]:
            first = start + offset_in(shape, corner)
            return self._writes(
                buffer, lengths, lambda at: first + offset_in(shape, at), value, (each, corner)
            )

        origin = (ZERO,) * len(shape)
        if each in frame.homes or each.op not in _JOINING + _CHANGING:
            return block(origin, shape, lambda at: frame.entry(each, at))
        if each.op in _CHANGING:
            if not (box := self._box(each)):
                return block(origin, shape, lambda at: frame.entry(each, at))
            return [w for piece in self._around(each, box) for w in block(*piece)]
        axis, place = each.params[0] if each.params else 0, ZERO
        for arg in each.args:
            corner = (*origin[:axis], place, *origin[axis + 1 :])
            own = self.extents.shape(arg.shape)
            if axis == 0:
                found += self._pieces(buffer, arg, start + offset_in(shape, corner))
            else:
                found += block(corner, own, lambda at, arg=arg: frame.entry(arg, at))  # type: ignore[misc]
            place += own[axis] if each.op is ops.CONCATENATE else 1
        return found

    def _box(self, each: Instruction) -> entries.Box | None:
        """The block of a store that changes so much that a new array costs no more."""
        box, shape = entries.box_of(self.frame, each), self.extents.shape(each.shape)
        pairs = zip(box or (), shape, strict=False)
        is_wide = all(self._is_long(count) or not self._is_long(n) for (_, count), n in pairs)
        return box if is_wide else None

    def _around(
        self, each: Instruction, box: entries.Box
    ) -> Iterator[tuple[Place, Place, Callable[[Place], Value]]]:
        """The box and the blocks around it, each as a corner, lengths and its entries."""
        frame, shape = self.frame, self.extents.shape(each.shape)

        def old(corner: Place) -> Callable[[Place], Value]:
            return lambda at: frame.entry(each.args[0], tuple(map(Polynomial.__add__, corner, at)))

        # An empty slice may start past the end.
        starts = tuple(
            start if self.extents.is_natural(n - start) else n - ramp(n - start)
            for (start, _), n in zip(box, shape, strict=True)
        )
        counts = tuple(count for _, count in box)
        for axis, n in enumerate(shape):
            end, rest = starts[axis] + counts[axis], shape[axis + 1 :]
            for first, length in ((ZERO, starts[axis]), (end, n - end)):
                corner = (*starts[:axis], first, *(ZERO for _ in rest))
                yield corner, (*counts[:axis], length, *rest), old(corner)

        def new(at: Place) -> Value:
            value = self.terms.real(entries.stored_entry(frame, each, at))
            is_added = each.op is ops.ADD_AT
            return (
                self.terms.graph.add(self.terms.real(old(starts)(at)), value) if is_added else value
            )

        yield starts, counts, new

    def _owned(
        self, each: Instruction, like: Buffer, changer: Instruction, key: Hashable
    ) -> Buffer:
        """A buffer with the value, which may be changed: its own if possible, else `like`."""
        frame = self.frame
        while each.op is ops.COPY and each not in frame.homes:
            each = each.args[0]
        if each in frame.homes and key not in self.plan.copying:
            if each in frame.taken:
                self.plan.copying.add(key)
                raise ReplanError
            own = frame.homes[each]
            if own.role is Role.WORK and not own.is_local and own.is_whole == like.is_whole:
                frame.taken[each] = changer, key
                return own
        self.copy(like, each)
        return like

    def _put(self, each: Instruction) -> Buffer:
        frame, (array, new, *slots) = self.frame, each.args
        lengths = self.extents.shape(
            indexed_shape(array.shape, each.params[0], [slot.shape for slot in slots])
        )
        places, values = Buffer("places", lengths, True), Buffer("values", lengths, is_whole(each))
        fresh = frame.buffer_for(each, self.names.get(each, "work"))

        def place(at: Place) -> Polynomial:
            found = entries.selected(frame, each, slots, at)
            if found is None:
                raise UnsupportedError("a store into an empty array cannot be compiled", each.span)
            return offset_in(fresh.shape, found)

        def offset(at: Place) -> Polynomial:
            return offset_in(lengths, at)

        self._begin_kernel()
        try:
            writes = self._writes(places, lengths, offset, place)
        except NoEntryError:
            raise UnsupportedError("`True` as an index cannot be compiled", each.span) from None
        writes += self._writes(values, lengths, offset, lambda at: entries.spread(frame, new, at))
        self._add(Kernel(tuple(writes)), places, values)
        buffer = self._owned(array, fresh, each, each)
        self.statements.append(Put(buffer, places, values, each.op is ops.ADD_AT))
        return buffer

    def _loop(self, loop: Instruction) -> None:
        frame, context = self.frame, self.context
        region: Region = loop.params[0]
        self._begin_kernel()
        steps, count = frame.count_of(loop), Buffer("steps", (), True)
        self._add(Kernel((Write((), count, ZERO, steps),)), count)
        state = [
            self._owned(first, frame.buffer_for(leaf, leaf.params[0]), loop, (loop, leaf))
            for leaf, first in zip(region.state, loop.args[RANGE:], strict=False)
        ]
        counter = self.terms.step_counter(steps)
        context.depth += 1
        inner = frame.body_of(loop, counter, False)
        inner.homes = dict(zip(region.state, state, strict=True))
        body = _Block(inner, {s.instruction: s.name for s in region.stages}, self.is_spelt)
        self.plan.stored.update(each for each in region.after if each.args)
        body.store_planned()
        body.advance(region.after, state)
        context.depth -= 1
        running = None if region.running is None else state[region.running]
        self.statements.append(Steps(counter, count, tuple(body.statements), running))
        self._last_states[loop] = state

    def advance(self, after: Sequence[Instruction], state: Sequence[Buffer]) -> None:
        """End a step: each new value trades places with the old one."""
        homes = [self.frame.home(each) if each in self.frame.homes else None for each in after]
        used = {old for new, old in zip(homes, state, strict=True) if new is old}
        moves: dict[Buffer, Buffer] = {}
        for each, new, old in zip(after, homes, state, strict=True):
            if new is old:
                continue
            is_like = new and (new.is_whole, new.is_local) == (old.is_whole, old.is_local)
            if new is None or new in used or not is_like:
                new = Buffer(f"next_{old.name}", old.shape, old.is_whole, example=old.example)
                self.copy(new, each)
            moves[old] = new
            used.add(new)
        for old in list(moves):  # a new value may be another old one, as in `u, before = v, u`
            if (new := moves.pop(old)) is not old:
                self.statements.append(Swap(old, new))
                moves = {to: new if source is old else source for to, source in moves.items()}


_JOINING, _CHANGING = (ops.CONCATENATE, ops.STACK), (ops.SETITEM, ops.ADD_AT)
