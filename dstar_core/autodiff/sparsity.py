"""The diagonals on which a Jacobian can differ from zero, by following each entry's sources.

An array's sources are an array with one more axis, of the numbers of input entries from 1 and
zeros for padding. Operations that only move entries move them by their own tangent rules.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dstar_core.ir.program import Instruction, ancestors
from dstar_core.primitives import OPERATIONS
from dstar_core.primitives.arrays import MOVES
from dstar_core.primitives.rules import Step, depends_on, push, spare_letter

MOST_SOURCES = 40
MOST_ENTRIES = 30_000_000
_MOVES = (*MOVES, "astype")


class _DenseError(Exception):
    pass


def diagonals(output: Instruction, variable: Instruction) -> list[int] | None:
    """Column minus row, for each entry that may be nonzero. None unless they are few."""
    sources = {
        variable: np.arange(1.0, variable.example.size + 1).reshape((*variable.example.shape, 1))
    }
    try:
        for each in ancestors([output]):
            own = [
                sources.get(arg) if depends_on(each.op, i) else None
                for i, arg in enumerate(each.args)
            ]
            if each.is_real and each is not variable and any(part is not None for part in own):
                sources[each] = _distinct(np.concatenate(_passed(each, own), -1))
    except _DenseError:
        return None
    found = sources.get(output, np.zeros(output.example.size)).reshape(output.example.size, -1)
    offsets = np.unique((found - 1 - np.arange(len(found))[:, None])[found > 0])
    return offsets.astype(int).tolist() if 0 < len(offsets) <= MOST_SOURCES else None


def _passed(each: Instruction, sources: Sequence[Any]) -> list[Any]:
    shape, moving = each.example.shape, [(i, s) for i, s in enumerate(sources) if s is not None]
    if each.op in OPERATIONS:
        return [np.broadcast_to(own, (*shape, own.shape[-1])) for _, own in moving]
    is_stored = each.op == "add_at" and not any(
        isinstance(p, np.ndarray) for p in np.ravel(np.array(each.params, object))
    )
    if (each.op in _MOVES or is_stored) and not each.indices:
        step = Step(each.op, each.example, [arg.example for arg in each.args], each.params)
        return [
            push(step, [own if i == at else None for i in range(len(sources))])
            for at, own in moving
        ]
    if each.op in ("sum", "max"):
        return [_pooled(moving[0][1], each.params[0], shape)]
    if each.op == "einsum":
        return [_through_product(each, at, own) for at, own in moving]
    raise _DenseError


def _pooled(sources: Any, axes: Sequence[int], shape: tuple[int, ...]) -> Any:
    return np.moveaxis(sources, axes, range(-len(axes) - 1, -1)).reshape((*shape, -1))


def _through_product(each: Instruction, position: int, sources: Any) -> Any:
    left, output = each.params[0].split("->")
    terms = left.split(",")
    letters = "".join(dict.fromkeys(output + "".join(terms)))
    lengths = {
        c: n
        for t, a in zip(terms, each.args, strict=True)
        for c, n in zip(t, a.example.shape, strict=True)
    }
    if np.prod([*lengths.values(), sources.shape[-1]], dtype=float) > MOST_ENTRIES:
        raise _DenseError
    masks = [
        1.0 * (a.example != 0) if a.op == "constant" else np.ones(a.example.shape)
        for a in each.args
    ]
    extra = spare_letter(letters)
    masks[position], terms[position] = sources, terms[position] + extra
    spread = np.einsum(f"{','.join(terms)}->{letters}{extra}", *masks)
    return _pooled(spread, range(len(output), len(letters)), each.example.shape)


def _distinct(sources: Any) -> Any:
    ordered = np.sort(sources, -1)
    ordered[..., 1:] *= ordered[..., 1:] != ordered[..., :-1]
    count = max(int(np.count_nonzero(ordered, axis=-1).max(initial=0)), 1)
    if count > MOST_SOURCES:
        raise _DenseError
    return np.sort(ordered, -1)[..., -count:]
