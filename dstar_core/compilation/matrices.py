"""Sparse matrices from the entries that compiled code lists."""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import numpy as np

from dstar_core.compilation import chains
from dstar_core.compilation.manifests import entries_of, places_of
from dstar_core.compilation.variants import Run
from dstar_core.errors import DstarError, UnsupportedError
from dstar_core.ir.primitive import Array

Matrix = Any  # of SciPy's, in compressed rows
MOST_ENTRIES = 2**31 - 2
_CHUNK = 1 << 22  # entries that are looked up at a time


def scipy_sparse() -> Any:
    try:
        from scipy import sparse
    except ImportError:
        raise DstarError("sparse and projected matrices need SciPy; install it") from None
    return sparse


@dataclass(frozen=True)
class _Direct:
    """Each listed entry adds to one place of the matrix, or to a spare one past its end."""

    slots: Array
    indices: Array
    indptr: Array
    ones: Array  # the places of results that are unknowns themselves


@dataclass(frozen=True)
class _Chained:
    count: int  # of the listed entries
    rule: chains.Jacobian | chains.Hessian


@dataclass(frozen=True)
class _Pattern:
    sizes: object
    read: list[Array]  # copies of all that decided it
    layout: _Direct | _Chained
    left_its_arrays: bool

    def holds_for(self, sizes: object, read: list[Array]) -> bool:
        return self.sizes == sizes and all(map(np.array_equal, read, self.read))


@singledispatch
def assembled(run: Run, order: int) -> Matrix:
    """The Jacobian or the Hessian. Its pattern is kept for as long as the indices stay the same."""
    columns = sum(each.size for each in run.variables)
    shape = (int(np.prod(run.output)) if order == 1 else columns, columns)
    read, pattern = run.read_by(places_of(order)), run.variant.patterns.get(order)
    if not (isinstance(pattern, _Pattern) and pattern.holds_for(run.sizes, read)):
        pattern = run.variant.patterns[order] = None  # its memory is needed for the next
        layout = _layout(run, order, shape)
        pattern = _Pattern(run.sizes, [each.copy() for each in read], layout, run.left_its_arrays)
        run.variant.patterns[order] = pattern
    assert isinstance(pattern, _Pattern)
    run.left_its_arrays |= pattern.left_its_arrays
    if isinstance(layout := pattern.layout, _Chained):
        values = np.zeros(layout.count)
        run.routine(entries_of(order), listing=(np.arange(len(values), dtype=np.int32), values))
        return layout.rule.of(values)
    data = np.zeros(len(layout.indices) + 1)
    run.routine(entries_of(order), listing=(layout.slots, data))
    data[layout.ones] += 1.0
    matrix = scipy_sparse().csr_matrix(
        (data[:-1], layout.indices.copy(), layout.indptr.copy()), shape
    )
    matrix.has_canonical_format = True
    return matrix


def _layout(run: Run, order: int, shape: tuple[int, int]) -> _Direct | _Chained:
    name, columns = places_of(order), shape[1]
    width = run.variant.manifest.entries[name].width
    (results,), count = run.routine(name)
    if max(count // width, results.max(initial=0), *shape) > MOST_ENTRIES:
        raise UnsupportedError(f"the matrix would be assembled from over {MOST_ENTRIES:,} entries")
    places, results = np.empty((count // width, width), np.int32), results.ravel()
    run.routine(name, listing=(places, None))
    if order == 2 and width == 2:
        return _direct(places[:, 0], places[:, 1], shape, np.zeros((2, 0), int))
    made = np.flatnonzero(results >= columns)
    rows = np.full(max(results.max(initial=0), places[:, 0].max(initial=0)) + 1, -1, np.int32)
    rows[results[made]] = made
    is_once = np.array_equal(rows[results[made]], made)
    if order == 2 or not is_once or places[:, 1].max(initial=-1) >= columns:
        scipy_sparse()
        rule = chains.Jacobian if order == 1 else chains.Hessian
        return _Chained(len(places), rule(places, results, columns))
    copied = np.flatnonzero((results >= 0) & (results < columns))
    return _direct(rows[places[:, 0]], places[:, 1], shape, np.array([copied, results[copied]]))


def _direct(rows: Array, columns: Array, shape: tuple[int, int], ones: Array) -> _Direct:
    """A row or a column of -1 marks an entry that has no place."""
    sparse = scipy_sparse()

    def chunks() -> list[tuple[slice, Array]]:
        parts = (slice(start, start + _CHUNK) for start in range(0, len(rows), _CHUNK))
        return [(part, (rows[part] >= 0) & (columns[part] >= 0)) for part in parts]

    def marked(at: tuple[Array, Array]) -> Matrix:
        return sparse.csr_matrix((np.ones(len(at[0]), bool), at), shape)

    parts = chunks()
    found = [marked((rows[p][kept], columns[p][kept])).tocoo() for p, kept in parts]
    pattern = marked(
        (
            np.concatenate([ones[0].astype(np.int32), *(each.row for each in found)]),
            np.concatenate([ones[1].astype(np.int32), *(each.col for each in found)]),
        )
    )
    pattern.sum_duplicates()
    pattern.data = np.arange(pattern.nnz, dtype=np.int32)

    def slots_of(row: Array, column: Array) -> Array:
        return np.asarray(pattern[row, column]).ravel() if len(row) else np.zeros(0, np.int32)

    slots = np.full(len(rows), pattern.nnz, np.int32)
    for part, kept in parts:
        slots[part][kept] = slots_of(rows[part][kept], columns[part][kept])
    return _Direct(slots, pattern.indices, pattern.indptr, slots_of(*ones))
