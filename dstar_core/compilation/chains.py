"""The chain rule among the nodes of a sparse matrix, planned once for each pattern."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_core.ir.primitive import Array

Matrix = Any  # of SciPy's, in compressed rows


@dataclass(frozen=True)
class _Sums:
    """The pattern of a matrix to whose entries some terms add."""

    slots: Array
    indices: Array
    indptr: Array
    shape: tuple[int, int]

    @staticmethod
    def at(rows: Array, columns: Array, shape: tuple[int, int]) -> "_Sums":
        width = max(shape[1], 1)
        keys, slots = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
        indptr = np.searchsorted(keys, np.arange(shape[0] + 1) * width)
        return _Sums(slots, (keys % width).astype(np.int32), indptr.astype(np.int32), shape)

    def of(self, terms: Array) -> Matrix:
        from scipy.sparse import csr_matrix

        data = np.bincount(self.slots, terms, len(self.indices)).astype(float, copy=False)
        return csr_matrix((data, self.indices.copy(), self.indptr.copy()), self.shape)


def _are_slopes(places: Array) -> Array:
    """The first derivatives. In a third column they have -2, and a value without a node has -1."""
    return np.flatnonzero((places[:, 1] >= 0) & (places[:, 2:] < -1).all(axis=1))


class _Graph:
    """The listed slopes, as edges from each node to those that it is computed from."""

    def __init__(self, places: Array, count: int) -> None:
        edges = _are_slopes(places)
        self._edges = edges[np.argsort(places[edges, 0], kind="stable")]
        self._starts = np.searchsorted(places[self._edges, 0], np.arange(count + 1))
        self.targets, self.count = places[:, 1], count

    def leaving(self, nodes: Array) -> tuple[Array, Array]:
        """For each edge of these nodes: the position of its node, and its place in the list."""
        degrees = self._starts[nodes + 1] - self._starts[nodes]
        owners = np.repeat(np.arange(len(nodes)), degrees)
        shifts = self._starts[nodes] - (np.cumsum(degrees) - degrees)
        return owners, self._edges[np.arange(len(owners)) + shifts[owners]]

    def depths(self, roots: Array) -> Array:
        """The longest path from the roots to each node."""
        depths, depth = np.zeros(self.count, np.int64), 0
        while len(roots := np.unique(self.targets[self.leaving(roots)[1]])):
            depths[roots] = depth = depth + 1
        return depths


class Jacobian:
    """Of some nodes by the unknowns: a reverse sweep for each, all made together.

    A term is the share of one row in one node. A level sums the terms of the nodes of one depth,
    and multiplies the sums by their slopes into new terms.
    """

    def __init__(self, places: Array, chosen: Array, columns: int) -> None:
        count = int(max(places.max(initial=0), chosen.max(initial=0), columns)) + 1
        graph, rows = _Graph(places, count), np.flatnonzero(chosen >= 0)
        depths = graph.depths(chosen[rows])
        waiting = np.array([np.arange(len(rows)), rows, chosen[rows]], np.int64)  # term, row, node
        self._roots = self._terms = len(rows)
        self._levels: list[tuple[Array, Array, Array, Array]] = []
        ends = []
        while True:
            ends.append(waiting[:, waiting[2] < columns])
            if not (waiting := waiting[:, waiting[2] >= columns]).size:
                break
            is_due = (own := depths[waiting[2]]) == own.min()
            terms, rows, nodes = waiting[:, is_due]
            keys, slots = np.unique(rows * count + nodes, return_inverse=True)
            owners, edges = graph.leaving(keys % count)
            self._levels.append((terms.copy(), slots, owners, edges))
            new = self._terms + np.arange(len(edges)), keys[owners] // count, graph.targets[edges]
            waiting, self._terms = np.hstack([waiting[:, ~is_due], new]), self._terms + len(edges)
        terms, rows, nodes = np.hstack(ends)
        self._ends, self._sums = terms.copy(), _Sums.at(rows, nodes, (len(chosen), columns))

    def of(self, values: Array) -> Matrix:
        terms, end = np.ones(self._terms), self._roots
        for summed, slots, owners, edges in self._levels:
            start, end = end, end + len(edges)
            terms[start:end] = np.bincount(slots, terms[summed])[owners] * values[edges]
        return self._sums.of(terms[self._ends])


class Hessian:
    """Z' W Z, where Z is the Jacobian of the nodes, and W has local Hessians times adjoints."""

    def __init__(self, places: Array, results: Array, columns: int) -> None:
        count = int(max(places.max(initial=0), results.max(initial=0))) + 1
        self._seed = np.zeros(count)
        self._seed[results[results >= 0]] = 1.0
        self._first = _are_slopes(places)
        every, (users, used) = np.arange(count), places[self._first, :2].T
        self._system = _Sums.at(np.r_[every, used], np.r_[every, users], (count, count))
        self._second = np.flatnonzero((places[:, 1:] >= 0).all(axis=1))
        self._owners = places[self._second, 0]
        used, pairs = np.unique(places[self._second, 1:], return_inverse=True)
        self._middle = _Sums.at(*pairs.reshape(-1, 2).T, (len(used), len(used)))  # type: ignore[call-arg]
        self._outer = Jacobian(places, used, columns)

    def of(self, values: Array) -> Matrix:
        from scipy.sparse.linalg import spsolve_triangular

        system = self._system.of(np.r_[np.ones(len(self._seed)), -values[self._first]])  # I - L'
        adjoints = spsolve_triangular(system, self._seed, lower=False)[self._owners]
        middle = self._middle.of(adjoints * np.where(adjoints != 0, values[self._second], 0.0))
        outer = self._outer.of(values)
        middle.eliminate_zeros()
        outer.eliminate_zeros()
        matrix = (outer.T @ middle @ outer).tocsr()
        matrix.sum_duplicates()
        return matrix
