"""The diagonals on which a Jacobian can differ from zero, by following each entry's sources.

An array's sources are an array with one more axis, of the numbers of input entries from 1 and
zeros for padding. That needs fixed sizes; `bands` serves open ones.
Operations that only move entries move them by their own tangent rules.
"""

from collections.abc import Sequence

import numpy as np

from dstar_core import primitives as ops
from dstar_core.autodiff.sweeps import jvp
from dstar_core.ir.indices import Slot
from dstar_core.ir.primitive import Array, Elementwise, Step
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.primitives.reductions import spare_letter, subscripts_of

MOST_SOURCES = 40
MOST_ENTRIES = 30_000_000


class DenseError(Exception):
    """The entries do not lie on a few diagonals."""


def diagonals(output: Instruction, variable: Instruction) -> list[int] | None:
    """Column minus row, for each entry that may be nonzero. None unless they are few."""
    sources = {
        variable: np.arange(1.0, variable.example.size + 1).reshape((*variable.example.shape, 1))
    }
    try:
        for each in ancestors([output]):
            own = [
                sources.get(arg) if each.op.has_slope(i) else None
                for i, arg in enumerate(each.args)
            ]
            if each.is_real and each is not variable and any(part is not None for part in own):
                sources[each] = _distinct(np.concatenate(_passed(each, own), -1))
    except DenseError:
        return None
    found = sources.get(output, np.zeros(output.example.size)).reshape(output.example.size, -1)
    offsets = np.unique((found - 1 - np.arange(len(found))[:, None])[found > 0])
    return offsets.astype(int).tolist() if 0 < len(offsets) <= MOST_SOURCES else None


def _passed(each: Instruction, sources: Sequence[Array | None]) -> list[Array]:
    shape, moving = each.example.shape, [(i, s) for i, s in enumerate(sources) if s is not None]
    if isinstance(each.op, Elementwise):
        return [np.broadcast_to(own, (*shape, own.shape[-1])) for _, own in moving]
    index = each.params[0] if each.op in (ops.GETITEM, ops.SETITEM, ops.ADD_AT) else ()
    is_stored = each.op is ops.ADD_AT and not any(isinstance(p, np.ndarray) for p in index)
    if (each.op.moves or each.op is ops.ASTYPE or is_stored) and Slot not in map(type, index):
        step = Step(each.op, each.example, [arg.example for arg in each.args], each.params)
        return [
            jvp(step, [own if i == at else None for i in range(len(sources))]) for at, own in moving
        ]
    if each.op in (ops.SUM, ops.MAX):
        return [_pooled(moving[0][1], each.params[0], shape)]
    if each.op is ops.EINSUM:
        return [_through_product(each, at, own) for at, own in moving]
    raise DenseError


def _pooled(sources: Array, axes: Sequence[int], shape: tuple[int, ...]) -> Array:
    return np.moveaxis(sources, axes, range(-len(axes) - 1, -1)).reshape((*shape, -1))


def _through_product(each: Instruction, position: int, sources: Array) -> Array:
    terms, output = subscripts_of(each.params[0])
    letters = "".join(dict.fromkeys(output + "".join(terms)))
    lengths = {
        c: n
        for t, a in zip(terms, each.args, strict=True)
        for c, n in zip(t, a.example.shape, strict=True)
    }
    if np.prod([*lengths.values(), sources.shape[-1]], dtype=float) > MOST_ENTRIES:
        raise DenseError
    masks = [
        1.0 * (a.example != 0) if a.op is ops.CONSTANT else np.ones(a.example.shape)
        for a in each.args
    ]
    extra = spare_letter(letters)
    masks[position], terms[position] = sources, terms[position] + extra
    spread = np.einsum(f"{','.join(terms)}->{letters}{extra}", *masks)
    return _pooled(spread, range(len(output), len(letters)), each.example.shape)


def _distinct(sources: Array) -> Array:
    ordered = np.sort(sources, -1)
    ordered[..., 1:] *= ordered[..., 1:] != ordered[..., :-1]
    count = max(int(np.count_nonzero(ordered, axis=-1).max(initial=0)), 1)
    if count > MOST_SOURCES:
        raise DenseError
    return np.sort(ordered, -1)[..., -count:]
