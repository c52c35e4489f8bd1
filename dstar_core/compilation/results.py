"""Each kind of derivative, from the routines of a library."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dstar_core.compilation import manifests
from dstar_core.compilation.calls import Task
from dstar_core.compilation.matrices import Matrix, assembled, scipy_sparse
from dstar_core.compilation.variants import Run
from dstar_core.ir.primitive import Array

Blocks = Sequence[Array]  # one for each variable


def results_of(task: Task, run: Run) -> Any:
    derivatives = Derivatives(task, run)
    results = [derivatives.of(kind) for kind in task.kinds]
    return results[0] if task.bare else tuple(results)


class Derivatives:
    def __init__(self, task: Task, run: Run) -> None:
        self.task, self.run = task, run
        self.shapes = [each.shape for each in run.variables]

    def of(self, kind: str) -> Any:
        result = getattr(self, f"_{'jacobian' if kind == 'gradient' else kind}")()
        if isinstance(result, list):
            return tuple(each[()] for each in result) if result[1:] else result[0][()]
        return result[()] if isinstance(result, np.ndarray) else result

    @cached_property
    def _swept(self) -> list[Array]:
        """Of a scalar function: any value, and then the gradients."""
        return list(self.run.routine(manifests.REVERSE)[0])

    def _value(self) -> Array:
        has_own = self.run.has(manifests.VALUE)
        return self.run.routine(manifests.VALUE)[0][0] if has_own else self._swept[0]

    def _directions(self, is_weights: bool) -> Blocks:
        given = self.run.call.directions
        is_first = next(kind for kind in self.task.kinds if kind.endswith("p")) == "vjp"
        if is_weights:
            found, shapes = given[:1] if is_first else given[-1:], [self.run.output]
        else:
            found, shapes = given[is_first:][: len(self.task.wrt)], self.shapes
        if [each.shape for each in found] != shapes:
            wanted = " and ".join(map(str, shapes))
            raise ValueError(f"the direction of the product must have the shape {wanted}")
        return found

    def _forward(self, name: str, tangents: Blocks, seed: Array | None = None) -> list[Array]:
        extra = {manifests.direction_label(k): each for k, each in enumerate(tangents)}
        return list(
            self.run.routine(name, extra | ({} if seed is None else {manifests.SEED: seed}))[0]
        )

    def _jvp(self) -> Array:
        return self._forward(manifests.FORWARD, self._directions(False))[0]

    def _pulled(self, weights: Array) -> list[Array]:
        if not self.run.output:
            return [np.asarray(weights * each) for each in self._swept[-len(self.shapes) :]]
        return self._forward(manifests.REVERSE, (), weights)

    def _vjp(self) -> list[Array]:
        return self._pulled(self._directions(True)[0])

    def _curved(self, tangents: Blocks) -> Array:
        """The product of the Hessian with the tangents: a row for each entry of the value."""
        seeds = (each[0] for each in _units([self.run.output]))
        rows = [_flat(self._forward(manifests.SECOND, tangents, seed)) for seed in seeds]
        return np.reshape(rows, (len(rows), self._columns))

    def _hvp(self) -> list[Array]:
        return self._blocks(self._curved(self._directions(False)))

    @property
    def _columns(self) -> int:
        return sum(map(math.prod, self.shapes))

    def _blocks(self, matrix: Array) -> list[Array]:
        parts = np.split(matrix, np.cumsum([math.prod(each) for each in self.shapes])[:-1], axis=1)
        pairs = zip(parts, self.shapes, strict=True)
        return [np.array(part, order="C").reshape(self.run.output + shape) for part, shape in pairs]

    def _jacobian(self) -> list[Array] | Matrix:
        run, rows, columns = self.run, math.prod(self.run.output), self._columns
        if not run.output:
            return self._swept[-len(self.shapes) :]
        if run.has(manifests.entries_of(1)):
            return assembled(run, 1)
        if rows < columns:
            lines = (_flat(self._pulled(each[0])) for each in _units([run.output]))
            matrix = self._stacked(lines, (rows, columns))
        else:
            lines = (_flat(self._forward(manifests.FORWARD, each)) for each in _units(self.shapes))
            matrix = self._stacked(lines, (columns, rows)).T
        return matrix.tocsr() if self.task.sparse else self._blocks(matrix)

    def _hessian(self) -> Array | Matrix:
        run, columns = self.run, self._columns
        if run.has(manifests.entries_of(2)):
            matrix = assembled(run, 2)
            matrix = matrix if self.task.sparse else matrix.toarray()
        else:
            lines = (self._curved(each).ravel() for each in _units(self.shapes))
            matrix = self._stacked(lines, (columns, math.prod(run.output) * columns)).T
        if self.task.sparse:
            return matrix.tocsr()
        own = (columns,) if self.shapes[1:] else self.shapes[0]
        return np.ascontiguousarray(matrix).reshape(run.output + own * 2)

    def _stacked(self, lines: Iterator[Array], shape: tuple[int, int]) -> Any:
        """One product for each row. A sparse matrix never holds its zeros."""
        if not self.task.sparse:
            matrix = np.empty(shape)
            for row, line in zip(matrix, lines, strict=True):
                row[:] = line
            return matrix
        kept = [(at := np.flatnonzero(line), line[at]) for line in lines]
        indptr = np.cumsum([0, *(len(at) for at, _ in kept)])
        indices, data = (np.concatenate([np.zeros(0, int), *(e[k] for e in kept)]) for k in (0, 1))
        return scipy_sparse().csr_matrix((data.astype(float), indices, indptr), shape)


def _flat(blocks: Blocks) -> Array:
    return np.concatenate([each.ravel() for each in blocks])


def _units(shapes: Sequence[tuple[int, ...]]) -> Iterator[Blocks]:
    """Blocks of zeros with a 1 in each place in turn."""
    blocks = [np.zeros(shape) for shape in shapes]
    for block in blocks:
        for place in range(block.size):
            block.flat[place] = 1.0
            yield blocks
            block.flat[place] = 0.0
