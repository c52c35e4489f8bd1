"""L diag(g(s)) R.T to second order, by the formula of Daleckii and Krein.

For a symmetric matrix with eigenvalues x, in the frame of its eigenvectors,
    g(diag(x) + E)_ik = g(x_i) [i = k] + g[x_i, x_k] E_ik + sum_m g[x_i, x_m, x_k] E_im E_mk.
An SVD is the case of [[0, A], [A.T, 0]], whose eigenvalues are s and -s: U g V.T is a block of
the odd extension of g, and U g U.T one of the even extension.
"""

from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Array, bind
from dstar_core.ir.program import Instruction, live
from dstar_core.ir.sizes import is_open
from dstar_core.ir.sizes import product as product_of
from dstar_core.passes.spectral.decompositions import NO_SCALE, Decomposition, Expander
from dstar_core.passes.spectral.patterns import Product
from dstar_core.primitives.leaves import arange, eye
from dstar_core.primitives.spectral import are_close, reciprocal_gaps

CLOSE = 1e-4  # balances a second quotient's error eps / gap**2 against the limit's gap**2
_NUDGE = 0.01  # a probe moves other inputs by one to two times this share, off any coincidence
_SHIFT = 1e-3  # and the repeated value by this share, off a point where g is special
_SMOOTH = 1e-13  # a quotient equals its limit if they differ by a few hundred roundings at most
_ALIKE = 1e-12  # two entries have the same g if their probes differ by rounding alone
_GOLDEN = 0.6180339887498949


def expand_product(editor: Expander, found: Decomposition, product: Product) -> Instruction:
    editor.site = product.result.site
    u, s, v, e = editor.expansion(found)
    n, start = s.shape[-1], s.copy()
    g = _weights(editor, found, product, start, {})
    seeds = {start.instruction: editor.full((*s.shape, 1), 1.0)}
    slope = editor.slope(g.instruction, seeds)[..., 0]
    bend = editor.slope(slope.instruction, seeds)[..., 0]
    probe, idle = _probe(editor, found, product, s), editor.full((n, n), False)
    left, right = ({"u": u, "v": v}[side] for side in product.sides)
    if found.is_svd:
        parity = 1.0 if product.sides[0] == product.sides[1] else -1.0
        s, g, slope, bend, probe = (
            np.concatenate([each, sign * each], -1)
            for each, sign in (
                (s, -1.0),
                (g, parity),
                (slope, -parity),
                (bend, parity),
                (probe, 1.0),
            )
        )
        p, q = (e + e.mT) / 2, (e - e.mT) / 2
        e = np.concatenate([np.concatenate([p, -q], -1), np.concatenate([q, -p], -1)], -2)
        left, right = (
            np.concatenate([u, u] if side == "u" else [v, -v], -1) for side in product.sides
        )
        left = left / 2
        # s_i and -s_i are not coupled, so a flat element keeps its rotation.
        idle = np.roll(eye(2 * n, s) > 0, n, 0) & (parity < 0)  # type: ignore[assignment]
    first, second = _differences(s, g, slope, bend, probe, idle)
    middle = g[..., None] * eye(s.shape[-1], s) + first * e
    middle = middle + np.einsum("...imk,...im,...mk->...ik", second, e, e)
    return editor.lift(left @ middle @ right.mT).instruction


def _weights(
    editor: Expander,
    found: Decomposition,
    product: Product,
    s: Any,
    changes: dict[Instruction, Instruction],
) -> Any:
    """g at these values: the diagonal of the product when U and V are the identity."""
    shape = product.result.shape
    identity = editor.record(ops.BROADCAST_TO, [eye(shape[-1], s)], shape)
    changes = changes | dict.fromkeys(found.vectors, identity.instruction)
    changes |= dict.fromkeys(found.values, s.instruction)
    middle = editor.traced(editor.copied(product.steps, changes)[product.result])
    return np.sum(middle * identity, axis=-1)


def _probe(editor: Expander, found: Decomposition, product: Product, s: Any) -> Any:
    """g at equal values and other parameters: entries that agree follow the same formula."""
    rng, steps, changes = np.random.default_rng(0), set(product.steps), {}
    for each in product.steps:
        for arg in () if each in found.values + found.vectors else each.args:
            if arg not in steps and any(e.op is ops.INPUT for e in live([arg])):
                shape = [n if n == s.shape[-1] else 1 for n in arg.shape[-2:]]
                if is_open(*shape):  # the golden ratio's multiples are spread evenly
                    places = arange(product_of(shape), s).reshape(shape)
                    offsets = _NUDGE + _NUDGE * (places * _GOLDEN % 1.0)
                else:
                    offsets = rng.uniform(_NUDGE, 2 * _NUDGE, shape)
                x = editor.traced(arg)
                changes[arg] = (x + offsets * _unit(x)).instruction
    level = s[..., :1] + editor.full(s.shape, 0.0)
    return _weights(editor, found, product, level + _SHIFT * _unit(level), changes)


def _unit(x: Any) -> Any:
    return np.where(ops.AT_MOST(ops.MAGNITUDE(x), NO_SCALE), 1.0, x)


def _differences(
    x: Array, g: Array, slope: Array, bend: Array, probe: Array, idle: Array | Traced
) -> tuple[Array, Array]:
    """The first and second divided differences of g."""

    def ends(y: Array) -> tuple[Array, Array]:
        return y[..., :, None], y[..., None, :]

    (xi, xk), (gi, gk), (di, dk), (bi, bk), (pi, pk) = map(ends, (x, g, slope, bend, probe))
    gap, own = xi - xk, eye(x.shape[-1], x) > 0
    # The trapezoidal rule with its end correction, whose error is of order gap**4.
    limit = (di + dk) / 2 - gap * (bi - bk) / 12
    size = (
        ops.MAGNITUDE(gi)
        + ops.MAGNITUDE(gk)
        + ops.MAGNITUDE(limit) * (ops.MAGNITUDE(xi) + 1.0)
        + ops.MAGNITUDE(pi)
        + ops.MAGNITUDE(pk)
    )
    # Near 0, as in exp(x) - 1, closeness is measured on the scale on which g varies.
    is_steady = ops.AT_MOST(ops.MAGNITUDE(bi - bk), CLOSE * (ops.MAGNITUDE(bi) + ops.MAGNITUDE(bk)))
    size = size + np.where(is_steady, ops.MAGNITUDE(bi), 0.0)
    is_steady = is_steady | ops.AT_MOST(ops.MAGNITUDE(di - dk), CLOSE**2 * ops.MAGNITUDE(di))
    is_close = are_close(x, x, CLOSE, 0.0) | (
        is_steady & ops.AT_MOST(ops.MAGNITUDE(gap), 2 * CLOSE)
    )
    is_smooth = ops.AT_MOST(ops.MAGNITUDE(gi - gk - limit * gap), _SMOOTH * size)
    is_alike = ops.AT_MOST(ops.MAGNITUDE(pi - pk), _ALIKE * ops.MAGNITUDE(pi))
    merged = own | (is_close & is_smooth & is_alike)
    inverse = reciprocal_gaps(x, x, merged | idle)
    first = np.where(merged, np.where(own, di, limit), (gi - gk) * inverse)

    # Any pair of the three values may be the outer one; take the widest.
    def triple(y: Any) -> tuple[Any, Any, Any]:
        return y[..., :, :, None], y[..., None, :, :], y[..., :, None, :]

    im, mk, ik = triple(bind(ops.FROZEN, [first]))
    over_im, over_mk, over_ik = triple(inverse)
    a, b, c = triple(np.where(merged, -1.0, ops.MAGNITUDE(gap)))
    second = np.where(
        ops.AT_MOST(a, c) & ops.AT_MOST(b, c),
        (im - mk) * over_ik,
        np.where(ops.AT_MOST(b, a), (ik - mk) * over_im, (im - ik) * over_mk),
    )
    mean = (bend[..., :, None, None] + bend[..., None, :, None] + bend[..., None, None, :]) / 6
    a, b, c = triple(merged)
    second = np.where(a & b & c, mean, second)
    a, b, c = triple(idle)
    return first, bind(ops.FROZEN, [np.where(a | b | c, 0.0, second)])
