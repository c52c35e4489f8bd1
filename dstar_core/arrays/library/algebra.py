"""Products and linear algebra. Every product is an `einsum` with explicit, distinct subscripts."""

from collections.abc import Sequence
from functools import reduce
from string import ascii_letters as LETTERS

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.creation import eye
from dstar_core.arrays.library.grids import arange
from dstar_core.arrays.library.operands import array
from dstar_core.arrays.library.registry import numpy_functions, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced, examples
from dstar_core.ir.primitive import Array
from dstar_core.primitives.reductions import lengths_of

LARGEST_UNSCALED = 8  # rows of a matrix whose determinant is taken not to underflow


@traces(np.einsum)
def _einsum(r: Recorder, subscripts: object, *operands: object, optimize: object = False) -> Traced:
    if not isinstance(subscripts, str):
        raise r.refusal("`einsum` is supported with a string of subscripts only")
    arrays = [r.lift(operand) for operand in operands]
    terms, output = _spelt_out(subscripts.replace(" ", ""), [x.ndim for x in arrays])
    sizes = lengths_of(terms, [x.shape for x in arrays])
    for i, (term, x) in enumerate(zip(terms, arrays, strict=True)):
        shape = tuple(sizes[letter] for letter in term)
        if x.shape != shape:
            x = r.record(ops.BROADCAST_TO, (x,), shape)
        terms[i] = "".join(dict.fromkeys(term))
        if terms[i] != term:  # a repeated letter takes a diagonal
            grid = {
                letter: arange(r, sizes[letter]).reshape((-1,) + (1,) * (len(terms[i]) - 1 - axis))
                for axis, letter in enumerate(terms[i])
            }
            x = x.view(ops.GETITEM, r.index_from(tuple(map(grid.get, term))), always=True)
        arrays[i] = x
    if len(arrays) == 1 and sorted(terms[0]) == sorted(output):  # NumPy gives a view
        return arrays[0].transpose([terms[0].index(letter) for letter in output])
    return r.record(ops.EINSUM, arrays, ",".join(terms) + "->" + output)


def _spelt_out(subscripts: str, ranks: list[int]) -> tuple[list[str], str]:
    """The subscripts of each operand and of the result, with letters for any `...`."""
    left, arrow, output = subscripts.partition("->")
    terms = left.split(",")
    hidden = [rank - len(term.replace("...", "")) for term, rank in zip(terms, ranks, strict=True)]
    spare = "".join(letter for letter in LETTERS if letter not in subscripts)[: max(hidden)]
    if not arrow:
        output = "..." + "".join(sorted(c for c in left if c.isalpha() and left.count(c) == 1))
    terms = [t.replace("...", spare[len(spare) - n :]) for t, n in zip(terms, hidden, strict=True)]
    return terms, output.replace("...", spare)


@traces(np.matmul)
def _matmul(r: Recorder, a: object, b: object) -> Traced:
    a, b = r.lift(a), r.lift(b)
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[-2 if b.ndim > 1 else 0]:
        np.matmul(a.example, b.example)  # raises NumPy's own error
    row, column = "i" * (a.ndim > 1), "k" * (b.ndim > 1)
    return _einsum(r, f"...{row}j,...j{column}->...{row}{column}", a, b)


@traces(np.tensordot)
def _tensordot(
    r: Recorder, a: object, b: object, axes: int | Sequence[int | Sequence[int]] = 2
) -> Traced:
    a, b = r.lift(a), r.lift(b)
    left, right = LETTERS[: a.ndim], list(LETTERS[a.ndim : a.ndim + b.ndim])
    pairs = (range(-axes, 0), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    for i, j in zip(*pairs, strict=True):
        right[j] = left[i]
    both = left + "".join(right)
    kept = "".join(letter for letter in both if both.count(letter) == 1)
    return _einsum(r, f"{left},{''.join(right)}->{kept}", a, b)


@traces(np.dot)
def _dot(r: Recorder, a: object, b: object) -> Traced:
    a, b = r.lift(a), r.lift(b)
    return _tensordot(r, a, b, (-1, -min(2, b.ndim))) if a.ndim and b.ndim else a * b


@traces(np.inner)
def _inner(r: Recorder, a: object, b: object) -> Traced:
    a, b = r.lift(a), r.lift(b)
    return _tensordot(r, a, b, (-1, -1)) if a.ndim and b.ndim else a * b


traces(np.vdot)(lambda r, a, b: r.lift(a).reshape(-1) @ r.lift(b).reshape(-1))
traces(np.outer)(lambda r, a, b: r.lift(a).reshape(-1, 1) * r.lift(b).reshape(-1))
traces(np.linalg.multi_dot)(lambda r, arrays: reduce(lambda a, b: _dot(r, a, b), arrays))


@traces(*numpy_functions("vecdot"))
def _vecdot(r: Recorder, a: object, b: object, *, axis: int = -1) -> Traced:
    u, v = (np.moveaxis(array(r, x), axis, -1) for x in (a, b))
    return _matmul(r, u[..., None, :], v[..., None])[..., 0, 0][()]


traces(*numpy_functions("matvec"))(lambda r, a, x: _matmul(r, a, r.lift(x)[..., None])[..., 0])
traces(*numpy_functions("vecmat"))(
    lambda r, x, a: _matmul(r, r.lift(x)[..., None, :], a)[..., 0, :]
)


@traces(np.kron)
def _kron(r: Recorder, a: object, b: object) -> Traced:
    a, b = r.lift(a), r.lift(b)
    rank = max(a.ndim, b.ndim)
    outer, inner = ((1,) * (rank - x.ndim) + x.shape for x in (a, b))
    product = a.reshape([n for m in outer for n in (m, 1)]) * b.reshape(
        [n for m in inner for n in (1, m)]
    )
    return product.reshape([m * n for m, n in zip(outer, inner, strict=True)])


@traces(np.cross)
def _cross(r: Recorder, a: object, b: object, *, axis: int = -1) -> Array:
    u, v = (np.moveaxis(array(r, x), axis, -1) for x in (a, b))

    def component(i: int, j: int) -> Array:
        return array(r, np.subtract(u[..., i] * v[..., j], u[..., j] * v[..., i]))

    if u.shape[-1] == v.shape[-1] == 2:
        return component(0, 1)
    if not u.shape[-1] == v.shape[-1] == 3:
        raise ValueError("incompatible dimensions for cross product")
    return np.stack([component(1, 2), component(2, 0), component(0, 1)], axis)


@traces(np.linalg.norm)
def _norm(
    r: Recorder,
    x: object,
    ord: float | str | None = None,
    axis: int | tuple[int, ...] | None = None,
    keepdims: bool = False,
) -> object:
    a = array(r, x)
    of_vectors = a.ndim == 1 or (axis is not None and np.size(axis) == 1)
    if ord is None or ord == "fro" or (of_vectors and ord == 2):
        return np.sqrt(np.sum(a * a, axis, keepdims=keepdims))
    if not of_vectors and a.ndim == 2 and axis is None and not keepdims:
        return _matrix_norm(a, ord)
    if not of_vectors or isinstance(ord, str) or ord == 0:
        raise r.unsupported(f"this `norm` of order {ord}")
    if np.isinf(ord):
        return (np.max if ord > 0 else np.min)(abs(a), axis, keepdims=keepdims)
    return np.sum(abs(a) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def _matrix_norm(a: Array, order: float | str) -> object:
    if order in ("nuc", 2, -2):
        values = np.linalg.svd(a, compute_uv=False)
        return np.sum(values) if order == "nuc" else values[0 if order == 2 else -1]
    if isinstance(order, str) or abs(order) not in (1, np.inf):
        raise ValueError("Invalid norm order for matrices.")
    return (np.max if order > 0 else np.min)(np.sum(abs(a), int(np.isinf(order))))


traces(np.linalg.inv)(lambda r, a: r.record(ops.INV, (a,)))
traces(np.linalg.det)(lambda r, a: r.record(ops.DET, (a,)))
traces(np.linalg.cholesky)(lambda r, a: r.record(ops.CHOLESKY, (a,)))


@traces(np.linalg.solve)
def _solve(r: Recorder, a: object, b: object) -> Traced:
    b = r.lift(b)
    return r.record(ops.SOLVE, (a, b)) if b.ndim > 1 else _solve(r, a, b[:, None])[..., 0]


@traces(np.linalg.slogdet)
def _slogdet(r: Recorder, a: object) -> object:
    result = type(np.linalg.slogdet(examples(a)))
    x = array(r, a)
    logarithm = ops.LOGABSDET(x)
    if examples(x.shape[-1]) > LARGEST_UNSCALED:  # scaled to |det| = 1, lest the sign be 0
        finite = np.where(np.isfinite(logarithm), logarithm, 0.0)
        x = x * np.exp(-finite / x.shape[-1])[..., None, None]
    return result(np.sign(np.linalg.det(x)), logarithm)


@traces(np.linalg.matrix_power)
def _matrix_power(r: Recorder, a: object, n: int) -> Array:
    base = np.linalg.inv(array(r, a)) if n < 0 else array(r, a)
    if not n:
        return np.broadcast_to(array(r, eye(r, base.shape[-1])), base.shape).copy()
    return reduce(np.matmul, [base] * (abs(n) - 1), base.copy())
