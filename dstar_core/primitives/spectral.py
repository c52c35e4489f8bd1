"""The rules of single spectral factors, which have no derivative where values repeat.

There they give NaN. `passes.spectral` replaces the uses that are smooth before any sweep.
"""

from typing import Any

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.primitives.arrays import bind

TIE = 1e-6  # of the values: a second derivative's rounding error is eps / gap**2
DUST = 1e-13  # of all values: what the decomposition cannot resolve
FLOOR = 1e-10  # a strain that is 0 but for rounding has no scale of its own


def magnitude(x: Any) -> Any:
    return bind("magnitude", [x])


def at_most(a: Any, b: Any) -> Any:
    return bind("at_most", [a, b])


def are_close(x: Any, y: Any, share: float, floor: float) -> Any:
    """For each x_i and y_k, whether a quotient by their difference would lose too much."""
    a, b = x[..., :, None], y[..., None, :]
    dust = DUST * np.sum(magnitude(x), axis=-1, keepdims=True)[..., None]
    return at_most(magnitude(a - b), share * (magnitude(a) + magnitude(b)) + dust + floor)


def reciprocal_gaps(x: Any, y: Any, skipped: Any) -> Any:
    """1 / (x_i - y_k); 0 where skipped, and NaN at a tie."""
    gaps, is_tie = x[..., :, None] - y[..., None, :], are_close(x, y, TIE, FLOOR)
    return np.where(skipped, 0.0, 1.0 / np.where(is_tie, np.nan, gaps))


def _frames(step: Any) -> tuple[Any, Any, Any]:
    """U, s and V in A = U diag(s) V.T."""
    if step.op.startswith("eigh"):
        v = bind("eigh_v" if step.op == "eigh_w" else step.op, step.args)
        return v, bind("eigh_w", step.args), v
    u, s, vt = (bind(op, step.args) for op in ("svd_u", "svd_s", "svd_vt"))
    return u, s, np.swapaxes(vt, -1, -2)


def _turn(op: str, s: Any, e: Any, transposed: bool) -> Any:
    """U.T U' or V.T V' from E = U.T A' V, or the transpose of that map."""
    diagonal, flipped = np.eye(s.shape[-1], dtype=bool), np.swapaxes(e, -2, -3)
    odd = reciprocal_gaps(s, s, diagonal)[..., None] * (
        (flipped - e) if transposed else -e - flipped
    )
    if op.startswith("eigh"):
        return odd / 2
    even = reciprocal_gaps(s, -s, diagonal)[..., None] * (e - flipped)
    return (odd + even if op == "svd_u" else odd - even) / 2


def _forward(step: Any, position: int, t: Any) -> Any:
    u, s, v = _frames(step)
    if step.op in ("svd_s", "eigh_w"):
        return np.einsum("...ai,...abz,...bi->...iz", u, t, v)
    turn = _turn(step.op, s, np.einsum("...ai,...abz,...bk->...ikz", u, t, v), False)
    moved = np.einsum("...ai,...ikz->...akz", v if step.op == "svd_vt" else u, turn)
    return np.swapaxes(moved, -2, -3) if step.op == "svd_vt" else moved


def _backward(step: Any, position: int, c: Any) -> Any:
    u, s, v = _frames(step)
    if step.op in ("svd_s", "eigh_w"):
        return np.einsum("...ai,...iz,...bi->...abz", u, c, v)
    frame, c = (v, np.swapaxes(c, -2, -3)) if step.op == "svd_vt" else (u, c)
    e = _turn(step.op, s, np.einsum("...ai,...akz->...ikz", frame, c), True)
    return np.einsum("...ai,...ikz,...bk->...abz", u, e, v)


def _truncation(step: Any, position: int, t: Any) -> Any:
    """Counts the derivatives that a Taylor polynomial has left."""
    if not step.params[0]:
        raise UnsupportedError("`svd` and `eigh` have first and second derivatives only")
    return bind("truncation", step.args, step.params[0] - 1)[..., None] * t


MAPS: dict[str, tuple[Any, Any]] = {
    **dict.fromkeys(
        ("svd_u", "svd_s", "svd_vt", "eigh_w", "eigh_v", "eigh_v_upper"), (_forward, _backward)
    ),
    "increment": (lambda s, i, t: t, lambda s, i, c: c),
    "truncation": (_truncation, _truncation),
}
