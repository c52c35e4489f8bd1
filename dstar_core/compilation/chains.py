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
    return np.flatnonzero((places[:, 1] >= 0) & (places[:, 2:] < 0).all(axis=1))


class Jacobian:
    """Of some nodes by the unknowns. With local slopes L, it is (I + L + L L + ...) [I 0]'."""

    def __init__(self, places: Array, chosen: Array, columns: int) -> None:
        count = int(max(places.max(initial=0), chosen.max(initial=0), columns)) + 1
        edges = _are_slopes(places)
        edges = edges[np.argsort(places[edges, 0], kind="stable")]
        starts = np.searchsorted(places[edges, 0], np.arange(count + 1))
        rows = np.flatnonzero(chosen >= 0)
        nodes, self._roots = chosen[rows].astype(np.int64), len(rows)
        reached = [(rows, nodes)]
        # For each power of L, and each term of it: an entry of the last, a slope, and its own entry.
        self._powers: list[tuple[Array, Array, Array]] = []
        while (degrees := starts[nodes + 1] - starts[nodes]).any():
            parents = np.repeat(np.arange(len(nodes)), degrees)
            shifts = starts[nodes] - (np.cumsum(degrees) - degrees)
            taken = edges[np.arange(len(parents)) + shifts[parents]]
            keys, slots = np.unique(rows[parents] * count + places[taken, 1], return_inverse=True)
            rows, nodes = np.divmod(keys, count)
            self._powers.append((parents, taken, slots))
            reached.append((rows, nodes))
        rows, nodes = map(np.concatenate, zip(*reached, strict=True))
        self._ends = np.flatnonzero(nodes < columns)
        self._sums = _Sums.at(rows[self._ends], nodes[self._ends], (len(chosen), columns))

    def of(self, values: Array) -> Matrix:
        entries: list[Array] = [np.ones(self._roots)]
        for parents, taken, slots in self._powers:
            entries.append(np.bincount(slots, entries[-1][parents] * values[taken]))
        return self._sums.of(np.concatenate(entries)[self._ends])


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
