"""The entries of arrays, as pure expressions in the counters of loops.

A real number or a truth value is a scalar `Node`, whose leaves are loads and reductions. A whole
number is a `Polynomial`, so that offsets can be compared and strides can be read off.
"""

import enum
import itertools
import math
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from dstar_core import primitives as ops
from dstar_core.ir.polynomials import Atom, Name, Polynomial, Quotient, Ramp, parts_of
from dstar_core.ir.primitive import Array
from dstar_core.ir.program import Instruction
from dstar_core.scalar.nodes import Graph, Node

ZERO, ONE = Polynomial.of(0), Polynomial.of(1)
LARGEST_LOCAL = 16  # entries of an array that may live in registers
UNKNOWN_COUNT = 8  # the guess for a count that is read from data


class Role(enum.Enum):
    ARGUMENT = enum.auto()
    TABLE = enum.auto()  # a constant of the program
    RESULT = enum.auto()
    WORK = enum.auto()


@dataclass(eq=False)
class Buffer:
    """An array in memory, in row-major order. It holds doubles, or 64-bit integers."""

    name: str
    shape: tuple[Polynomial, ...]
    is_whole: bool = False
    role: Role = Role.WORK
    example: Array | None = field(default=None, repr=False)

    @cached_property
    def size(self) -> Polynomial:
        return math.prod(self.shape, start=ONE)

    @property
    def is_local(self) -> bool:
        return self.role is Role.WORK and 0 < (self.size.number or 0) <= LARGEST_LOCAL


def offset_in(shape: Sequence[Polynomial], index: Sequence[Polynomial]) -> Polynomial:
    total = ZERO
    for length, place in zip(shape, index, strict=True):
        total = total * length + place
    return total


# Whole numbers that are known only at run time. `Terms` gives equal ones the same text.
@dataclass(frozen=True)
class Counter(Name):
    """Runs from 0 to its count. Levels rise inwards; that of a loop over time is 0."""

    level: int = field(compare=False, repr=False)
    count: Polynomial = field(compare=False, repr=False)


@dataclass(frozen=True)
class Fetch(Name):
    buffer: Buffer = field(compare=False, repr=False)
    offset: Polynomial = field(compare=False, repr=False)


@dataclass(frozen=True)
class Checked(Name):
    """An index by NumPy's rules. One out of range becomes 0, and the call reports it."""

    index: Polynomial = field(compare=False, repr=False)
    length: Polynomial = field(compare=False, repr=False)


@dataclass(frozen=True)
class Whole(Name):
    node: Node = field(compare=False, repr=False)  # has no fraction


@dataclass(frozen=True)
class Span:
    """A loop whose steps may run in any order. Those that fail the guard are left out."""

    counter: Counter
    guard: Node | None = None


# The leaves of real expressions.
@dataclass(frozen=True)
class Load:
    buffer: Buffer
    offset: Polynomial


@dataclass(frozen=True)
class Number:
    formula: Polynomial


@dataclass(frozen=True)
class Reduction:
    span: Span
    body: Node
    is_maximum: bool = False
    origin: Instruction | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Recall:
    """The term that a maximum saw at its counter, to the last bit."""

    maximum: Node


Term = Node | Atom
Value = Node | Polynomial
Made = TypeVar("Made", bound=Name)


def terms_of(*values: Value | None) -> list[Term]:
    found: list[Term] = []
    for value in values:
        if value is not None:
            found += value.atoms if isinstance(value, Polynomial) else [value]
    return found


def parts(term: Term) -> Sequence[Term]:
    """What a term is computed from."""
    if isinstance(term, Node) and term.op is not ops.VARIABLE:
        return term.args
    match term.value if isinstance(term, Node) else term:
        case Load(offset=formula) | Fetch(offset=formula) | Number(formula=formula):
            return formula.atoms
        case Reduction(span=span, body=body):
            return terms_of(body, span.guard, span.counter.count)
        case Recall(maximum=maximum):
            return [maximum, maximum.value.span.counter]
        case Counter(level=level, count=count):
            return count.atoms if level else ()
        case Checked(index=index, length=length):
            return terms_of(index, length)
        case Whole(node=node):
            return [node]
        case Ramp() | Quotient() as atom:
            return terms_of(*parts_of(atom))
    return ()


def ordered(roots: Iterable[Term], known: Collection[Term] = ()) -> Iterator[Term]:
    """The roots and all their parts, parts first, as far as they are not known."""
    seen: set[Term] = set()
    pending = [(each, False) for each in reversed(list(roots))]
    while pending:
        term, is_ready = pending.pop()
        if is_ready:
            yield term
        elif term not in seen and term not in known:
            seen.add(term)
            pending.append((term, True))
            pending += [(each, False) for each in reversed(parts(term))]


def leaf_of(term: Term) -> object:
    """The load or reduction that a node stands for, or else the term itself."""
    return term.value if isinstance(term, Node) and term.op is ops.VARIABLE else term


def buffers_read(roots: Iterable[Term]) -> list[Buffer]:
    leaves = map(leaf_of, ordered(roots))
    return list(dict.fromkeys(each.buffer for each in leaves if isinstance(each, Load | Fetch)))


class Terms:
    """Makes the terms of one program, so that equal ones are the same."""

    def __init__(self, examples: dict[str, int]) -> None:
        self.graph, self.examples = Graph(), examples
        self._atoms: dict[Hashable, Name] = {}
        self._free: dict[Term, frozenset[Counter]] = {}
        self._serials = itertools.count()

    def _atom(self, kind: Callable[..., Made], *fields: Hashable) -> Made:
        if (key := (kind, fields)) not in self._atoms:
            self._atoms[key] = kind(f"#{next(self._serials):06}", *fields)
        return self._atoms[key]  # type: ignore[return-value]

    def counter(self, level: int, count: Polynomial) -> Counter:
        """Loops of one level and one count share their counter, which lets them fuse."""
        return self._atom(Counter, level, count)

    def step_counter(self, count: Polynomial) -> Counter:
        return Counter(f"#{next(self._serials):06}", 0, count)

    def leaf(self, value: Load | Number | Reduction | Recall) -> Node:
        return self.graph.node(ops.VARIABLE, (), value)

    def read(self, buffer: Buffer, offset: Polynomial = ZERO) -> Value:
        return self.fetch(buffer, offset) if buffer.is_whole else self.leaf(Load(buffer, offset))

    def fetch(self, buffer: Buffer, offset: Polynomial = ZERO) -> Polynomial:
        return Polynomial.of(self._atom(Fetch, buffer, offset))

    def checked(self, index: Polynomial, length: Polynomial) -> Polynomial:
        return Polynomial.of(self._atom(Checked, index, length))

    def real(self, value: Value) -> Node:
        if isinstance(value, Node):
            return value
        if value.number is not None:
            return self.graph.constant(value.number)
        atom = value.atoms[0]
        is_converted = isinstance(atom, Whole) and value == Polynomial.of(atom)
        return atom.node if is_converted else self.leaf(Number(value))  # type: ignore[union-attr]

    def whole(self, value: Value) -> Polynomial:
        if isinstance(value, Polynomial):
            return value
        if value.number is not None and math.isfinite(value.number):
            return Polynomial.of(int(value.number))
        leaf = leaf_of(value)
        return leaf.formula if isinstance(leaf, Number) else Polynomial.of(self._atom(Whole, value))

    def total(self, span: Span, body: Node, origin: Instruction | None = None) -> Node:
        """A sum. Where each term is a choice between a value and 0, the test becomes its guard."""
        if body is self.graph.zero:
            return body
        if span.guard is None and body.op is ops.WHERE and body.args[2] is self.graph.zero:
            span, body = Span(span.counter, body.args[0]), body.args[1]
        return self.leaf(Reduction(span, body, False, origin))

    def free(self, *values: Term | Polynomial) -> frozenset[Counter]:
        """The counters that the values depend on, but for those of loops over time."""
        roots = [t for v in values for t in (v.atoms if isinstance(v, Polynomial) else (v,))]
        for term in ordered(roots, self._free) if any(t not in self._free for t in roots) else ():
            found = frozenset[Counter]().union(*(self._free[each] for each in parts(term)))
            leaf = leaf_of(term)
            if isinstance(leaf, Counter) and leaf.level:
                found |= {leaf}
            elif isinstance(leaf, Reduction):
                found -= {leaf.span.counter}
            self._free[term] = found
        return frozenset[Counter]().union(*(self._free[each] for each in roots))

    def stride(self, offset: Polynomial, counter: Counter) -> Polynomial | None:
        """How the offset moves with the counter. None unless it moves evenly."""
        factor, rest = offset.split(counter)
        return None if counter in self.free(factor, rest) else factor

    def typical(self, count: Polynomial) -> float:
        """About how large a count is for the example."""

        def of(atom: Atom) -> float:
            match atom:
                case Counter():
                    return self.typical(atom.count) / 2
                case Ramp():
                    return max(self.typical(atom.inner), 0)
                case Quotient():
                    return self.typical(atom.top) / (self.typical(atom.bottom) or 1)
            return Polynomial.of(atom).at(self.examples)

        if any(isinstance(atom, Fetch | Checked | Whole) for atom in count.atoms):
            return UNKNOWN_COUNT
        return sum(weight * math.prod(map(of, atoms)) for atoms, weight in count.terms)
