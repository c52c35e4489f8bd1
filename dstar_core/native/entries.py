"""One entry of an instruction's result, written in the entries of its arguments.

Asking each operation for single entries fuses a chain of them into one expression. These are the
pull arrays of Claessen, Sheeran and Svensson, "Expressive array constructs in an embedded GPU
kernel programming language" (2012).
"""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Protocol

import numpy as np

from dstar_core import primitives as ops
from dstar_core.ir.indices import Slot, is_mask, slice_range, spelt_out, width
from dstar_core.ir.polynomials import Polynomial
from dstar_core.ir.primitive import Array, Elementwise, Primitive
from dstar_core.ir.program import Instruction
from dstar_core.ir.sizes import Shape, broadcast, is_size
from dstar_core.native.extents import Extents, quotient, ramp
from dstar_core.native.terms import ONE, ZERO, Terms, Value, offset_in
from dstar_core.primitives.reductions import lengths_of, subscripts_of
from dstar_core.scalar.nodes import Node, boxed

Place = tuple[Polynomial, ...]
LARGEST_MATRIX = 6  # the side up to which linear algebra is written out
MOST_ENTRIES = 144  # of an array that is handled whole, as scalar expressions


class NoEntryError(Exception):
    """The entry has no expression, so the whole result must be stored."""


class SeamError(NoEntryError):
    """The entry comes from one part of the array or another, by the signs of these gaps."""

    def __init__(self, *gaps: Polynomial) -> None:
        self.gaps = gaps


class Source(Protocol):
    """Gives the entries of the instructions of one program, or of one body of a loop."""

    terms: Terms
    extents: Extents

    def entry(self, each: Instruction, at: Place) -> Value: ...

    def flat_entry(self, each: Instruction, offset: Polynomial) -> Value: ...

    def constant(self, array: Array, at: Place) -> Value: ...

    def applied(self, each: Instruction, arguments: Sequence[Node]) -> Node: ...

    def reduced(
        self, each: Instruction, at: Place, lengths: Place, term: Callable[[Place], Value]
    ) -> Value: ...

    def unshaped(self, each: Instruction) -> Instruction: ...


def is_whole(each: Instruction) -> bool:
    return each.example.dtype.kind in "iu"


def fixed(at: Sequence[Polynomial]) -> tuple[int, ...]:
    numbers = tuple(place.number for place in at)
    if None in numbers:
        raise NoEntryError
    return numbers  # type: ignore[return-value]


def places(lengths: Sequence[int]) -> list[Place]:
    return [tuple(map(Polynomial.of, at)) for at in itertools.product(*map(range, lengths))]


def aligned(shape: Place, at: Place) -> Place:
    """The place in an array of this shape that broadcasts to the given one."""
    padded = (ZERO,) * (len(shape) - len(at)) + at
    own = padded[len(padded) - len(shape) :]
    return tuple(ZERO if length == ONE else i for length, i in zip(shape, own, strict=True))


def spread(s: Source, each: Instruction, at: Place) -> Value:
    return s.entry(each, aligned(s.extents.shape(each.shape), at))


_OF_WHOLES: dict[Primitive, Callable[..., Polynomial]] = {
    ops.ADD: operator.add,
    ops.SUBTRACT: operator.sub,
    ops.MULTIPLY: operator.mul,
    ops.NEGATIVE: operator.neg,
    ops.FLOOR_DIVIDE: quotient,
    ops.REMAINDER: lambda a, b: a - b * quotient(a, b),
    ops.MAXIMUM: lambda a, b: b + ramp(a - b),
    ops.MINIMUM: lambda a, b: a - ramp(a - b),
}


def elementwise(s: Source, each: Instruction, at: Place) -> Value:
    if each.op is ops.WHERE:
        test = s.terms.real(spread(s, each.args[0], at))
        if test.number is not None:
            return spread(s, each.args[1 if test.number else 2], at)
    values = [spread(s, arg, at) for arg in each.args]
    if is_whole(each) and each.op in _OF_WHOLES:
        return _OF_WHOLES[each.op](*map(s.terms.whole, values))
    if is_whole(each) and each.op is ops.INVERT:
        return -s.terms.whole(values[0]) - 1
    return s.applied(each, list(map(s.terms.real, values)))


def _converted(s: Source, each: Instruction, at: Place) -> Value:
    (arg,) = each.args
    value, graph = s.entry(arg, at), s.terms.graph
    if each.example.dtype.kind == "b" and arg.example.dtype.kind != "b":
        return graph.apply(ops.NOT_EQUAL, s.terms.real(value), 0.0)
    return graph.apply(ops.TRUNC, s.terms.real(value)) if is_whole(each) and arg.is_real else value


def _reshaped(s: Source, each: Instruction, at: Place) -> Value:
    """Axes that are only split or kept need no division. Merged ones are read from memory."""
    (arg,) = each.args
    new = [(n, i) for n, i in zip(s.extents.shape(each.shape), at, strict=True) if n != ONE]
    found: list[Polynomial] = []
    for length in s.extents.shape(arg.shape):
        covered, place = ONE, ZERO
        while covered != length and new:
            n, i = new.pop(0)
            covered, place = covered * n, place * n + i
        if covered != length:
            return _merged(s, each, offset_in(s.extents.shape(each.shape), at))
        found.append(place)
    return s.entry(arg, tuple(found))


def _merged(s: Source, each: Instruction, offset: Polynomial) -> Value:
    (arg,) = each.args
    rest, found = offset, list[Polynomial]()
    for length in reversed(s.extents.shape(arg.shape)[1:]):
        if not length.number or rest.divided(length)[1].number is None:
            return s.flat_entry(arg, offset)
        whole = quotient(rest, length)
        found, rest = [rest - whole * length, *found], whole
    return s.entry(arg, (rest, *found) if arg.shape else ())


def _transposed(s: Source, each: Instruction, at: Place) -> Value:
    order = each.params[0]
    return s.entry(each.args[0], tuple(at[order.index(axis)] for axis in range(len(at))))


def selected(s: Source, each: Instruction, slots: Sequence[Instruction], at: Place) -> Place | None:
    """Where entry `at` of `array[index]` lies in the array. None if an indexed axis is empty."""
    shape, index, extents = each.args[0].shape, each.params[0], s.extents
    parts: list[Any] = [
        piece
        for part in spelt_out(index, len(shape))
        for piece in (np.nonzero(part) if is_mask(part) and np.ndim(part) else (part,))
    ]
    if any(map(is_mask, parts)):
        raise NoEntryError
    chosen = [part for part in parts if part is not None and not isinstance(part, slice)]
    shapes: list[Shape] = [
        slots[p.position].shape if type(p) is Slot else () if is_size(p) else np.shape(p)
        for p in chosen
    ]
    rank = len(broadcast(*shapes))
    kinds = "".join("s" if p is None or p is ... or isinstance(p, slice) else "a" for p in index)
    first = next((k for k, p in enumerate(parts) if p is not None and type(p) is not slice), 0)
    first = 0 if "s" in kinds.strip("s") else first  # arrays apart put their axes first
    among, others = at[first : first + rank], iter(at[:first] + at[first + rank :])
    found: list[Polynomial] = []
    for part in parts:
        if part is None:
            next(others)
            continue
        length = shape[len(found)]
        if isinstance(part, slice):
            start, step, _ = slice_range(part, length)
            found.append(extents.of(start) + extents.of(step) * next(others))
            continue
        if not length >= 1:  # for an open size, this becomes a condition of the code
            return None
        if type(part) is Slot:
            place = s.terms.whole(spread(s, slots[part.position], among))
        elif is_size(part):
            place = extents.of(part)
        else:
            place = s.terms.whole(s.constant(part, aligned(extents.shape(part.shape), among)))
        found.append(extents.inside(s.terms, place, extents.of(length)))
    return tuple(found)


def _read(s: Source, each: Instruction, at: Place) -> Value:
    place = selected(s, each, each.args[1:], at)
    return ZERO if place is None else s.entry(each.args[0], place)


Box = list[tuple[Polynomial, Polynomial]]  # a start and a count for each axis


def box_of(s: Source, each: Instruction) -> Box | None:
    """The block that a store changes, where its index has only numbers and plain slices."""
    box: Box = []
    shape = each.args[0].shape
    for part in filter(width, spelt_out(each.params[0], len(shape))):
        length = s.extents.of(shape[len(box)])
        if isinstance(part, slice) and s.extents.of(1 if part.step is None else part.step) == ONE:
            start, _, count = slice_range(part, shape[len(box)])
            box.append((s.extents.of(start), s.extents.of(count)))
        elif is_size(part) and not is_mask(part) and -shape[len(box)] <= part < shape[len(box)]:
            box.append((s.extents.of(part) + length * int(part < 0), ONE))
        else:
            return None
    return box


def stored_entry(s: Source, each: Instruction, within: Place) -> Value:
    """The new value at this place within the store's box."""
    local, at = iter(within), list[Polynomial]()
    for part in spelt_out(each.params[0], len(each.shape)):
        place = ZERO if part is None else next(local)
        at += [place] * (part is None or isinstance(part, slice))
    return spread(s, each.args[1], tuple(at))


def _updated(s: Source, each: Instruction, at: Place) -> Value:
    if (box := box_of(s, each)) is None:
        return _of_whole_arrays(s, each, at)
    shape, gaps = s.extents.shape(each.shape), list[Polynomial]()
    for (start, count), length, place in zip(box, shape, at, strict=True):
        if s.extents.is_natural(start - 1 - place) or s.extents.is_natural(place - start - count):
            return s.entry(each.args[0], at)
        ends = () if count == length else (place - start, start + count - 1 - place)
        gaps += [gap for gap in ends if not s.extents.is_natural(gap)]
    if gaps:
        raise SeamError(*gaps)
    new = stored_entry(s, each, tuple(i - start for i, (start, _) in zip(at, box, strict=True)))
    if each.op is ops.SETITEM:
        return new
    return s.terms.real(s.entry(each.args[0], at)) + s.terms.real(new)  # type: ignore[no-any-return]


def _stacked(s: Source, each: Instruction, at: Place) -> Value:
    return s.entry(each.args[fixed(at[:1])[0]], at[1:])


def _joined(s: Source, each: Instruction, at: Place) -> Value:
    (axis,), place = each.params, at[each.params[0]]
    for arg in each.args:
        length = s.extents.of(arg.shape[axis])
        if arg is each.args[-1] or s.extents.is_natural(length - 1 - place):
            return s.entry(arg, (*at[:axis], place, *at[axis + 1 :]))
        if not s.extents.is_natural(place := place - length):
            raise SeamError(place)
    raise NoEntryError


def _over_axes(s: Source, each: Instruction, at: Place) -> Value:
    (arg,), axes = each.args, sorted(each.params[0])
    if len(axes) == len(arg.shape):
        arg = s.unshaped(arg)
        axes = list(range(len(arg.shape)))
    if each.op is ops.MAX and not all(arg.shape[axis] >= 1 for axis in axes):
        raise NoEntryError

    def term(inner: Place) -> Value:
        kept, gone = iter(at), iter(inner)
        return s.entry(arg, tuple(next(gone if k in axes else kept) for k in range(len(arg.shape))))

    return s.reduced(each, at, s.extents.shape(arg.shape[axis] for axis in axes), term)


def _contracted(s: Source, each: Instruction, at: Place) -> Value:
    operands, output = subscripts_of(each.params[0])
    lengths = lengths_of(operands, [arg.shape for arg in each.args])
    summed = [letter for letter in lengths if letter not in output]

    def term(inner: Place) -> Value:
        place = dict(zip([*output, *summed], at + inner, strict=True))
        factors = (
            s.terms.real(spread(s, arg, tuple(place[letter] for letter in letters)))
            for arg, letters in zip(each.args, operands, strict=True)
        )
        return reduce(s.terms.graph.multiply, factors)

    total = s.reduced(each, at, s.extents.shape(lengths[letter] for letter in summed), term)
    is_truth = each.example.dtype.kind == "b"
    return s.terms.graph.apply(ops.NOT_EQUAL, s.terms.real(total), 0.0) if is_truth else total


def _expressions(s: Source, each: Instruction, leading: Place, shape: Sequence[int]) -> Array:
    entries = [s.terms.real(spread(s, each, leading + at)) for at in places(shape)]
    return boxed(entries).reshape(shape)


def _of_whole_arrays(s: Source, each: Instruction, at: Place) -> Value:
    """By the primitive's scalar form, where all its arrays are small."""
    shapes = [fixed(s.extents.shape(arg.shape)) for arg in each.args]
    has_slots = each.op in (ops.SETITEM, ops.ADD_AT) and len(each.args) > 2
    if has_slots or not all(0 < math.prod(shape) <= MOST_ENTRIES for shape in shapes):
        raise NoEntryError
    place = fixed(at)
    arrays = [_expressions(s, arg, (), shape) for arg, shape in zip(each.args, shapes, strict=True)]
    return s.terms.graph.expanded(each.op, arrays, each.params)[place]  # type: ignore[no-any-return]


def _of_matrices(s: Source, each: Instruction, at: Place) -> Value:
    shapes = [fixed(s.extents.shape(arg.shape[-2:])) for arg in each.args]
    if not all(0 < side <= LARGEST_MATRIX for shape in shapes for side in shape):
        raise NoEntryError
    leading = at if each.op in (ops.DET, ops.LOGABSDET) else at[:-2]
    place = fixed(at[len(leading) :])
    pairs = zip(each.args, shapes, strict=True)
    arrays = [_expressions(s, arg, leading, shape) for arg, shape in pairs]
    return s.terms.graph.expanded(each.op, arrays, each.params)[place]  # type: ignore[no-any-return]


def _running_sum(s: Source, each: Instruction, at: Place) -> Value:
    (axis,) = each.params
    (last,) = fixed(at[axis : axis + 1])
    if last >= MOST_ENTRIES:
        raise NoEntryError
    terms = (s.entry(each.args[0], at[:axis] + k + at[axis + 1 :]) for k in places([last + 1]))
    return reduce(s.terms.graph.add, map(s.terms.real, terms))


def _identity(s: Source, each: Instruction, at: Place) -> Value:
    gap = at[1] - at[0] - s.extents.of(each.params[2])
    return s.terms.graph.apply(ops.EQUAL, s.terms.real(gap), 0.0)


def _share(s: Source, each: Instruction, at: Place) -> Value:
    n, has_end = each.params
    gaps = ramp(s.extents.of(n) - int(has_end) - 1) + 1
    return s.terms.graph.divide(s.terms.real(at[0]), s.terms.real(gaps))


def _increment(s: Source, each: Instruction, at: Place) -> Value:
    graph, value = s.terms.graph, s.terms.real(s.entry(each.args[0], at))
    return graph.subtract(value, graph.node(ops.FROZEN, (value,)))


Rule = Callable[[Source, Instruction, Place], Value]
_RULES: dict[Primitive, Rule] = {
    ops.CONSTANT: lambda s, each, at: s.constant(each.example, at),
    ops.SIZE: lambda s, each, at: s.extents.of(each.params[0]),
    ops.ARANGE: lambda s, each, at: at[0],
    ops.EYE: _identity,
    ops.SHARES: _share,
    ops.INCREMENT: _increment,
    ops.TRUNCATION: lambda s, each, at: ZERO,  # no derivative here is above the second
    ops.COPY: lambda s, each, at: s.entry(each.args[0], at),
    ops.BROADCAST_TO: lambda s, each, at: spread(s, each.args[0], at),
    ops.ASTYPE: _converted,
    ops.RESHAPE: _reshaped,
    ops.TRANSPOSE: _transposed,
    ops.GETITEM: _read,
    ops.SETITEM: _updated,
    ops.ADD_AT: _updated,
    ops.STACK: _stacked,
    ops.CONCATENATE: _joined,
    ops.SUM: _over_axes,
    ops.MAX: _over_axes,
    ops.EINSUM: _contracted,
    ops.CUMSUM: _running_sum,
    **dict.fromkeys((ops.DET, ops.LOGABSDET, ops.INV, ops.SOLVE, ops.CHOLESKY), _of_matrices),
}


def rule_of(op: Primitive) -> Rule | None:
    return elementwise if isinstance(op, Elementwise) else _RULES.get(op)
