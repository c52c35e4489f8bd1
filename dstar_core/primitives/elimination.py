"""The scalar forms of linear algebra, on arrays of expressions.

Small matrices go by cofactors. Larger ones go by Gaussian elimination, where each exchange of rows
is a select, so that the code pivots on the numbers that it is given.
"""

from collections.abc import Callable
from functools import cache, reduce
from operator import add

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array, Scalars
from dstar_core.primitives.elementary import LOG, SQRT
from dstar_core.primitives.piecewise import EQUAL, GREATER, MAXIMUM, WHERE

LARGEST_BY_COFACTORS = 3
LARGEST_MATRIX = 8


def _by_minors(scalars: Scalars, a: Array) -> Array:
    """Laplace's expansion: a polynomial, so it is smooth where the matrix is singular."""

    @cache
    def minor(columns: tuple[int, ...]) -> Array:
        row = a[len(a) - len(columns)] if columns else ()
        terms = (
            (-1) ** k * (row[j] * minor(columns[:k] + columns[k + 1 :]))
            for k, j in enumerate(columns)
        )
        return reduce(add, terms) if columns else scalars.one  # type: ignore[no-any-return]

    return minor(tuple(range(len(a))))


def _largest_first(scalars: Scalars, rows: Array, sizes: list[Array]) -> tuple[Array, Array]:
    """The rows with that of the largest size on top, and the sign of the permutation."""
    rows, largest, sign = rows.copy(), sizes[0], scalars.one
    for i, size in enumerate(sizes[1:], 1):
        if size is scalars.zero:
            continue
        swap = GREATER(size, largest)
        rows[[0, i]] = WHERE(swap, rows[[i, 0]], rows[[0, i]])
        largest, sign = WHERE(swap, size, largest), WHERE(swap, -sign, sign)
    return rows, sign


def _complement(rows: Array, pivot: Array) -> Array:
    """Schur's complement of the first entry."""
    return rows[1:, 1:] - rows[1:, :1] / pivot * rows[:1, 1:]


def _triangular(scalars: Scalars, rows: Array) -> list[Array]:
    """The rows of U, each from its diagonal on. No pivot is 0 unless the matrix is singular."""
    upper = []
    while len(rows):
        rows, _ = _largest_first(scalars, rows, [abs(each) for each in rows[:, 0]])
        upper.append(rows[0])
        rows = _complement(rows, rows[0, 0])
    return upper


def _det(scalars: Scalars, a: Array) -> Array:
    """With complete pivoting, a pivot is 0 only where all that remains is 0.

    The last 2 by 2 block is not divided. So a pivot of 0 means a rank of n - 3 or less, where the
    determinant and its first two derivatives vanish, as they do here.
    """
    if len(a) <= LARGEST_BY_COFACTORS + 1:
        return _by_minors(scalars, a)
    product: Array = scalars.one
    while len(a) > 2:
        a, row_sign = _largest_first(scalars, a, [reduce(MAXIMUM, row) for row in abs(a)])
        columns, column_sign = _largest_first(scalars, a.T, [abs(each) for each in a[0]])
        pivot = columns[0, 0]
        product = product * (row_sign * column_sign * pivot)
        a = _complement(columns.T, WHERE(EQUAL(pivot, 0.0), 1.0, pivot))
    return product * _by_minors(scalars, a)


def _logabsdet(scalars: Scalars, a: Array) -> Array:
    is_small = len(a) <= LARGEST_BY_COFACTORS
    factors = [_by_minors(scalars, a)] if is_small else [r[0] for r in _triangular(scalars, a)]
    return reduce(add, (LOG(abs(each)) for each in factors))


def _solve(scalars: Scalars, a: Array, b: Array) -> Array:
    n = len(a)
    if not b.size:
        return b
    if n <= LARGEST_BY_COFACTORS:
        adjugate = np.empty((n, n), object)
        for i, j in np.ndindex(n, n):
            minor = _by_minors(scalars, np.delete(np.delete(a, i, 0), j, 1))
            adjugate[j, i] = (-1) ** (i + j) * minor
        return adjugate @ b / _by_minors(scalars, a)  # type: ignore[no-any-return]
    x = np.empty(b.shape, object)
    for i, row in reversed(list(enumerate(_triangular(scalars, np.hstack([a, b]))))):
        known = (row[1 : n - i, None] * x[i + 1 :]).sum(0, initial=scalars.zero)
        x[i] = (row[n - i :] - known) / row[0]
    return x


def _cholesky(scalars: Scalars, a: Array) -> Array:
    """Only the lower triangle is read, as in NumPy."""
    lower = np.full(a.shape, scalars.zero, object)
    for i, j in zip(*np.tril_indices(len(a)), strict=True):
        rest = a[i, j] - sum(lower[i, :j] * lower[j, :j], scalars.zero)
        lower[i, j] = SQRT(rest) if i == j else rest / lower[j, j]
    return lower


def _batched(name: str, rule: Callable[..., Array], gives_matrix: bool) -> Callable[..., Array]:
    """The rule for one matrix, over any leading axes."""

    def form(scalars: Scalars, *arrays: Array) -> Array:
        if (n := arrays[0].shape[-1]) > LARGEST_MATRIX:
            raise UnsupportedError(
                f"`{name}` of a {n} by {n} matrix is too large for scalar code, whose limit is "
                f"{LARGEST_MATRIX} by {LARGEST_MATRIX}; use the `python` target with `unroll=False`"
            )
        batch = np.broadcast_shapes(*(x.shape[:-2] for x in arrays))
        spread = [np.broadcast_to(x, batch + x.shape[-2:]) for x in arrays]
        result = np.empty(spread[-1].shape if gives_matrix else batch, object)
        for index in np.ndindex(batch):
            result[index] = rule(scalars, *(x[index] for x in spread))
        return result

    return form


inv = _batched("inv", lambda s, a: _solve(s, a, s.constants(np.eye(len(a)))), gives_matrix=True)
solve = _batched("solve", _solve, gives_matrix=True)
cholesky = _batched("cholesky", _cholesky, gives_matrix=True)
det = _batched("det", _det, gives_matrix=False)
logabsdet = _batched("slogdet", _logabsdet, gives_matrix=False)
