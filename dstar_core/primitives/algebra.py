"""Inverses, solutions, determinants and Cholesky's factor, of stacks of matrices.

The rules are those of Giles, "Collected matrix derivative results" (2008), and for Cholesky's
factor those of Murray, "Differentiation of the Cholesky decomposition" (2016).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from dstar_core.ir.primitive import Array, LinearMap, Primitive, Step, each_argument, is_traced
from dstar_core.ir.sizes import Shape, broadcast, is_open
from dstar_core.primitives import elimination
from dstar_core.primitives.leaves import eye, tri
from dstar_core.primitives.structure import full

LARGEST_BY_COFACTORS = 4
LARGE_MATRIX = 32  # the side from which plain matrices take quicker ways than traced ones
# Cofactors take n**4 entries, so a large matrix gets them only where it has no inverse at all.
SMALL_MATRIX, ILL_CONDITIONED, SINGULAR = 8, 1e4, 1e15


def _are_large(a: Array, t: Array) -> bool:
    """Whether they are plain numbers in one direction, and so many that BLAS pays."""
    are_plain = type(a) is np.ndarray and type(t) is np.ndarray and (a.ndim, t.ndim) == (2, 3)
    return are_plain and t.shape[-1] == 1 and max(a.shape) >= LARGE_MATRIX


def left(a: Array, t: Array) -> Array:
    """a @ t, for a tangent t."""
    if _are_large(a, t):
        return np.moveaxis(a @ np.moveaxis(t, -1, 0), 0, -1)
    return np.einsum("...ij,...jkz->...ikz", a, t)  # type: ignore[no-any-return]


def right(t: Array, a: Array) -> Array:
    """t @ a, for a tangent t."""
    if _are_large(a, t):
        return np.moveaxis(np.moveaxis(t, -1, 0) @ a, 0, -1)
    return np.einsum("...ijz,...jk->...ikz", t, a)  # type: ignore[no-any-return]


def flipped(a: Array) -> Array:
    return np.swapaxes(a, -1, -2)


def square_shape(shape: Shape) -> Shape:
    if len(shape) < 2 or shape[-1] != shape[-2]:
        raise ValueError(f"the shape {shape} is not that of square matrices")
    return shape


def _of_matrix(
    name: str, value: Callable[..., Array], shape: Any, jvp: LinearMap, vjp: LinearMap, **rest: Any
) -> Primitive:
    rest.setdefault("harmless", (0, lambda a: eye(a.shape[-1], a)))
    return Primitive(name, value, shape, each_argument(jvp), vjp, **rest)


INV = _of_matrix(
    "inv",
    np.linalg.inv,
    square_shape,
    lambda s, i, t: -left(s.result, right(t, s.result)),
    lambda s, i, c: -left(flipped(s.result), right(c, flipped(s.result))),
    scalar=elimination.inv,
    numpy="np.linalg.inv({})",
)


def _solution_shape(a: Shape, b: Shape) -> Shape:
    square_shape((square_shape(a)[-1], b[-2]))
    return broadcast(a[:-2], b[:-2]) + b[-2:]


def _solve(a: Array, b: Array) -> Array:
    """NumPy 1 would read a matrix b as a stack of vectors where a has one axis more."""
    return np.linalg.solve(a, b[None] if np.ndim(b) == np.ndim(a) - 1 else b)


def _solve_jvp(step: Step, position: int, t: Array) -> Array:
    """A X = B, so X' = inv(A) (B' - A' X)."""
    return left(INV(step.args[0]), t if position else -right(t, step.result))


def _solve_vjp(step: Step, position: int, c: Array) -> Array:
    if _are_large(a := step.args[0], c):
        solved = np.linalg.solve(a.T, c[..., 0])[..., None]
    else:
        solved = left(flipped(INV(a)), c)
    return solved if position else -right(solved, flipped(step.result))


SOLVE = _of_matrix(
    "solve",
    _solve,
    _solution_shape,
    _solve_jvp,
    _solve_vjp,
    scalar=elimination.solve,
    numpy="np.linalg.solve({}, {})",
)


def _determinant_slope(step: Step) -> Array:
    """Jacobi's formula: (log |det A|)' = trace(inv(A) A')."""
    a = step.args[0]
    if step.op is DET and not is_open(n := a.shape[-1]):
        # Generated code must hold at every matrix, and not only at the traced one.
        is_small = is_traced(a) and 0 < n <= LARGEST_BY_COFACTORS
        if is_small or _is_near_singular(getattr(a, "example", a)):
            return _cofactors(a)[..., None]
    slope = flipped(INV(a))
    return (slope * step.result[..., None, None] if step.op is DET else slope)[..., None]


def _is_near_singular(a: Array) -> bool:
    if not a.size or not np.isfinite(a).all():
        return False
    limit = ILL_CONDITIONED if a.shape[-1] <= SMALL_MATRIX else SINGULAR
    return bool(np.any(np.linalg.cond(a) > limit))


def _cofactors(a: Array) -> Array:
    """det(A) inv(A).T as a polynomial in A, which stays smooth where A is singular."""
    n = a.shape[-1]
    if n == 1:
        return full(a.shape, 1.0, a)
    if n == 2:
        return a[..., ::-1, ::-1] * np.array([[1.0, -1.0], [-1.0, 1.0]])  # type: ignore[no-any-return]
    if n == 3:
        return np.cross(np.roll(a, -1, -2), np.roll(a, -2, -2))
    others = np.nonzero(1 - np.eye(n))[1].reshape(n, n - 1)
    signs = (-1.0) ** np.arange(n)
    minors = a[..., others[:, None, :, None], others[None, :, None, :]]
    return np.outer(signs, signs) * DET(minors)


def _determinant(name: str, value: Callable[..., Array], **rest: Any) -> Primitive:
    return _of_matrix(
        name,
        value,
        lambda shape: square_shape(shape)[:-2],
        lambda s, i, t: np.sum(_determinant_slope(s) * t, axis=(-3, -2)),
        lambda s, i, c: _determinant_slope(s) * c[..., None, None, :],
        **rest,
    )


DET = _determinant(
    "det", np.linalg.det, scalar=elimination.det, numpy="np.linalg.det({})", harmless=None
)
LOGABSDET = _determinant(
    "logabsdet",
    lambda a: np.linalg.slogdet(a)[1],
    scalar=elimination.logabsdet,
    numpy="np.linalg.slogdet({})[1]",
)


def _lower_half(t: Array, like: Array) -> Array:
    """The lower triangle, with the diagonal halved."""
    n = t.shape[-2]
    return t * (tri(n, like) - eye(n, like) / 2)[..., None]


def _lower_inverse(a: Array) -> Array:
    """By halves: the inverse of [[A, 0], [B, C]] is [[A', 0], [-C' B A', C']]."""
    if len(a) <= LARGE_MATRIX:
        return np.linalg.inv(a)
    half, inverse = len(a) // 2, np.zeros_like(a)
    top = inverse[:half, :half] = _lower_inverse(a[:half, :half])
    bottom = inverse[half:, half:] = _lower_inverse(a[half:, half:])
    inverse[half:, :half] = -bottom @ a[half:, :half] @ top
    return inverse


def _cholesky_jvp(step: Step, position: int, t: Array) -> Array:
    """L' = L half(inv(L) A' inv(L).T), where only the lower triangle of A is read."""
    factor = step.result
    inverse, half = INV(factor), _lower_half(t, factor)
    whole = half + np.swapaxes(half, -2, -3)
    return left(factor, _lower_half(right(left(inverse, whole), flipped(inverse)), factor))


def _cholesky_vjp(step: Step, position: int, c: Array) -> Array:
    factor = step.result
    inverse = _lower_inverse(factor) if _are_large(factor, c) else INV(factor)
    whole = right(left(flipped(inverse), _lower_half(left(flipped(factor), c), factor)), inverse)
    return _lower_half(whole + np.swapaxes(whole, -2, -3), factor)


CHOLESKY = _of_matrix(
    "cholesky",
    np.linalg.cholesky,
    square_shape,
    _cholesky_jvp,
    _cholesky_vjp,
    scalar=elimination.cholesky,
    numpy="np.linalg.cholesky({})",
)
