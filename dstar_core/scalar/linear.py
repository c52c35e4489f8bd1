"""Linear algebra and reductions on object arrays of nodes.

Small matrices go by cofactors. Larger ones go by elimination, where each exchange of rows is a
`where`, so that the code pivots on the numbers that it is given.
"""

from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.scalar.nodes import Graph, Node, is_test

LARGEST_BY_COFACTORS = 3
LARGEST_MATRIX = 8


def _max(graph: Graph, x: Any, axes: tuple[int, ...]) -> Any:
    moved = np.moveaxis(x, axes, range(-len(axes), 0))
    result = np.empty(moved.shape[: x.ndim - len(axes)], object)
    for index in np.ndindex(result.shape):
        result[index] = reduce(partial(graph.apply, "maximum"), moved[(*index, ...)].flat)
    return result


def _to_bool(graph: Graph, x: Any, dtype: Any) -> Any:
    return np.frompyfunc(lambda e: e if is_test(e) else graph.apply("not_equal", e, 0.0), 1, 1)(x)


def _by_minors(graph: Graph, a: Any) -> Node:
    """Laplace's expansion: a polynomial, so it is smooth where the matrix is singular."""

    @cache
    def minor(columns: tuple[int, ...]) -> Node:
        row = a[len(a) - len(columns)] if columns else ()
        terms = (
            graph.signed(row[j] * minor(columns[:k] + columns[k + 1 :]), k % 2 == 1)
            for k, j in enumerate(columns)
        )
        return reduce(graph.add, terms) if columns else graph.one

    return minor(tuple(range(len(a))))


def _largest_first(graph: Graph, rows: Any, sizes: list[Node]) -> tuple[Any, Node]:
    """The rows with that of the largest size on top, and the sign of the permutation."""
    rows, largest, sign = rows.copy(), sizes[0], graph.one
    for i, size in enumerate(sizes[1:], 1):
        if size is graph.zero:
            continue
        swap = graph.apply("greater", size, largest)
        rows[[0, i]] = graph.broadcast("where", swap, rows[[i, 0]], rows[[0, i]])
        largest = graph.apply("where", swap, size, largest)
        sign = graph.apply("where", swap, -sign, sign)
    return rows, sign


def _complement(graph: Graph, rows: Any, pivot: Node) -> Any:
    """Schur's complement of the first entry."""
    factors = graph.broadcast("divide", rows[1:, :1], pivot)
    return rows[1:, 1:] - factors * rows[:1, 1:]


def _triangular(graph: Graph, rows: Any) -> list[Any]:
    """The rows of U, each from its diagonal on. No pivot is 0 unless the matrix is singular."""
    upper = []
    while len(rows):
        rows, _ = _largest_first(graph, rows, [abs(each) for each in rows[:, 0]])
        upper.append(rows[0])
        rows = _complement(graph, rows, rows[0, 0])
    return upper


def _det(graph: Graph, a: Any) -> Node:
    """With complete pivoting, a pivot is 0 only where all that remains is 0.

    The last 2 by 2 block is not divided. So a pivot of 0 means a rank of n - 3 or less, where the
    determinant and its first two derivatives vanish, as they do here.
    """
    if len(a) <= LARGEST_BY_COFACTORS + 1:
        return _by_minors(graph, a)
    product = graph.one
    while len(a) > 2:
        sizes = _max(graph, graph.broadcast("absolute", a), (1,))
        a, row_sign = _largest_first(graph, a, list(sizes))
        columns, column_sign = _largest_first(graph, a.T, [abs(each) for each in a[0]])
        pivot = columns[0, 0]
        product = product * (row_sign * column_sign * pivot)
        divisor = graph.apply("where", graph.apply("equal", pivot, 0.0), 1.0, pivot)
        a = _complement(graph, columns.T, divisor)
    return graph.multiply(product, _by_minors(graph, a))


def _logabsdet(graph: Graph, a: Any) -> Node:
    is_small = len(a) <= LARGEST_BY_COFACTORS
    factors = [_by_minors(graph, a)] if is_small else [row[0] for row in _triangular(graph, a)]
    return reduce(graph.add, (graph.apply("log", abs(each)) for each in factors))


def _solve(graph: Graph, a: Any, b: Any) -> Any:
    n = len(a)
    if not b.size:
        return b
    if n <= LARGEST_BY_COFACTORS:
        adjugate = np.empty((n, n), object)
        for i, j in np.ndindex(n, n):
            minor = _by_minors(graph, np.delete(np.delete(a, i, 0), j, 1))
            adjugate[j, i] = graph.signed(minor, (i + j) % 2 == 1)
        return graph.broadcast("divide", adjugate @ b, _by_minors(graph, a))
    x = np.empty(b.shape, object)
    for i, row in reversed(list(enumerate(_triangular(graph, np.hstack([a, b]))))):
        known = (row[1 : n - i, None] * x[i + 1 :]).sum(0, initial=graph.zero)
        x[i] = graph.broadcast("divide", row[n - i :] - known, row[0])
    return x


def _inv(graph: Graph, a: Any) -> Any:
    return _solve(graph, a, np.frompyfunc(graph.constant, 1, 1)(np.eye(len(a))))


def _cholesky(graph: Graph, a: Any) -> Any:
    """Only the lower triangle is read, as in NumPy."""
    lower = np.full(a.shape, graph.zero, object)
    for i, j in zip(*np.tril_indices(len(a)), strict=True):
        rest = a[i, j] - sum(lower[i, :j] * lower[j, :j], graph.zero)
        lower[i, j] = graph.apply("sqrt", rest) if i == j else rest / lower[j, j]
    return lower


def _batched(name: str, rule: Callable[..., Any], gives_matrix: bool) -> Callable[..., Any]:
    """The rule for one matrix, over any leading axes."""

    def lowering(graph: Graph, *arrays: Any) -> Any:
        if (n := arrays[0].shape[-1]) > LARGEST_MATRIX:
            raise UnsupportedError(
                f"`{name}` of a {n} by {n} matrix is too large for scalar code, whose limit is "
                f"{LARGEST_MATRIX} by {LARGEST_MATRIX}; use the `python` target with `unroll=False`"
            )
        batch = np.broadcast_shapes(*(x.shape[:-2] for x in arrays))
        spread = [np.broadcast_to(x, batch + x.shape[-2:]) for x in arrays]
        result = np.empty(spread[-1].shape if gives_matrix else batch, object)
        for index in np.ndindex(batch):
            result[index] = rule(graph, *(x[index] for x in spread))
        return result

    return lowering


# Each takes the graph, then the arrays, then the operation's parameters.
LOWERINGS: dict[str, Callable[..., Any]] = {
    "max": _max,
    "astype": _to_bool,  # other types need no rule
    "inv": _batched("inv", _inv, gives_matrix=True),
    "solve": _batched("solve", _solve, gives_matrix=True),
    "cholesky": _batched("cholesky", _cholesky, gives_matrix=True),
    "det": _batched("det", _det, gives_matrix=False),
    "logabsdet": _batched("slogdet", _logabsdet, gives_matrix=False),
}
