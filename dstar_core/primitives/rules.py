"""The derivative of each whole-array operation, as a linear map and its transpose.

A tangent or adjoint has its value's shape plus one last axis, which runs over directions. The
rules are ordinary NumPy, so on traced values they write the derivative's own program.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_core.primitives import OPERATIONS, spectral
from dstar_core.primitives.arrays import bind

LARGEST_BY_COFACTORS = 4


@dataclass(frozen=True)
class Step:
    """An operation at the point where it is linearised."""

    op: str
    result: Any
    args: list[Any]
    params: tuple[Any, ...]


# Each takes the step, the position of an argument, and a tangent of it or an adjoint of the result.
Map = Callable[[Step, int, Any], Any]


def depends_on(op: str, position: int) -> bool:
    if op == "call":  # of code that is not traced, whose slope is supplied beside it
        return False
    if op == "magnitude":
        return False
    return op not in OPERATIONS or OPERATIONS[op].partials[position] is not None


def push(step: Step, tangents: list[Any]) -> Any:
    """The tangent of the result, from those of the arguments; None stands for zero."""
    shape = (*step.result.shape, next(t for t in tangents if t is not None).shape[-1])
    if step.op in ("stack", "concatenate"):
        filled = [
            np.zeros((*x.shape, shape[-1])) if t is None else t
            for x, t in zip(step.args, tangents, strict=True)
        ]
        return bind(step.op, filled, *step.params)
    forward = _MAPS.get(step.op, _ELEMENTWISE)[0]
    terms = [forward(step, i, t) for i, t in enumerate(tangents) if t is not None]
    total = sum(terms[1:], terms[0])
    return total if total.shape == shape else np.broadcast_to(total, shape)


def pull(step: Step, position: int, adjoint: Any) -> Any:
    """The share of one argument in the adjoint of the result."""
    backward = _MAPS.get(step.op, _ELEMENTWISE)[1]
    return _unbroadcast(backward(step, position, adjoint), step.args[position].shape)


def _unbroadcast(adjoint: Any, shape: tuple[int, ...]) -> Any:
    if adjoint.shape[:-1] == shape:
        return adjoint
    padded = (1,) * (adjoint.ndim - 1 - len(shape)) + shape
    axes = tuple(i for i, size in enumerate(padded) if size != adjoint.shape[i])
    return np.sum(adjoint, axis=axes).reshape((*shape, adjoint.shape[-1]))


def _scale(step: Step, position: int, t: Any) -> Any:
    rule: Any = OPERATIONS[step.op].partials[position]
    partial = rule(step.result, *step.args)
    if type(partial) is float:
        return t if partial == 1.0 else partial * t
    weight = partial[..., None] if partial.ndim else partial
    if np.isfinite(getattr(partial, "example", partial)).all():
        return weight * t
    # What does not move adds nothing, even where its slope is infinite or undefined.
    return np.where(np.logical_or(t != 0, np.isfinite(weight)), weight * t, 0.0)


def _select(step: Step, position: int, t: Any) -> Any:
    """Not a product with a mask, which would let a NaN on the other side through."""
    condition = step.args[0][..., None]
    return np.where(condition, t, 0.0) if position == 1 else np.where(condition, 0.0, t)


def _index(step: Step) -> tuple[Any, ...]:
    """The step's index, extended over the axis of directions."""
    index = step.params[0]
    parts = index if isinstance(index, tuple) else (index,)
    return (*parts, slice(None)) if any(part is ... for part in parts) else parts


def _scatter(step: Step, t: Any, shape: tuple[int, ...]) -> Any:
    index = _index(step)
    repeats = any(isinstance(part, np.ndarray) for part in index)
    return bind("add_at" if repeats else "setitem", (np.zeros((*shape, t.shape[-1])), t), index)


def _stored(step: Step, position: int, t: Any) -> Any:
    if position == 1:
        return _scatter(step, t, step.result.shape)
    return t if step.op == "add_at" else bind("setitem", (t, 0.0), _index(step))


def _fetched(step: Step, position: int, c: Any) -> Any:
    return c[_index(step)] if position == 1 else _stored(step, 0, c)


def _segment(step: Step, position: int, c: Any) -> Any:
    axis = step.params[0]
    start = sum(part.shape[axis] for part in step.args[:position])
    return c[(slice(None),) * axis + (slice(start, start + step.args[position].shape[axis]),)]


def _spread(step: Step, position: int, c: Any) -> Any:
    """The transpose of a sum."""
    return np.broadcast_to(np.expand_dims(c, step.params[0]), (*step.args[0].shape, c.shape[-1]))


def _winners(step: Step) -> Any:
    """Entries that tie for the maximum share its slope."""
    axes = step.params[0]
    mask = 1.0 * (step.args[0] == np.expand_dims(step.result, axes))
    return (mask / np.sum(mask, axes, keepdims=True))[..., None]


def _reversed_cumsum(step: Step, position: int, c: Any) -> Any:
    backwards = (slice(None),) * step.params[0] + (slice(None, None, -1),)
    return np.cumsum(c[backwards], step.params[0])[backwards]


def _einsum_forward(step: Step, position: int, t: Any) -> Any:
    left, output = step.params[0].split("->")
    terms, operands, extra = left.split(","), list(step.args), spare_letter(left)
    terms[position], operands[position] = terms[position] + extra, t
    return bind("einsum", operands, f"{','.join(terms)}->{output}{extra}")


def _einsum_backward(step: Step, position: int, c: Any) -> Any:
    left, output = step.params[0].split("->")
    terms, operands, extra = left.split(","), list(step.args), spare_letter(left)
    own = terms[position]
    terms[position], operands[position] = output + extra, c
    if lonely := [i for i, letter in enumerate(own) if letter not in "".join(terms)]:
        terms.append("".join(own[i] for i in lonely))
        operands.append(np.ones([step.args[position].shape[i] for i in lonely]))
    return bind("einsum", operands, f"{','.join(terms)}->{own}{extra}")


def spare_letter(subscripts: str) -> str:
    return next(letter for letter in "ZYXWVUTSRQPONMLKJIHGFEDCBA" if letter not in subscripts)


def _left(a: Any, t: Any) -> Any:
    return np.einsum("...ij,...jkz->...ikz", a, t)


def _right(t: Any, a: Any) -> Any:
    return np.einsum("...ijz,...jk->...ikz", t, a)


def _flipped(a: Any) -> Any:
    return np.swapaxes(a, -1, -2)


def _solve_forward(step: Step, position: int, t: Any) -> Any:
    """A X = B, so X' = inv(A) (B' - A' X)."""
    return _left(np.linalg.inv(step.args[0]), t if position else -_right(t, step.result))


def _solve_backward(step: Step, position: int, c: Any) -> Any:
    solved = _left(_flipped(np.linalg.inv(step.args[0])), c)
    return solved if position else -_right(solved, _flipped(step.result))


def _determinant_slope(step: Step) -> Any:
    """Jacobi's formula: (log |det A|)' = trace(inv(A) A')."""
    a = step.args[0]
    # Generated code must hold at every matrix, and not only at the traced one.
    is_small = hasattr(a, "tracer") and 0 < a.shape[-1] <= LARGEST_BY_COFACTORS
    if step.op == "det" and (is_small or _is_near_singular(getattr(a, "example", a))):
        return _cofactors(a)[..., None]
    slope = _flipped(np.linalg.inv(a))
    return (slope if step.op == "logabsdet" else slope * step.result[..., None, None])[..., None]


def _is_near_singular(a: Any) -> bool:
    """Cofactors take n**4 entries, so a large matrix gets them only where it has no inverse."""
    if not a.size or not np.isfinite(a).all():
        return False
    return bool(np.any(np.linalg.cond(a) > (1e4 if a.shape[-1] <= 8 else 1e15)))


def _cofactors(a: Any) -> Any:
    """det(A) inv(A).T as a polynomial in A, which stays smooth where A is singular."""
    n = a.shape[-1]
    if n == 1:
        return np.ones(a.shape)
    if n == 2:
        return a[..., ::-1, ::-1] * np.array([[1.0, -1.0], [-1.0, 1.0]])
    if n == 3:
        return np.cross(np.roll(a, -1, -2), np.roll(a, -2, -2))
    others = np.nonzero(1 - np.eye(n))[1].reshape(n, n - 1)
    signs = (-1.0) ** np.arange(n)
    minors = a[..., others[:, None, :, None], others[None, :, None, :]]
    return np.outer(signs, signs) * np.linalg.det(minors)


def _lower_half(t: Any) -> Any:
    """The lower triangle, with the diagonal halved."""
    n = t.shape[-2]
    return t * (np.tri(n) - np.eye(n) / 2)[..., None]


def _cholesky_forward(step: Step, position: int, t: Any) -> Any:
    """L' = L half(inv(L) A' inv(L).T), where only the lower triangle of A is read."""
    inverse, half = np.linalg.inv(step.result), _lower_half(t)
    whole = half + np.swapaxes(half, -2, -3)
    return _left(step.result, _lower_half(_right(_left(inverse, whole), _flipped(inverse))))


def _cholesky_backward(step: Step, position: int, c: Any) -> Any:
    inverse = np.linalg.inv(step.result)
    whole = _right(_left(_flipped(inverse), _lower_half(_left(_flipped(step.result), c))), inverse)
    return _lower_half(whole + np.swapaxes(whole, -2, -3))


def _same(step: Step, position: int, t: Any) -> Any:
    return t


_ELEMENTWISE: tuple[Map, Map] = (_scale, _scale)
_DETERMINANT: tuple[Map, Map] = (
    lambda s, i, t: np.sum(_determinant_slope(s) * t, axis=(-3, -2)),
    lambda s, i, c: _determinant_slope(s) * c[..., None, None, :],
)
_MAPS: dict[str, tuple[Map, Map]] = {
    "where": (_select, _select),
    "copy": (_same, _same),
    "astype": (_same, _same),
    "broadcast_to": (_same, _same),
    "getitem": (lambda s, i, t: t[_index(s)], lambda s, i, c: _scatter(s, c, s.args[0].shape)),
    "setitem": (_stored, _fetched),
    "add_at": (_stored, _fetched),
    "reshape": (
        lambda s, i, t: t.reshape((*s.result.shape, t.shape[-1])),
        lambda s, i, c: c.reshape((*s.args[0].shape, c.shape[-1])),
    ),
    "transpose": (
        lambda s, i, t: t.transpose((*s.params[0], t.ndim - 1)),
        lambda s, i, c: c.transpose((*np.argsort(s.params[0]).tolist(), c.ndim - 1)),
    ),
    "stack": (_same, lambda s, i, c: c[i]),
    "concatenate": (_same, _segment),
    "sum": (lambda s, i, t: np.sum(t, s.params[0]), _spread),
    "max": (
        lambda s, i, t: np.sum(_winners(s) * t, s.params[0]),
        lambda s, i, c: _winners(s) * _spread(s, i, c),
    ),
    "cumsum": (lambda s, i, t: np.cumsum(t, s.params[0]), _reversed_cumsum),
    "einsum": (_einsum_forward, _einsum_backward),
    "inv": (
        lambda s, i, t: -_left(s.result, _right(t, s.result)),
        lambda s, i, c: -_left(_flipped(s.result), _right(c, _flipped(s.result))),
    ),
    "solve": (_solve_forward, _solve_backward),
    "det": _DETERMINANT,
    "logabsdet": _DETERMINANT,
    "cholesky": (_cholesky_forward, _cholesky_backward),
    **spectral.MAPS,
}


def extend(maps: dict[str, tuple[Map, Map]]) -> None:
    """Add the rules of operations whose derivatives need the sweeps themselves."""
    _MAPS.update(maps)
