"""A kernel as C loops, with vectors and threads where they pay."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dstar_core.ir.polynomials import Polynomial
from dstar_core.native.c.covers import cover_of
from dstar_core.native.c.effects import Stencil, stencils_among, write_effects
from dstar_core.native.c.expressions import ON_VECTORS, Scope
from dstar_core.native.c.symbols import Symbols
from dstar_core.native.lanes import Costs
from dstar_core.native.schedule import Loop, scheduled
from dstar_core.native.statements import Append, Kernel, Routine, Write
from dstar_core.native.terms import ONE, ZERO, Buffer, Load, Recall, Term, leaf_of
from dstar_core.scalar.nodes import Node

LARGE_BODY = 100  # terms; such a loop is written once if it gathers, and not again for its end
THREADED_IN_TIME = 4e6  # the work from which a kernel in a loop over time may use threads


@dataclass(frozen=True)
class Dialect:
    has_vectors: bool = True
    has_threads: bool = True


def write_kernel(
    symbols: Symbols, routine: Routine, kernel: Kernel, dialect: Dialect, is_in_time: bool
) -> None:
    _Writer(symbols, routine, kernel, dialect, is_in_time).write()


class _Writer:
    def __init__(
        self, symbols: Symbols, routine: Routine, kernel: Kernel, dialect: Dialect, is_in_time: bool
    ) -> None:
        self.symbols, self.terms, self.extents = symbols, routine.terms, routine.extents
        self.root = root = scheduled(routine.terms, kernel)
        self.routine, self.dialect, self.is_in_time = routine, dialect, is_in_time
        self.fresh = dict.fromkeys(kernel.fresh)  # not yet set to zero
        self._first_stencils: list[Stencil] = []  # of the present loop; they store
        self.costs = Costs(self.terms, ON_VECTORS)
        self.vectorised = self.costs.chosen(root)[1] if dialect.has_vectors else set()
        leaves = (leaf_of(term) for loop in root.nested() for term in loop.terms)
        self.recalled = {leaf.maximum for leaf in leaves if isinstance(leaf, Recall)}
        self.by_lane: dict[Buffer, str] = {}
        self._has_room = False

    def write(self) -> None:
        scope = Scope(self.terms, self.symbols)
        with self.symbols.block():
            self._items(scope, self.root.body, are_outermost=True)
            for buffer in self.fresh:
                self._zero(buffer, "0", self.symbols.formula(buffer.size))
            write_effects(scope, self.root.effects, {})
            if self._has_room:
                self.symbols.say("tape = dstar_before_;")

    def _zero(self, buffer: Buffer, start: str, end: str) -> None:
        if start != end:
            name = self.symbols.of(buffer)
            count = end if start == "0" else f"{end} - ({start})"
            self.symbols.say(f"memset(&{name}[{start}], 0, DSTAR_BYTES({count}));")

    def _clear_for(self, loop: Loop) -> None:
        """Set to zero what the loop is the first to add to, except where it can store."""
        formula, self._first_stencils = self.symbols.formula, []
        stencils = self._stencils(loop) if loop in self.vectorised else []
        for buffer in list(self.fresh):
            if not (writes := [each for each in self._additions(loop) if each.buffer is buffer]):
                continue
            del self.fresh[buffer]
            whole = [
                s for s in stencils if s.first.buffer is buffer and len(s.later) + 1 == len(writes)
            ]
            if cover := cover_of(self.routine, writes):
                self._zero(buffer, "0", formula(cover.start))
                self._zero(buffer, formula(cover.end), formula(buffer.size))
                for inner in loop.nested():
                    inner.effects = [
                        replace(e, adds=False) if e in writes else e for e in inner.effects
                    ]
            elif whole and cover_of(self.routine, [whole[0].first]):
                self._first_stencils += whole
            else:
                self._zero(buffer, "0", formula(buffer.size))

    def _stencils(self, loop: Loop) -> list[Stencil]:
        assert loop.span
        is_plain = not (loop.span.guard or self._is_written_once(loop))
        return stencils_among(self.terms, loop.effects, loop.counter) if is_plain else []

    def _room(self, wish: str, count: str, copies: str = "1") -> str:
        """Doubles that last until the kernel ends."""
        if not self._has_room:
            self.symbols.say("const dstar_stack dstar_before_ = tape;")
            self._has_room = True
        name = self.symbols.fresh(wish)
        self.symbols.say(
            f"double *{name};", f"DSTAR_TAKE(tape, double, {name}, ({count}) * {copies});"
        )
        return name

    def _items(
        self, scope: Scope, items: Sequence[Term | Loop], are_outermost: bool = False
    ) -> None:
        for each in items:
            if not isinstance(each, Loop):
                scope.define(each)
            elif are_outermost:
                self._outermost(scope, each)
            else:
                self._declare(scope, each)
                self._loop(scope, each, "0", scope.first(each.counter.count))

    def _declare(self, scope: Scope, loop: Loop) -> None:
        for each in loop.reductions:
            scope.names[each] = name = self.symbols.temporary()
            if scope.is_wide(each):
                self.symbols.say(f"dstar_lanes {name} = dstar_all({_start(each)});")
            else:
                self.symbols.say(f"double {name} = {_start(each)};")

    def _outermost(self, scope: Scope, loop: Loop) -> None:
        """A loop of the kernel itself. All the room that it needs is taken before it starts."""
        symbols, count = self.symbols, scope.first(loop.counter.count)
        self._declare(scope, loop)
        self._clear_for(loop)
        is_threaded, copied = self._may_thread(loop), self._shared_by_steps(loop)
        parts = symbols.fresh("parts") if is_threaded else "1"
        sizes = {each: symbols.formula(each.size) for each in copied} if is_threaded else {}
        if is_threaded:
            entries = " + ".join(f"(double)({n})" for n in sizes.values()) or "0.0"
            work = self._work(scope, loop)
            symbols.say(f"const int {parts} = dstar_parts(work, {work}, {entries});")
        rooms: dict[object, tuple[str, str]] = {}  # each with the share of one thread
        for each in (each for inner in loop.nested() for each in inner.reductions):
            if each in self.recalled:
                steps = f"({symbols.formula(each.value.span.counter.count)})"
                size = f"({steps} + 1) * DSTAR_WIDTH" if self.dialect.has_vectors else steps
                is_own = each in loop.reductions
                rooms[each] = (
                    self._room("terms", size, "1" if is_own else parts),
                    "0" if is_own else size,
                )
        for buffer in self._summed_across(loop):
            size = f"({symbols.formula(buffer.size)}) * DSTAR_WIDTH"
            rooms[buffer] = self._room(f"{buffer.name}_lanes", size, parts), size
        shares = {
            key: f"({name} + part * {size})" if is_threaded and size != "0" else name
            for key, (name, size) in rooms.items()
        }
        self.by_lane = {key: name for key, name in shares.items() if isinstance(key, Buffer)}
        scope.kept.update({key: name for key, name in shares.items() if isinstance(key, Node)})
        if is_threaded:
            self._threaded(scope, loop, parts, sizes)
        else:
            self._loop(scope, loop, "0", count)
        self.by_lane = {}

    def _may_thread(self, loop: Loop) -> bool:
        effects = [each for inner in loop.nested() for each in inner.effects]
        pays = not self.is_in_time or self.costs.chosen(loop)[0] > THREADED_IN_TIME
        is_ordered = any(isinstance(each, Append) for each in effects)
        return self.dialect.has_threads and pays and not is_ordered

    def _work(self, scope: Scope, loop: Loop) -> str:
        """About how many operations it takes in this call."""
        count = loop.counter.count
        is_known = all(not name.startswith("#") for name in count.names())
        steps = f"(double)({scope.first(count)})" if is_known else f"{self.costs.steps(loop):.1f}"
        own = str(len(loop.terms) + len(loop.effects) + 1)
        return f"{steps} * ({' + '.join([own, *(self._work(scope, e) for e in loop.inner)])})"

    def _additions(self, loop: Loop) -> list[Write]:
        effects = (each for inner in loop.nested() for each in inner.effects)
        return [each for each in effects if isinstance(each, Write) and each.adds]

    def _shared_by_steps(self, loop: Loop) -> list[Buffer]:
        """The buffers in which two steps may add to the same entry."""
        strides: dict[Buffer, set[Polynomial | None]] = {}
        for each in self._additions(loop):
            stride, rest = (
                self.terms.stride(each.offset, loop.counter),
                each.offset.split(loop.counter)[1],
            )
            is_own = stride and all(map(self.extents.is_natural, (rest, stride - 1 - rest)))
            strides.setdefault(each.buffer, set()).add(stride if is_own else None)
        return [buffer for buffer, found in strides.items() if None in found or len(found) > 1]

    def _summed_across(self, loop: Loop) -> list[Buffer]:
        """The buffers to which all lanes add at the same place."""
        writes = self._additions(loop) if loop in self.vectorised and not self.is_in_time else []
        level = (each for each in writes if self.terms.stride(each.offset, loop.counter) == ZERO)
        return list(dict.fromkeys(each.buffer for each in level))

    def _threaded(self, scope: Scope, loop: Loop, parts: str, sizes: dict[Buffer, str]) -> None:
        """Each thread takes one run of steps. Their results are joined in a fixed order."""
        symbols, count = self.symbols, f"dstar_ramp({scope.first(loop.counter.count)})"
        copies = {b: self._room(f"{b.name}_copies", n, f"({parts} - 1)") for b, n in sizes.items()}
        partials = {each: symbols.temporary() for each in loop.reductions}
        symbols.say(*(f"double {name}[DSTAR_MOST_PARTS];" for name in partials.values()))
        shared = dict(symbols.buffers)
        symbols.say(
            "#ifdef _OPENMP",
            f"#pragma omp parallel for num_threads({parts}) if({parts} > 1) reduction(|:status)",
            "#endif",
        )
        with symbols.block(f"for (int part = 0; part < {parts}; part++)"):
            inner, end = scope.inner(), symbols.temporary()
            for buffer, name in copies.items():
                own, whole = symbols.fresh(f"{buffer.name}_own"), symbols.of(buffer)
                symbols.say(
                    f"double *const {own} = "
                    f"part ? {name} + (part - 1) * ({sizes[buffer]}) : {whole};",
                    f"if (part) memset({own}, 0, {symbols.bytes_of(buffer)});",
                )
                shared[buffer], symbols.buffers[buffer] = whole, own
            symbols.say(f"const int64_t {end} = dstar_part_start({count}, part + 1, {parts});")
            self._declare(inner, loop)
            self._loop(inner, loop, f"dstar_part_start({count}, part, {parts})", end)
            symbols.say(
                *(f"{name}[part] = {inner.names[each]};" for each, name in partials.items())
            )
        symbols.buffers.update(shared)
        for each, name in partials.items():
            joined = _joined(each, scope.names[each], f"{name}[part]")
            symbols.say(f"for (int part = 0; part < {parts}; part++) {joined}")
        for buffer, name in copies.items():
            symbols.say(
                f"for (int part = 1; part < {parts}; part++)"
                f" for (int64_t k = 0; k < {sizes[buffer]}; k++)"
                f" {symbols.of(buffer)}[k] += {name}[(part - 1) * ({sizes[buffer]}) + k];"
            )

    def _loop(self, scope: Scope, loop: Loop, start: str, end: str) -> None:
        symbols, name = self.symbols, self.symbols.fresh("i")
        if loop not in self.vectorised:
            inner = scope.inner()
            inner.names[loop.counter] = name
            with symbols.block(f"for (int64_t {name} = {start}; {name} < {end}; {name}++)"):
                self._step(inner, loop, {each: scope.names[each] for each in loop.reductions})
            return
        with symbols.block():
            sizes = {each: symbols.formula(each.size) for each in self.by_lane}
            for buffer, wide in self.by_lane.items():
                symbols.say(f"memset({wide}, 0, {symbols.bytes_of(buffer)} * DSTAR_WIDTH);")
            totals = {each: symbols.temporary() for each in loop.reductions}
            symbols.say(*(f"dstar_lanes {t} = dstar_all({_start(e)});" for e, t in totals.items()))
            symbols.say(f"int64_t {name} = {start};")
            lanes = replace(scope.inner(), lane=loop.counter)
            lanes.names[loop.counter] = name
            if not self._is_written_once(loop):
                self._whole_vectors(lanes, loop, totals, start, end)
            self._last_vectors(lanes, loop, totals, end)
            for each, total in totals.items():
                across = "dstar_highest" if each.value.is_maximum else "dstar_across"
                symbols.say(f"{scope.names[each]} = {across}({total});")
            for buffer, wide in self.by_lane.items():
                symbols.say(
                    f"for (int64_t k = 0; k < {sizes[buffer]}; k++) {symbols.of(buffer)}[k] += "
                    f"dstar_across(DSTAR_VECTOR({wide}[k * DSTAR_WIDTH]));"
                )

    def _is_written_once(self, loop: Loop) -> bool:
        terms = [term for each in loop.nested() for term in each.terms]
        offsets = (leaf.offset for leaf in map(leaf_of, terms) if isinstance(leaf, Load))
        strides = [self.terms.stride(offset, loop.counter) for offset in offsets]
        gathers = sum(stride not in (ZERO, ONE) for stride in strides)
        return len(terms) > LARGE_BODY and gathers > strides.count(ONE) and not loop.inner

    def _whole_vectors(
        self, scope: Scope, loop: Loop, totals: dict[Node, str], start: str, end: str
    ) -> None:
        symbols, name = self.symbols, scope.names[loop.counter]
        stencils = [replace(s, stores=s in self._first_stencils) for s in self._stencils(loop)]
        carries = {id(each): symbols.temporary() for s in stencils for each, _ in s.later}
        symbols.say(*(f"dstar_lanes {carry} = dstar_all(0.0);" for carry in carries.values()))
        with symbols.block(f"for (; {name} + DSTAR_WIDTH <= {end}; {name} += DSTAR_WIDTH)"):
            self._step(scope.inner(), loop, totals, stencils, carries)
        for stencil in stencils:
            first = stencil.first
            if stencil.stores:
                base = f"{scope.first(first.offset - Polynomial.of(loop.counter))}"
                self._zero(first.buffer, "0", f"{base} + {start}")
                self._zero(first.buffer, f"{base} + {name}", symbols.formula(first.buffer.size))
            for each, gap in stencil.later:
                symbols.say(
                    f"if ({name} > {start}) for (int k = 0; k < {gap}; k++) "
                    f"{symbols.of(first.buffer)}[{scope.first(first.offset)} + k] += "
                    f"{carries[id(each)]}[DSTAR_WIDTH - {gap} + k];"
                )

    def _last_vectors(self, scope: Scope, loop: Loop, totals: dict[Node, str], end: str) -> None:
        """These may have fewer steps than lanes."""
        symbols, name = self.symbols, scope.names[loop.counter]
        live, mask = symbols.temporary(), symbols.temporary()
        with symbols.block(f"for (; {name} < {end}; {name} += DSTAR_WIDTH)"):
            symbols.say(
                f"const int {live} = "
                f"{end} - {name} < DSTAR_WIDTH ? (int)({end} - {name}) : DSTAR_WIDTH;",
                f"const int64_t {name}_in[] = DSTAR_LIST({name} + (l < {live} ? l : {live} - 1));",
                f"const dstar_mask {mask} = (dstar_mask)(dstar_places() < (double){live});",
            )
            self._step(replace(scope.inner(), live=live, mask=mask), loop, totals)

    def _step(
        self,
        scope: Scope,
        loop: Loop,
        totals: dict[Node, str],
        stencils: Sequence[Stencil] = (),
        carries: dict[int, str] | None = None,
    ) -> None:
        symbols = self.symbols
        assert loop.span
        self._items(scope, loop.testing)
        if (guard := loop.span.guard) and scope.is_wide(guard):
            mask, outer = symbols.temporary(), f" & {scope.mask}" * bool(scope.mask)
            symbols.say(
                f"const dstar_mask {mask} = {scope.lanes_where(guard)}{outer};",
                f"if (!dstar_any({mask})) continue;",
            )
            scope = replace(scope, mask=mask)
        elif guard:
            symbols.say(f"if (!{scope.truth(guard)}) continue;")
        self._items(scope, loop.body)
        for each, total in totals.items():
            self._accumulate(scope, loop, each, total)
        write_effects(scope, loop.effects, self.by_lane, stencils, carries)

    def _accumulate(self, scope: Scope, loop: Loop, reduction: Node, total: str) -> None:
        body, step = reduction.value.body, scope.names[loop.counter]
        is_own = scope.lane == loop.counter
        if not (is_own or scope.is_wide(reduction)):
            self.symbols.say(_joined(reduction, total, scope.number(body)))
            kept = f"{{}}[{step}] = {scope.number(body)};"
        else:
            assert loop.span
            if reduction.value.is_maximum:
                self.symbols.say(f"{total} = dstar_raised({total}, {scope.vector(body)});")
            else:
                term = scope.masked(body) if is_own or loop.span.guard else scope.vector(body)
                self.symbols.say(f"{total} += {term};")
            place = step if is_own else f"{step} * DSTAR_WIDTH"
            kept = f"DSTAR_VECTOR({{}}[{place}]) = {scope.vector(body)};"
        if reduction in self.recalled:
            self.symbols.say(kept.format(scope.kept[reduction]))


def _start(reduction: Node) -> str:
    return "-(double)INFINITY" if reduction.value.is_maximum else "0.0"


def _joined(reduction: Node, total: str, term: str) -> str:
    if reduction.value.is_maximum:
        return f"{total} = {total} >= {term} || {total} != {total} ? {total} : {term};"
    return f"{total} += {term};"
