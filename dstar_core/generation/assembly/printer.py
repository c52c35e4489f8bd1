"""The statements of a routine as NumPy, in which the steps of a loop run side by side.

A value within a loop is an array with an entry for each step. Nested loops are flattened into one
such axis, as in Blelloch, "Vector Models for Data-Parallel Computing" (1990), so their counts may
differ from step to step. Only a loop over time stays a loop of Python.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import cycle

from dstar_core import primitives as ops
from dstar_core.backends.arraycode.body import wrapped
from dstar_core.backends.arraycode.constants import spell_array
from dstar_core.backends.batched import NUMPY
from dstar_core.backends.layout import INDENT, Names, bracketed, literal
from dstar_core.backends.printer import ATOM, PRODUCT, QUOTIENT, SUM, Printer, Text, within
from dstar_core.errors import UnsupportedError
from dstar_core.generation.assembly.blocks import Block
from dstar_core.ir.polynomials import Atom, Name, Polynomial, Quotient, Ramp
from dstar_core.native import terms as native
from dstar_core.native.schedule import Loop, scheduled
from dstar_core.native.statements import (
    External,
    Kernel,
    Put,
    Routine,
    Statement,
    Steps,
    Swap,
    Write,
    buffers_in,
)
from dstar_core.native.terms import Buffer, Checked, Fetch, Role, Term, Value, leaf_of
from dstar_core.scalar.nodes import Node

LONGEST_FOLDED = 36  # characters of a value that is used once, and is written in its place
NARROW_BATCH = 64  # steps of a loop whose inner loops may be long


@dataclass
class _Lanes:
    """The steps that run side by side, and the values that are known for them."""

    outer: "_Lanes | None" = None
    pick: str = ""  # for each lane, its lane in `outer`
    counter: native.Counter | None = None
    texts: dict[Term, Text] = field(default_factory=dict)

    def knows(self, term: Term) -> bool:
        return term in self.texts or bool(self.outer and self.outer.knows(term))


class Writer:
    def __init__(
        self, routine: Routine, names: Names, own: Mapping[str, str], given: Mapping[Buffer, str]
    ) -> None:
        """`own` has the names of the helpers and of the lists of blocks."""
        self.terms, self.extents, self.names, self.own = routine.terms, routine.extents, names, own
        self.buffers, self.lines, self._depth = dict(given), list[str](), 1
        self._printer, self._uses = Printer(NUMPY), Counter[Term]()
        self._indices = cycle("ijpq")
        self._time = _Lanes()  # it knows the counters of loops over time

    def say(self, statement: str) -> None:
        self.lines += wrapped(statement, self._depth)

    @contextmanager
    def block(self, heading: str) -> Iterator[None]:
        self.lines.append(f"{INDENT * self._depth}{heading}:")
        self._depth, count = self._depth + 1, len(self.lines)
        yield
        if len(self.lines) == count:
            self.say("pass")
        self._depth -= 1

    def size(self, formula: Polynomial) -> str:
        return self._whole(self._time, formula)[0]

    def shape(self, lengths: Sequence[Polynomial]) -> str:
        return f"({', '.join(map(self.size, lengths))}{',' * (len(lengths) == 1)})"

    def allocate(self, statements: Sequence[Statement]) -> None:
        for each in (each for each in buffers_in(statements) if each not in self.buffers):
            name = self.buffers[each] = self.names.numbered(each.name)
            if each.role is Role.TABLE:
                assert each.example is not None
                self.say(f"{name} = {spell_array(each.example)}")
            elif each.shape:
                kind = ", np.int64" * each.is_whole
                self.say(f"{name} = np.zeros({self.shape(each.shape)}{kind})")

    def write(self, statements: Sequence[Statement]) -> None:
        of = self.buffers
        for each in statements:
            match each:
                case Kernel():
                    self._kernel(each)
                case Swap(first, second):
                    self.say(f"{of[first]}, {of[second]} = {of[second]}, {of[first]}")
                case Put(buffer, places, values, True):
                    self.say(f"np.add.at({of[buffer]}.reshape(-1), {of[places]}, {of[values]})")
                case Put(buffer, places, values):
                    self.say(f"{of[buffer]}.put({of[places]}, {of[values]})")
                case External():
                    self._call(each)
                case Steps(counter, count, body, running):
                    self._time.texts[counter] = (step := self.names.numbered("step")), ATOM
                    with self.block(f"for {step} in range({of[count]})"):
                        if running:
                            with self.block(f"if not {of[running]}"):
                                self.say("break")
                        self.write(body)

    def _call(self, external: External) -> None:
        origin, result = external.origin, external.result
        if (spelling := origin.op.numpy) is None or origin.op is ops.CALL:
            raise UnsupportedError(f"`{origin.op}` cannot be written as array code", origin.span)
        template = spelling if isinstance(spelling, str) else spelling(*origin.params)
        template = template.replace("{all}", ", ".join(["{}"] * len(origin.args)))
        texts = (
            f"({self.buffers[buffer]} != 0)" if arg.example.dtype == bool else self.buffers[buffer]
            for arg, buffer in zip(origin.args, external.arguments, strict=True)
        )
        kind, entry = "np.int64" if result.is_whole else "float", "[()]" * (not result.shape)
        copy = f'np.array({template.format(*texts)}, {kind}, order="C"){entry}'
        self.say(f"{self.buffers[result]} = {copy}")

    def _kernel(self, kernel: Kernel) -> None:
        root, self._uses = scheduled(self.terms, kernel), Counter()
        for loop in root.nested():
            for each in (*loop.terms, *loop.reductions):
                is_computed = isinstance(each, Node) and each.args
                self._uses.update(self._printer.reads(each) if is_computed else native.parts(each))  # type: ignore[arg-type]
            self._uses.update(term for each in loop.effects for term in each.operands)
        self._step(_Lanes(self._time), root)

    def _step(self, lanes: _Lanes, loop: Loop) -> None:
        self._items(lanes, loop.body)
        for each in loop.effects:
            if isinstance(each, Block):
                self._block(lanes, each)
            elif isinstance(each, Write):
                assert not each.adds
                value = self._value(lanes, each.value)
                self.say(f"{self._place(lanes, each.buffer, each.offset)} = {value}")

    def _items(self, lanes: _Lanes, items: Sequence[Term | Loop]) -> None:
        for each in items:
            if isinstance(each, Loop):
                (self._inner if lanes.counter else self._outermost)(lanes, each)
            else:
                self._define(lanes, each)

    def _outermost(self, outer: _Lanes, loop: Loop) -> None:
        """In batches, so that the values of its steps take little memory."""
        for each in loop.reductions:
            outer.texts[each] = self._named("-np.inf" if each.value.is_maximum else "0.0")
        counts = (inner.counter.count for inner in loop.nested() if inner is not loop)
        is_wide = any(not any(isinstance(a, Fetch) for a in count.atoms) for count in counts)
        count = self._whole(outer, loop.counter.count)[0] + f", {NARROW_BATCH}" * is_wide
        name = self.names.numbered("e")
        with self.block(f"for {name} in {self.own['batches']}({count})"):
            lanes = self._entered(
                _Lanes(outer, "", loop.counter, {loop.counter: (name, ATOM)}), loop
            )
            for each in loop.reductions:
                total, terms = outer.texts[each][0], self._spread(lanes, each.value.body)
                if each.value.is_maximum:
                    self.say(f"{total} = np.max({terms}, initial={total})")
                else:
                    self.say(f"{total} += np.sum({terms})")

    def _inner(self, outer: _Lanes, loop: Loop) -> None:
        pick, name, steps = (
            self.names.numbered("outer"),
            self.names.numbered("k"),
            self._steps(outer),
        )
        counts = self._whole(outer, loop.counter.count)[0]
        self.say(f"{pick}, {name} = {self.own['inner_steps']}({steps}, {counts})")
        lanes = self._entered(_Lanes(outer, pick, loop.counter, {loop.counter: (name, ATOM)}), loop)
        places = pick if lanes.outer is outer else f"{pick}[{lanes.pick}]"
        for each in loop.reductions:
            terms = self._spread(lanes, each.value.body)
            if each.value.is_maximum:
                outer.texts[each] = self._named(f"np.full(len({steps}), -np.inf)")
                self.say(f"np.maximum.at({outer.texts[each][0]}, {places}, {terms})")
            else:
                outer.texts[each] = self._named(f"np.bincount({places}, {terms}, len({steps}))")

    def _entered(self, lanes: _Lanes, loop: Loop) -> _Lanes:
        """Write the loop's body. Gives the lanes that pass its guard."""
        assert loop.span
        self._items(lanes, loop.testing)
        if guard := loop.span.guard:
            test = self._text(lanes, guard)[0]
            test = test if self.terms.free(guard) else self._spread(lanes, guard)
            pick = self._named(f"np.flatnonzero({test})", "kept")[0]
            lanes = _Lanes(lanes, pick, lanes.counter)
        self._step(lanes, loop)
        return lanes

    def _steps(self, lanes: _Lanes) -> str:
        assert lanes.counter
        return self._text(lanes, lanes.counter)[0]

    def _spread(self, lanes: _Lanes, value: Value) -> str:
        """With an entry for each lane, even where all are the same."""
        text = self._value(lanes, value)
        is_wide = self.terms.free(value) or not lanes.counter
        return text if is_wide else f"np.full(len({self._steps(lanes)}), {text})"

    def _block(self, lanes: _Lanes, block: Block) -> None:
        zero, depth, width = self.terms.graph.zero, self._depth, len(block.columns)
        columns = [self._value(lanes, each) for each in block.columns]
        is_square = block.rows == block.columns
        # Each step counts, even one whose entry and place are the same as in all others.
        if not all(map(self.terms.free, block.columns)):
            columns = [self._spread(lanes, each) for each in block.columns]
        rows = [] if is_square else [self._value(lanes, each) for each in block.rows]
        absent = "0.0" if block.side else "None"
        entries = [absent if e is zero else self._value(lanes, e) for e in block.values]
        owner = [] if block.owner is None else [self._value(lanes, block.owner)]
        own = self.own
        self.lines += bracketed(f"{own['rows']} = [", rows, "]", depth) if rows else []
        self.lines += bracketed(f"{own['columns']} = [", columns, "]", depth)
        self.say(f"{own['block']} = [")
        for start in range(0, len(entries), width):
            self.lines += bracketed("[", entries[start : start + width], "],", depth + 1)
        self.say("]")
        arguments = [
            own["slopes" if block.order == 1 else "curvatures"],
            own["columns" if is_square else "rows"],
            own["columns"],
            f"{own['clamped']}({own['block']})" if block.side else own["block"],
        ]
        self.say(f"{own['add_block']}({', '.join(arguments + owner)})")

    def _named(self, text: str, wish: str = "") -> Text:
        name = self.names.numbered(wish) if wish else self.names.temporary()
        self.say(f"{name} = {text}")
        return name, ATOM

    def _define(self, lanes: _Lanes, term: Term) -> None:
        """Sizes, numbers and counters are written out wherever they are used."""
        if isinstance(term, Node):
            if term.number is not None:
                return
        elif not isinstance(term, Fetch | Checked | native.Whole):
            return
        text = self._spelt(lanes, term)
        is_folded = self._uses[term] <= 1 and len(text[0]) <= LONGEST_FOLDED
        if not (is_folded or text[0].isidentifier()):
            text = self._named(text[0], next(self._indices) if isinstance(term, Checked) else "")
        lanes.texts[term] = text

    def _spelt(self, lanes: _Lanes, term: Term) -> Text:
        match leaf_of(term):
            case native.Load(buffer, offset) | Fetch(buffer=buffer, offset=offset):
                place = self._place(lanes, buffer, offset)
                is_mask = buffer.example is not None and buffer.example.dtype == bool
                return (f"1.0 * {place}", PRODUCT) if is_mask else (place, ATOM)
            case native.Number(formula):
                return f"1.0 * {within(self._whole(lanes, formula), ATOM)}", PRODUCT
            case Checked(index=index, length=length):
                arguments = ", ".join(self._value(lanes, each) for each in (index, length))
                return f"{self.own['checked']}({arguments})", ATOM
            case native.Whole(node=node):
                return f"np.int64({self._value(lanes, node)})", ATOM
            case native.Recall(maximum):
                return self._again(lanes, maximum.value.body)
        assert isinstance(term, Node)
        return self._printer.spell(term, lambda arg: self._text(lanes, arg))

    def _again(self, lanes: _Lanes, root: Node) -> Text:
        """The term of a maximum. The same operations on the same arrays give the same bits."""
        for term in native.ordered([root]):
            if not lanes.knows(term):
                if isinstance(leaf_of(term), native.Reduction):
                    raise UnsupportedError("a maximum of long sums cannot be split into elements")
                self._define(lanes, term)
        return self._printer.number(root, self._text(lanes, root))

    def _text(self, lanes: _Lanes, term: Term) -> Text:
        if isinstance(term, Node) and (number := term.number) is not None:
            text = literal(number).replace("math.", "np.")
            return (f"({text})" if text.startswith("-") else text), ATOM
        if term not in lanes.texts:
            assert lanes.outer
            outer = self._text(lanes.outer, term)
            if not (lanes.pick and self.terms.free(term)):
                return outer
            lanes.texts[term] = self._named(f"{within(outer, ATOM)}[{lanes.pick}]")
        return lanes.texts[term]

    def _value(self, lanes: _Lanes, value: Value) -> str:
        if isinstance(value, Polynomial):
            return self._whole(lanes, value)[0]
        return self._printer.number(value, self._text(lanes, value))[0]

    def _whole(self, lanes: _Lanes, formula: Polynomial) -> Text:
        text, level = "", ATOM
        for atoms, weight in sorted(formula.terms, key=lambda term: term[1] < 0):
            factors = [(str(abs(weight)), ATOM)] * (abs(weight) != 1 or not atoms)
            factors += [self._atom(lanes, each) for each in atoms]
            if len(formula.terms) == len(factors) == 1 and weight > 0:
                return factors[0]
            product = " * ".join(within(each, ATOM) for each in factors)
            level = SUM if text or weight < 0 else PRODUCT
            text += f" {'+-'[weight < 0]} {product}" if text else "-" * (weight < 0) + product
        return text or "0", level

    def _atom(self, lanes: _Lanes, atom: Atom) -> Text:
        if isinstance(atom, Ramp):
            larger = "np.maximum" if self.terms.free(atom) else "max"
            return f"{larger}({self._whole(lanes, atom.inner)[0]}, 0)", ATOM
        if isinstance(atom, Quotient):
            top, bottom = (within(self._whole(lanes, e), ATOM) for e in (atom.top, atom.bottom))
            return f"{top} // {bottom}", QUOTIENT
        if type(atom) is Name:
            return (atom.text if atom.text.isidentifier() else f"({atom.text})"), ATOM
        return self._text(lanes, atom)

    def _place(self, lanes: _Lanes, buffer: Buffer, offset: Polynomial) -> str:
        """With an index for each axis, where the offset can be taken apart."""
        name, rest, index = self.buffers[buffer], offset, list[Polynomial]()
        if not buffer.shape:
            return name
        for length in reversed(buffer.shape[1:]):
            whole, place = rest.divided(length) if length.terms else (rest, rest)
            if length.number and place.number is not None:
                whole, place = (
                    whole + place.number // length.number,
                    Polynomial.of(place.number % length.number),
                )
            if not self._is_within(place, length):
                return f"{name}.flat[{self._whole(lanes, offset)[0]}]"
            rest, index = whole, [place, *index]
        return f"{name}[{', '.join(self._whole(lanes, each)[0] for each in (rest, *index))}]"

    def _is_within(self, place: Polynomial, length: Polynomial) -> bool:
        checked = (a for a in place.atoms if isinstance(a, Checked) and a.length == length)
        is_checked = any(Polynomial.of(each) == place for each in checked)
        return is_checked or all(map(self.extents.is_natural, (place, length - 1 - place)))
