"""The rules of single spectral factors, which have no derivative where values repeat.

There they give NaN. `passes.spectral` replaces the uses that are smooth before any sweep.
"""

from collections.abc import Callable

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array, Primitive, Step, bind, each_argument
from dstar_core.ir.sizes import broadcast
from dstar_core.primitives.algebra import square_shape
from dstar_core.primitives.leaves import eye

TIE = 1e-6  # of the values: a second derivative's rounding error is eps / gap**2
DUST = 1e-13  # of all values: what the decomposition cannot resolve
FLOOR = 1e-10  # a strain that is 0 but for rounding has no scale of its own


# For tests of rounding: these have no slope, and no kink.
MAGNITUDE = Primitive("magnitude", np.abs, broadcast, numpy="np.abs({})")
AT_MOST = Primitive("at_most", np.less_equal, broadcast, numpy="np.less_equal({}, {})")


def are_close(x: Array, y: Array, share: float, floor: float) -> Array:
    """For each x_i and y_k, whether a quotient by their difference would lose too much."""
    a, b = x[..., :, None], y[..., None, :]
    dust = DUST * np.sum(MAGNITUDE(x), axis=-1, keepdims=True)[..., None]
    return AT_MOST(MAGNITUDE(a - b), share * (MAGNITUDE(a) + MAGNITUDE(b)) + dust + floor)


def reciprocal_gaps(x: Array, y: Array, skipped: Array) -> Array:
    """1 / (x_i - y_k); 0 where skipped, and NaN at a tie."""
    gaps, is_tie = x[..., :, None] - y[..., None, :], are_close(x, y, TIE, FLOOR)
    return np.where(skipped, 0.0, 1.0 / np.where(is_tie, np.nan, gaps))


def _frames(step: Step) -> tuple[Array, Array, Array]:
    """U, s and V in A = U diag(s) V.T."""
    if step.op not in OF_SVD:
        v = bind(EIGH_V if step.op is EIGH_W else step.op, step.args)
        return v, bind(EIGH_W, step.args), v
    u, s, vt = (bind(op, step.args) for op in OF_SVD)
    return u, s, np.swapaxes(vt, -1, -2)


def _turn(op: Primitive, s: Array, e: Array, transposed: bool) -> Array:
    """U.T U' or V.T V' from E = U.T A' V, or the transpose of that map."""
    diagonal, flipped = eye(s.shape[-1], s) > 0, np.swapaxes(e, -2, -3)
    odd = reciprocal_gaps(s, s, diagonal)[..., None] * (
        (flipped - e) if transposed else -e - flipped
    )
    if op not in OF_SVD:
        return odd / 2  # type: ignore[no-any-return]
    even = reciprocal_gaps(s, -s, diagonal)[..., None] * (e - flipped)
    return (odd + even if op is SVD_U else odd - even) / 2  # type: ignore[no-any-return]


def _jvp(step: Step, position: int, t: Array) -> Array:
    u, s, v = _frames(step)
    if step.op in VALUES:
        return np.einsum("...ai,...abz,...bi->...iz", u, t, v)  # type: ignore[no-any-return]
    turn = _turn(step.op, s, np.einsum("...ai,...abz,...bk->...ikz", u, t, v), False)
    moved = np.einsum("...ai,...ikz->...akz", v if step.op is SVD_VT else u, turn)
    return np.swapaxes(moved, -2, -3) if step.op is SVD_VT else moved  # type: ignore[no-any-return]


def _vjp(step: Step, position: int, c: Array) -> Array:
    u, s, v = _frames(step)
    if step.op in VALUES:
        return np.einsum("...ai,...iz,...bi->...abz", u, c, v)  # type: ignore[no-any-return]
    frame, c = (v, np.swapaxes(c, -2, -3)) if step.op is SVD_VT else (u, c)
    e = _turn(step.op, s, np.einsum("...ai,...akz->...ikz", frame, c), True)
    return np.einsum("...ai,...ikz,...bk->...abz", u, e, v)  # type: ignore[no-any-return]


def _truncation(step: Step, position: int, t: Array) -> Array:
    """Counts the derivatives that a Taylor polynomial has left."""
    if not step.params[0]:
        raise UnsupportedError("`svd` and `eigh` have first and second derivatives only")
    return bind(TRUNCATION, step.args, step.params[0] - 1)[..., None] * t


def _factor(name: str, call: str, value: Callable[[Array], Array], is_values: bool) -> Primitive:
    shape = (lambda a: square_shape(a)[:-1]) if is_values else square_shape
    return Primitive(name, value, shape, each_argument(_jvp), _vjp, numpy=f"np.linalg.{call}")


SVD_U = _factor("svd_u", "svd({})[0]", lambda a: np.linalg.svd(a)[0], False)
SVD_S = _factor("svd_s", "svd({})[1]", lambda a: np.linalg.svd(a)[1], True)
SVD_VT = _factor("svd_vt", "svd({})[2]", lambda a: np.linalg.svd(a)[2], False)
EIGH_W = _factor("eigh_w", "eigh({})[0]", lambda a: np.linalg.eigh(a)[0], True)
EIGH_V = _factor("eigh_v", "eigh({})[1]", lambda a: np.linalg.eigh(a)[1], False)
EIGH_V_UPPER = _factor(
    "eigh_v_upper", 'eigh({}, "U")[1]', lambda a: np.linalg.eigh(a, "U")[1], False
)
OF_SVD, VECTORS, VALUES = (
    (SVD_U, SVD_S, SVD_VT),
    (SVD_U, SVD_VT, EIGH_V, EIGH_V_UPPER),
    (SVD_S, EIGH_W),
)

# Both are 0. The first is x - frozen(x); the second is what a Taylor polynomial leaves out.
INCREMENT = Primitive(
    "increment", np.zeros_like, broadcast, each_argument(lambda s, i, t: t), lambda s, i, c: c
)
TRUNCATION: Primitive = Primitive(
    "truncation",
    lambda x, degree: np.zeros_like(x),
    lambda shape, degree: shape,
    each_argument(_truncation),
    _truncation,
)
