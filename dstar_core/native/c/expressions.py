"""Terms as C: as plain numbers, or as vectors where they differ among the lanes."""

import math
from dataclasses import dataclass, field, replace

from dstar_core import primitives as ops
from dstar_core.backends.c import C
from dstar_core.ir.polynomials import Atom, Polynomial
from dstar_core.ir.primitive import Elementwise, Primitive
from dstar_core.native.c.symbols import Symbols
from dstar_core.native.terms import (
    ONE,
    Buffer,
    Checked,
    Counter,
    Fetch,
    Load,
    Number,
    Recall,
    Term,
    Terms,
    Whole,
    leaf_of,
)
from dstar_core.scalar.nodes import ARITHMETIC, Node, selects

CACHED_ENTRIES = 1 << 18
_COMPARISONS = (ops.LESS, ops.LESS_EQUAL, ops.GREATER, ops.GREATER_EQUAL, ops.EQUAL, ops.NOT_EQUAL)
# Any other operation is carried out lane by lane.
ON_VECTORS: dict[Primitive, str] = {
    **{op: C.spellings[op] for op in (*ARITHMETIC, ops.NEGATIVE, ops.FROZEN)},
    **{op: f"(dstar_mask)({C.spellings[op]})" for op in _COMPARISONS},
    **dict.fromkeys((ops.ABSOLUTE, ops.ABSOLUTE_RIGHT), "dstar_sizes({})"),
    ops.SIGN: "dstar_select((dstar_mask)(dstar_sizes({0}) > 0.0), "
    "(dstar_lanes)(dstar_signs({0}) | (dstar_mask)dstar_all(1.0)), {0})",
    ops.LOGICAL_AND: "{} & {}",
    ops.LOGICAL_OR: "{} | {}",
    ops.LOGICAL_XOR: "{} ^ {}",
    ops.LOGICAL_NOT: "~{}",
    ops.ISNAN: "(dstar_mask)({0} != {0})",
    ops.ISFINITE: "(dstar_mask)(dstar_sizes({}) < (double)INFINITY)",
    ops.WHERE: "dstar_select({}, {}, {})",
    ops.MAXIMUM: "dstar_maxima({}, {})",
    ops.MINIMUM: "dstar_minima({}, {})",
    ops.SQRT: "dstar_sqrts({})",
    ops.EXP: "dstar_exps({})",
    ops.EXPM1: "dstar_expm1s({})",
    ops.EXPIT: "dstar_expits({})",
    ops.TANH: "dstar_tanhs({})",
    ops.LOG: "dstar_logs({})",
    ops.LOG1P: "dstar_log1ps({})",
    ops.LOGADDEXP: "dstar_logaddexps({}, {})",
    ops.POWER: "dstar_powers({}, {})",
    ops.SIN: "dstar_sines({})",
    ops.COS: "dstar_cosines({})",
    ops.TAN: "dstar_sines({0}) / dstar_cosines({0})",
    ops.SINH: "dstar_sinhs({})",
    ops.COSH: "dstar_coshs({})",
    ops.HYPOT: "dstar_hypots({}, {})",
    ops.ARCTAN2: "dstar_angles({}, {})",
    ops.ARCTAN: "dstar_angles({}, dstar_all(1.0))",
    ops.ARCSIN: "dstar_angles({0}, dstar_legs({0}))",
    ops.ARCCOS: "dstar_angles(dstar_legs({0}), {0})",
    ops.PSI: "dstar_any(~(dstar_mask)(({0} > 0.0) & ({0} < 1e30))) "
    "? DSTAR_EACH(dstar_polygamma(0.0, {0}[l])) : dstar_digammas({0})",
}


def is_spelt(op: Primitive) -> bool:
    return op in C.spellings or op is ops.INVERT


@dataclass(frozen=True)
class Scope:
    """The terms that have names in one block, and its lanes."""

    terms: Terms
    symbols: Symbols
    names: dict[Term, str] = field(default_factory=dict)
    kept: dict[Node, str] = field(default_factory=dict)  # the terms of each recalled maximum
    lane: Counter | None = None
    live: str | None = None  # how many lanes have steps, unless all do; the rest repeat the last
    mask: str | None = None  # the lanes that have steps, and have passed all guards

    def inner(self) -> "Scope":
        return replace(self, names=dict(self.names))

    def is_wide(self, value: Term | Polynomial) -> bool:
        return self.lane is not None and self.lane in self.terms.free(value)

    def first(self, formula: Polynomial) -> str:
        """Of a whole number that is the same in all lanes, or rises evenly from the first."""
        return self.symbols.formula(formula, self.names.get)

    def whole(self, formula: Polynomial) -> str:
        """In the lane `l`, where there are lanes."""

        def known(atom: Atom) -> str | None:
            name = self.names.get(atom)
            if atom == self.lane:
                return f"{name}_in[l]" if self.live else f"({name} + l)"
            return f"{name}[l]" if self.is_wide(atom) else name

        return self.symbols.formula(formula, known)

    def number(self, node: Node) -> str:
        """A double; in the lane `l`, where there are lanes."""
        if (value := node.number) is not None:
            text = (
                repr(abs(value))
                if math.isfinite(value)
                else C.infinity
                if value == value
                else C.nan
            )
            return f"(-{text})" if math.copysign(1, value) < 0 else text
        name = self.names[node] + "[l]" * self.is_wide(node)
        return f"(double)({name} != 0)" if node.is_test else name

    def truth(self, node: Node) -> str:
        is_plain = node.is_test and node.number is None and not self.is_wide(node)
        return self.names[node] if is_plain else f"({self.number(node)} != 0.0)"

    def vector(self, node: Node) -> str:
        if not self.is_wide(node):
            return f"dstar_all({self.number(node)})"
        name = self.names[node]
        return f"dstar_keep({name}, dstar_all(1.0))" if node.is_test else name

    def lanes_where(self, node: Node) -> str:
        if not self.is_wide(node):
            return f"dstar_all_if({self.truth(node)})"
        return self.names[node] if node.is_test else f"(dstar_mask)({self.names[node]} != 0.0)"

    def masked(self, node: Node) -> str:
        return f"dstar_keep({self.mask}, {self.vector(node)})" if self.mask else self.vector(node)

    def define(self, term: Term) -> None:
        """Give it a name, unless it is written out wherever it is used."""
        if isinstance(term, Node):
            if term.number is None:
                is_wide = self.is_wide(term)
                text = self._wide(term) if is_wide else self._plain(term)
                kind = (("double", "int"), ("dstar_lanes", "dstar_mask"))[is_wide][term.is_test]
                self.names[term] = name = self.symbols.temporary()
                self.symbols.say(f"const {kind} {name} = {text};")
        elif text_of_whole := self._whole(term):
            self.names[term] = name = self.symbols.temporary()
            if self.is_wide(term):
                self.symbols.say(f"const int64_t {name}[] = DSTAR_LIST({text_of_whole});")
            else:
                self.symbols.say(f"const int64_t {name} = {text_of_whole};")

    def _whole(self, atom: Atom) -> str | None:
        match atom:
            case Fetch(buffer=buffer, offset=offset):
                return f"{self.symbols.of(buffer)}[{self.whole(offset)}]"
            case Checked(index=index, length=length):
                return f"dstar_index({self.whole(index)}, {self.whole(length)}, &status)"
            case Whole(node=node):
                return f"dstar_whole({self.number(node)})"
        return None

    def _plain(self, node: Node) -> str:
        match leaf_of(node):
            case Load(buffer, offset):
                return f"{self.symbols.of(buffer)}[{self.whole(offset)}]"
            case Number(formula):
                return f"(double)({self.whole(formula)})"
            case Recall(maximum):
                step = self.whole(Polynomial.of(maximum.value.span.counter))
                return f"{self.kept[maximum]}[{step}]"
        if selects(node):
            test, other = node.args if node.args[0].is_test else node.args[::-1]
            return f"{self.truth(test)} ? {self.number(other)} : 0.0"
        assert isinstance(node.op, Elementwise)
        texts = (
            self.truth(arg) if k < node.op.conditions else self.number(arg)
            for k, arg in enumerate(node.args)
        )
        return C.spellings[node.op].format(*texts)

    def _wide(self, node: Node) -> str:
        assert self.lane
        match leaf_of(node):
            case Load(buffer, offset) if self._is_adjacent(offset):
                place = f"{self.symbols.of(buffer)}[{self.first(offset)}]"
                if self.live:
                    return f"dstar_first(&{place}, {self.live})"
                return f"DSTAR_{'STREAMED' if self._streams(buffer) else 'VECTOR'}({place})"
            case Number(formula) if not self.live and self._is_adjacent(formula):
                return f"(double)({self.first(formula)}) + dstar_places()"
            case Recall(maximum) if self.is_wide(maximum) or not self.live:
                step = self.names[maximum.value.span.counter]
                width = " * DSTAR_WIDTH" * self.is_wide(maximum)
                return f"DSTAR_VECTOR({self.kept[maximum]}[{step}{width}])"
        if selects(node):
            test, other = node.args if node.args[0].is_test else node.args[::-1]
            return f"dstar_keep({self.lanes_where(test)}, {self.vector(other)})"
        if node.op not in ON_VECTORS:
            if node.is_test:
                return f"(dstar_mask)DSTAR_LIST(-(int64_t)({self._plain(node)}))"
            return f"DSTAR_EACH({self._plain(node)})"
        assert isinstance(node.op, Elementwise)
        if node.op is ops.WHERE and node.args[2].number == 0:
            return f"dstar_keep({self.lanes_where(node.args[0])}, {self.vector(node.args[1])})"
        texts = (
            self.lanes_where(arg) if k < node.op.conditions else self.vector(arg)
            for k, arg in enumerate(node.args)
        )
        return ON_VECTORS[node.op].format(*texts)

    def _streams(self, buffer: Buffer) -> bool:
        """Whether the entries come from beyond the caches, so that it pays to fetch ahead."""
        return self.terms.typical(buffer.size) > CACHED_ENTRIES

    def _is_adjacent(self, offset: Polynomial) -> bool:
        return self.lane is not None and self.terms.stride(offset, self.lane) == ONE
