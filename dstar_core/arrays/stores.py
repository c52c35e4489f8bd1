"""`array[index] = value`, as an operation that gives a new array."""

from collections.abc import Container

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.traced import Traced, examples
from dstar_core.ir.indices import Index, indexed_shape, is_mask, separated
from dstar_core.ir.primitive import Primitive
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.ir.sizes import Shape, is_open, is_size, product

# Places that these make from open sizes are distinct at every size, if they are at one.
_RANGES = (ops.ARANGE, ops.TRIU_INDICES, ops.TRIL_INDICES)
_SHIFTS = (ops.SIZE, ops.ADD, ops.SUBTRACT, ops.GETITEM, ops.RESHAPE, ops.COPY)


def stored(
    array: Traced, index: Index, value: object, windows: Container[Instruction] = ()
) -> Traced:
    """The array as it is after the store. No place repeats within one of the `windows`."""
    tape = array.recorder
    new = tape.lift(value).astype(array.dtype, copy=False)
    pattern, slots = separated(index)
    is_fixed = not (slots or is_open(*array.shape))
    shape = (
        np.shape(array.example[index])
        if is_fixed
        else indexed_shape(array.shape, pattern, [each.shape for each in slots])
    )
    if new.ndim > len(shape):
        new = new.reshape(new.shape[new.ndim - len(shape) :])
    if not tape.follow_branches and (shorter := _updated(array, index, new)) is not None:
        return shorter
    if is_fixed and any(isinstance(part, np.ndarray) for part in index):
        # Where an index repeats, the last store wins.
        places = np.arange(int(array.size)).reshape(array.example.shape)[index].ravel()
        places, from_end = np.unique(places[::-1], return_index=True)
        index = np.unravel_index(places, array.example.shape)
        new = tape.record(ops.BROADCAST_TO, (new,), shape).reshape(-1)[-1 - from_end]
    elif (
        new.instruction.is_real
        and new.instruction.op is not ops.CONSTANT
        and _may_repeat(index, windows)
    ):
        new = _sloped_where_last(array, index, new, shape)
    return changed(ops.SETITEM, array, index, new)


def changed(op: Primitive, array: Traced, index: Index, new: object) -> Traced:
    pattern, slots = separated(index)
    return array.recorder.record(op, (array, new, *slots), pattern)


def is_own_view(array: Traced, index: Index, value: object) -> bool:
    """After `a[i:j] += b` has changed the view, Python stores the view into its own place."""
    if type(value) is not Traced or value.base is not array or value.step[0] is not ops.GETITEM:
        return False
    return type(value.step[1]) is tuple and _are_same(value.step[1], index)


def _are_same(first: Index, second: Index) -> bool:
    def key(part: object) -> object:
        if type(part) is Traced:
            return part.instruction
        return id(part) if isinstance(part, np.ndarray) else repr(part)

    return list(map(key, first)) == list(map(key, second))


def _updated(array: Traced, index: Index, new: Traced) -> Traced | None:
    """`a[...] = b` as b, and `a[i:j] += b` as one operation."""
    if _are_same(index, (...,)) and new.shape == array.shape and array.example.flags.c_contiguous:
        return new if new.example.flags.c_contiguous else None
    total = new.instruction
    if total.op not in (ops.ADD, ops.SUBTRACT) or not array.instruction.is_real:
        return None
    old, step = total.args[0], Traced(array.recorder, total.args[1])
    is_same = old.op is ops.GETITEM and old.args == (array.instruction,)
    if not (is_same and all(is_size(part) or type(part) is slice for part in index)):
        return None
    if not _are_same(old.params[0], index) or old.shape != new.shape:
        return None
    return changed(ops.ADD_AT, array, index, step if total.op is ops.ADD else -step)


def _may_repeat(index: Index, windows: Container[Instruction]) -> bool:
    """At any size, and for any values of the indices that are read at run time."""
    arrays = [part for part in index if getattr(part, "ndim", 0) and not is_mask(part)]
    if not arrays:
        return False
    spread = np.broadcast_arrays(*map(examples, arrays))
    known = [
        each.ravel()
        for each, part in zip(spread, arrays, strict=True)
        if _is_regular(part, windows) and (each.min(initial=0) >= 0 or each.max() < 0)
    ]
    return not known or np.unique(known, axis=1).shape[1] < spread[0].size


def _is_regular(places: object, windows: Container[Instruction]) -> bool:
    if type(places) is not Traced or places.instruction in windows:
        return True
    made = ancestors([places.instruction])
    is_shifted = all(
        e.op in _RANGES + _SHIFTS or (e.op is ops.CONSTANT and not e.shape) for e in made
    )
    return is_shifted and sum(each.op in _RANGES for each in made) == 1


def _sloped_where_last(array: Traced, index: Index, new: Traced, shape: Shape) -> Traced:
    """An entry that a later one overwrites has no slope. Serial numbers show which those are."""
    tape = array.recorder
    serial = tape.record(ops.ARANGE, (), product(shape)).astype(float).reshape(shape)
    blank = tape.record(ops.BROADCAST_TO, (-1.0,), array.shape)
    is_last = changed(ops.SETITEM, blank, index, serial)[index] == serial
    return tape.operate(ops.WHERE, is_last, new, tape.operate(ops.FROZEN, new))
