"""What a routine does to memory, in order."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from dstar_core.ir.polynomials import Polynomial
from dstar_core.ir.primitive import Params, Primitive
from dstar_core.ir.program import Instruction
from dstar_core.native.extents import Extents
from dstar_core.native.terms import (
    Buffer,
    Counter,
    Span,
    Term,
    Terms,
    Value,
    buffers_read,
    terms_of,
)


@dataclass(frozen=True)
class Write:
    spans: tuple[Span, ...]
    buffer: Buffer
    offset: Polynomial
    value: Value
    adds: bool = False

    @property
    def operands(self) -> list[Term]:
        return terms_of(self.value, self.offset)


@dataclass(frozen=True)
class Append:
    """The next entries of a sparse matrix: their values, or the whole numbers that place them."""

    spans: tuple[Span, ...]
    values: tuple[Value, ...]
    side: int = 0  # of the square block that the values form, if it may be projected

    @property
    def operands(self) -> list[Term]:
        return terms_of(*self.values)


Effect = Write | Append


@dataclass(frozen=True)
class Kernel:
    """Effects that may happen in any order, as none of them reads what another writes."""

    effects: tuple[Effect, ...]
    fresh: tuple[Buffer, ...] = ()  # to be taken for zeros, whatever they hold


@dataclass(frozen=True)
class Put:
    """Stores or adds values at listed offsets, one after another."""

    buffer: Buffer
    places: Buffer
    values: Buffer
    adds: bool


@dataclass(frozen=True)
class Unput:
    """Undoes a `Put`, and passes the adjoints of its places on to its values."""

    put: Put
    adjoint: Buffer | None
    values_adjoint: Buffer | None


@dataclass(frozen=True)
class Renew:
    """In a loop, the buffer is about to be filled again. The tape may keep what it holds."""

    buffer: Buffer


@dataclass(frozen=True)
class Restore:
    """Undoes a `Renew`."""

    buffer: Buffer


@dataclass(frozen=True)
class Swap:
    first: Buffer
    second: Buffer


@dataclass(frozen=True)
class Clear:
    buffer: Buffer


@dataclass(frozen=True)
class External:
    """An operation that NumPy carries out. With `adjoints`, it is its VJP that runs."""

    origin: Instruction
    arguments: tuple[Buffer, ...]
    result: Buffer
    adjoints: tuple[Buffer | None, ...] = ()  # of the arguments, and then of the result

    @property
    def op(self) -> Primitive:
        return self.origin.op

    @property
    def params(self) -> Params:
        return self.origin.params


@dataclass(frozen=True)
class Steps:
    """A loop over time. If it stops early, `count` is left at the number of steps taken."""

    counter: Counter
    count: Buffer
    body: tuple["Statement", ...]
    running: Buffer | None = None
    is_reversed: bool = False


Statement = Kernel | Put | Unput | Renew | Restore | Swap | Clear | External | Steps


@dataclass(frozen=True)
class Routine:
    terms: Terms
    extents: Extents
    arguments: tuple[Buffer, ...]
    results: tuple[Buffer, ...]
    statements: tuple[Statement, ...]
    taped: frozenset[Buffer] = field(default_factory=frozenset)  # whose old values are read again


def flattened(statements: Iterable[Statement]) -> Iterator[Statement]:
    for each in statements:
        yield each
        if isinstance(each, Steps):
            yield from flattened(each.body)


def operands_of(effects: Iterable[Effect]) -> list[Term]:
    """With the counts and guards of their loops."""
    found: dict[Term, None] = {}
    for effect in effects:
        for span in effect.spans:
            found |= dict.fromkeys(terms_of(span.counter.count, span.guard))
        found |= dict.fromkeys(effect.operands)
    return list(found)


def reads(statement: Statement) -> list[Buffer]:
    """Here and below, the statements within a loop do not count as its own."""
    match statement:
        case Kernel(effects):
            return buffers_read(operands_of(effects))
        case Put(_, places, values):
            return [places, values]
        case Unput(put, adjoint, _):
            return [put.places, *filter(None, [adjoint])]
        case Swap(first, second):
            return [first, second]
        case External(_, arguments, result, adjoints):
            return [*arguments, *filter(None, [result, *adjoints] if adjoints else [])]
        case Steps(_, count, _, running):
            return [count, *filter(None, [running])]
    return []


def writes(statement: Statement) -> list[Buffer]:
    match statement:
        case Kernel(effects):
            return list(dict.fromkeys(e.buffer for e in effects if isinstance(e, Write)))
        case Put(buffer) | Renew(buffer) | Restore(buffer) | Clear(buffer):
            return [buffer]
        case Unput(_, adjoint, values_adjoint):
            return list(filter(None, [adjoint, values_adjoint]))
        case Swap(first, second):
            return [first, second]
        case External(_, _, result, adjoints):
            return list(filter(None, adjoints[:-1])) if adjoints else [result]
    return []


def buffers_in(statements: Iterable[Statement]) -> list[Buffer]:
    every = (b for each in flattened(statements) for b in (*writes(each), *reads(each)))
    return list(dict.fromkeys(every))
