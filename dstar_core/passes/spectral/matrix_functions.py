"""L diag(g(s)) R.T to second order, by the formula of Daleckii and Krein.

For a symmetric matrix with eigenvalues x, in the frame of its eigenvectors,
    g(diag(x) + E)_ik = g(x_i) [i = k] + g[x_i, x_k] E_ik + sum_m g[x_i, x_m, x_k] E_im E_mk.
An SVD is the case of [[0, A], [A.T, 0]], whose eigenvalues are s and -s: U g V.T is a block of
the odd extension of g, and U g U.T one of the even extension.
"""

from typing import Any

import numpy as np

from dstar_core.ir.program import Instruction
from dstar_core.passes.spectral.decompositions import Decomposition, Editor, live
from dstar_core.passes.spectral.patterns import Product
from dstar_core.primitives.arrays import bind
from dstar_core.primitives.spectral import are_close, at_most, magnitude, reciprocal_gaps

CLOSE = 1e-4  # balances a second quotient's error eps / gap**2 against the limit's gap**2


def expand_product(editor: Editor, found: Decomposition, product: Product) -> Instruction:
    editor.recorder.site = product.result.site
    u, s, v, e = editor.expansion(found)
    n, start = s.shape[-1], s.copy()
    g = _weights(editor, found, product, start, {})
    seeds = {start.instruction: np.ones((*s.shape, 1))}
    slope = editor.slope(g.instruction, seeds)[..., 0]
    bend = editor.slope(slope.instruction, seeds)[..., 0]
    probe, idle = _probe(editor, found, product, s), np.zeros((n, n), bool)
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
        idle = np.roll(np.eye(2 * n, dtype=bool), n, 0) & (parity < 0)
    first, second = _differences(s, g, slope, bend, probe, idle)
    middle = g[..., None] * np.eye(s.shape[-1]) + first * e
    middle = middle + np.einsum("...imk,...im,...mk->...ik", second, e, e)
    return editor.recorder.lift(left @ middle @ right.mT).instruction


def _weights(
    editor: Editor,
    found: Decomposition,
    product: Product,
    s: Any,
    changes: dict[Instruction, Instruction],
) -> Any:
    """g at these values: the diagonal of the product when U and V are the identity."""
    shape = product.result.example.shape
    eye = editor.recorder.lift(np.broadcast_to(np.eye(shape[-1]), shape)).instruction
    changes = changes | dict.fromkeys(found.vectors, eye)
    changes |= dict.fromkeys(found.values, s.instruction)
    middle = editor.traced(editor.copied(product.steps, changes)[product.result])
    return np.sum(middle * editor.traced(eye), axis=-1)


def _probe(editor: Editor, found: Decomposition, product: Product, s: Any) -> Any:
    """g at equal values and other parameters: entries that agree follow the same formula."""
    rng, steps, changes = np.random.default_rng(0), set(product.steps), {}
    for each in product.steps:
        for arg in () if each in found.values + found.vectors else each.args:
            if arg not in steps and any(e.op == "input" for e in live([arg])):
                last = arg.example.shape[-2:]
                offsets = rng.uniform(0.01, 0.02, [n if n == s.shape[-1] else 1 for n in last])
                x = editor.traced(arg)
                changes[arg] = (x + offsets * _unit(x)).instruction
    level = s[..., :1] + np.zeros(s.shape)
    return _weights(editor, found, product, level + 1e-3 * _unit(level), changes)


def _unit(x: Any) -> Any:
    return np.where(at_most(magnitude(x), 1e-6), 1.0, x)


def _differences(x: Any, g: Any, slope: Any, bend: Any, probe: Any, idle: Any) -> tuple[Any, Any]:
    """The first and second divided differences of g."""

    def ends(y: Any) -> tuple[Any, Any]:
        return y[..., :, None], y[..., None, :]

    (xi, xk), (gi, gk), (di, dk), (bi, bk), (pi, pk) = map(ends, (x, g, slope, bend, probe))
    gap, own = xi - xk, np.eye(x.shape[-1], dtype=bool)
    # The trapezoidal rule with its end correction, whose error is of order gap**4.
    limit = (di + dk) / 2 - gap * (bi - bk) / 12
    size = (
        magnitude(gi)
        + magnitude(gk)
        + magnitude(limit) * (magnitude(xi) + 1.0)
        + magnitude(pi)
        + magnitude(pk)
    )
    # Near 0, as in exp(x) - 1, closeness is measured on the scale on which g varies.
    is_steady = at_most(magnitude(bi - bk), CLOSE * (magnitude(bi) + magnitude(bk)))
    size = size + np.where(is_steady, magnitude(bi), 0.0)
    is_steady = is_steady | at_most(magnitude(di - dk), CLOSE**2 * magnitude(di))
    is_close = are_close(x, x, CLOSE, 0.0) | (is_steady & at_most(magnitude(gap), 2 * CLOSE))
    is_smooth = at_most(magnitude(gi - gk - limit * gap), 1e-13 * size)
    is_alike = at_most(magnitude(pi - pk), 1e-12 * magnitude(pi))
    merged = own | (is_close & is_smooth & is_alike)
    inverse = reciprocal_gaps(x, x, merged | idle)
    first = np.where(merged, np.where(own, di, limit), (gi - gk) * inverse)

    # Any pair of the three values may be the outer one; take the widest.
    def triple(y: Any) -> tuple[Any, Any, Any]:
        return y[..., :, :, None], y[..., None, :, :], y[..., :, None, :]

    im, mk, ik = triple(bind("frozen", [first]))
    over_im, over_mk, over_ik = triple(inverse)
    a, b, c = triple(np.where(merged, -1.0, magnitude(gap)))
    second = np.where(
        at_most(a, c) & at_most(b, c),
        (im - mk) * over_ik,
        np.where(at_most(b, a), (ik - mk) * over_im, (im - ik) * over_mk),
    )
    mean = (bend[..., :, None, None] + bend[..., None, :, None] + bend[..., None, None, :]) / 6
    a, b, c = triple(merged)
    second = np.where(a & b & c, mean, second)
    a, b, c = triple(idle)
    return first, bind("frozen", [np.where(a | b | c, 0.0, second)])
