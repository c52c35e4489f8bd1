"""`x[mask]` in code that must hold for any mask: the whole array, with a note of what counts."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.traced import Tape, Traced
from dstar_core.ir.primitive import Elementwise, Params, Primitive
from dstar_core.ir.program import Instruction
from dstar_core.ir.sizes import Size, are_identical
from dstar_core.primitives.reductions import subscripts_of

REFUSAL = (
    "the length of this array depends on an argument, through a mask or a slice; it can only be "
    "used elementwise, summed, averaged, or stored under the same mask or slice"
)
# These treat rows alike and never ask how many there are.
_BY_ROWS = (np.sum, np.linalg.norm, np.dot, np.matmul, np.inner, np.einsum)


class Masks:
    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.of: dict[Instruction, Instruction] = {}  # the mask of each selection
        self.spans: dict[Instruction, tuple[object, object]] = {}  # the ends of a slice's mask
        self._may_count = False

    @contextmanager
    def calling(self, function: object) -> Iterator[None]:
        """Within most library functions, the length of an axis may enter the result."""
        outer = self._may_count
        self._may_count |= not any(function is each for each in _BY_ROWS)
        try:
            yield
        finally:
            self._may_count = outer

    def is_mask(self, index: object) -> bool:
        return type(index) is Traced and index.dtype == bool and not self.tape.follow_branches

    def _spread(self, mask: Instruction, rank: int) -> Traced:
        traced, extra = Traced(self.tape, mask), rank - len(mask.shape)
        return traced.reshape(traced.shape + (1,) * extra) if extra else traced

    def whole(self, each: Instruction) -> Traced:
        """A selection is a copy of the whole array, and so is this, without the note."""
        mask = self.of.pop(each, None)
        whole = self.tape.record(ops.COPY, (Traced(self.tape, each),), "K")
        self.of |= {each: mask} if mask else {}
        return whole

    def select(self, array: Traced, mask: Traced) -> Traced:
        if array.instruction in self.of or array.shape[: mask.ndim] != mask.shape:
            raise self.tape.refusal(REFUSAL)
        self.of[(selected := self.whole(array.instruction)).instruction] = mask.instruction
        return selected

    def count(self, array: Traced, whole: Size) -> Traced | Size:
        """How many entries a mean is over. That of a selection is over all its axes."""
        if (mask := self.of.get(array.instruction)) is None:
            return whole
        ones = self.tape.operate(ops.WHERE, Traced(self.tape, mask), 1.0, 0.0)
        return ones.sum() * (whole // mask.size)

    def store(self, array: Traced, mask: Traced, value: object) -> None:
        new = self.tape.lift(value)
        own = self.of.get(new.instruction)
        fits = _same(own, mask.instruction) if own else new.ndim <= array.ndim - mask.ndim
        if array.instruction in self.of and mask.instruction in self.of:
            raise self.tape.refusal(REFUSAL)
        if not fits or array.shape[: mask.ndim] != mask.shape:
            raise self.tape.refusal(REFUSAL)
        new = self.whole(new.instruction).astype(array.dtype, copy=False)
        spread = self._spread(mask.instruction, array.ndim)
        array.overwrite(self.tape.operate(ops.WHERE, spread, new, array))

    def record(self, op: Primitive, args: tuple[Instruction, ...], params: Params) -> Traced:
        """An operation of which some argument is a selection."""
        tape, selected = self.tape, [each for each in args if each in self.of]
        mask, rank = self.of[selected[0]], len(selected[0].shape)
        whole = [self.whole(a) if a in self.of else Traced(tape, a) for a in args]
        if op is ops.SUM and params[0] == tuple(range(rank)):
            kept = tape.operate(ops.WHERE, self._spread(mask, rank), whole[0], 0.0)
            return tape.record(op, [kept], *params)
        if len(mask.shape) == 1 and not self._may_count:
            if op is ops.EINSUM:
                return self._contracted(mask, args, whole, params)
            if op is ops.SUM and 0 in params[0]:
                kept = tape.operate(ops.WHERE, self._spread(mask, rank), whole[0], 0.0)
                return tape.record(op, [kept], *params)
            if selected == [args[0]] and _keeps_rows(op, args, params):
                return self._noted(tape.record(op, whole, *params), mask)
        fits = (
            _same(self.of[a], mask) and len(a.shape) == rank
            if a in self.of
            else len(a.shape) <= rank - len(mask.shape)
            for a in args
        )
        if not (isinstance(op, Elementwise) or op in (ops.COPY, ops.ASTYPE)) or not all(fits):
            raise tape.refusal(REFUSAL)
        return self._noted(tape.record(op, whole, *params), mask)

    def _noted(self, result: Traced, mask: Instruction) -> Traced:
        self.of[result.instruction] = mask
        return result

    def _contracted(
        self, mask: Instruction, args: tuple[Instruction, ...], whole: list[Traced], params: Params
    ) -> Traced:
        """A product in which one letter runs over the selected rows, and over nothing else."""
        terms, output = subscripts_of(params[0])
        letter = next(term[0] for term, a in zip(terms, args, strict=True) if a in self.of)
        fits = (
            _same(self.of[a], mask) and term.rfind(letter) == 0
            if a in self.of
            else letter not in term
            for term, a in zip(terms, args, strict=True)
        )
        if not all(fits) or letter in output[1:]:
            raise self.tape.refusal(REFUSAL)
        if letter in output:
            return self._noted(self.tape.record(ops.EINSUM, whole, *params), mask)
        kept = [
            self.tape.operate(ops.WHERE, self._spread(mask, x.ndim), x, 0.0) if a in self.of else x
            for a, x in zip(args, whole, strict=True)
        ]
        return self.tape.record(ops.EINSUM, kept, *params)


def _keeps_rows(op: Primitive, args: tuple[Instruction, ...], params: Params) -> bool:
    """Whether it works within each row. A sum over the first axis has been dealt with."""
    if op is ops.RESHAPE:
        return bool(params[0]) and are_identical(params[0][0], args[0].shape[0])
    if op is ops.GETITEM and params[0]:
        first, *rest = params[0]
        is_basic = all(p is None or p is ... or type(p) in (int, slice) for p in rest)
        is_all = type(first) is slice and first.start is first.stop is first.step is None
        return is_basic and is_all
    return op is ops.SUM


def _same(a: Instruction, b: Instruction) -> bool:
    """Whether two masks are the same, as in `y[x > 0] = x[x > 0]`."""
    if a is b or (a.op is b.op is ops.CONSTANT and np.array_equal(a.example, b.example)):
        return True
    alike = a.op is b.op and isinstance(a.op, Elementwise)
    return alike and all(map(_same, a.args, b.args))
