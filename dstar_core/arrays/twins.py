"""Plain arrays into which traced values have been stored. A traced twin stands for each."""

from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.aliases import Aliases, owner_of
from dstar_core.arrays.complexes import Complex, lifted
from dstar_core.arrays.traced import Tape, Traced
from dstar_core.ir.indices import Index
from dstar_core.ir.primitive import Array


class Twins:
    def __init__(self, tape: Tape, aliases: Aliases) -> None:
        self._tape, self._aliases = tape, aliases
        self.young: dict[int, Array] = {}  # plain arrays that were made within a branch or a loop
        self.read_only: dict[int, Traced] = {}
        self._pairs: dict[int, tuple[Array, Traced | Complex]] = {}

    def writable(self, array: object) -> Traced:
        """The twin of a plain array, which stands for it and its views from now on."""
        if isinstance(array, np.ndarray) and id(owner := owner_of(array)) not in self._pairs:
            whole = lifted(self._tape, np.zeros(owner.shape) if owner.dtype == object else owner)
            for twin in (whole.real, whole.imag) if isinstance(whole, Complex) else (whole,):
                twin.since, twin.is_array = twin.since if id(owner) in self.young else -1, True
                self._aliases.twins[id(twin)] = id(owner)
            self._pairs[id(owner)] = owner, whole
        return lifted(self._tape, array)  # type: ignore[return-value]

    def borrowed(self, table: object) -> Traced | Complex:
        """A plain array or list to read from. A store through a view of it would be lost."""
        whole = lifted(self._tape, table)
        return (
            whole if isinstance(self.current(table), Traced | Complex) else self.unchangeable(whole)
        )

    def unchangeable(self, copy: Traced | Complex) -> Traced | Complex:
        parts = (copy.real, copy.imag) if isinstance(copy, Complex) else (copy,)
        self.read_only |= {id(part): part for part in parts}
        return copy

    def current(self, value: Any) -> Any:
        """The value itself, or its twin if it has one."""
        if not self._pairs or type(value) is not np.ndarray:
            return value
        if (pair := self._pairs.get(id(owner_of(value)))) is None:
            return value
        owner, twin = pair
        if value is owner:
            return twin
        if value.dtype.kind == "c" and isinstance(twin, Complex):
            return Complex(self.current(value.real), self.current(value.imag))
        if isinstance(twin, Complex):
            offsets = (_addresses(value) - owner.ctypes.data) % owner.itemsize
            if offsets.any() and not offsets.all():
                raise self._tape.unsupported("a view of a complex array as a real one")
            owner, twin = (owner.imag, twin.imag) if offsets.any() else (owner.real, twin.real)
        elif value.dtype.kind == "c":
            raise self._tape.unsupported("a view of a real array as a complex one")
        addresses = _addresses(owner).ravel()
        order = np.argsort(addresses)
        places = order[np.searchsorted(addresses, _addresses(value), sorter=order)]
        index = _as_slices(np.unravel_index(places, owner.shape))
        return twin.view(ops.GETITEM, index if value.ndim else (*index, ...), always=True)


def _as_slices(grids: tuple[Array, ...]) -> Index:
    """An index of arrays as one of slices and numbers, where that selects the same."""
    if not grids[0].size:
        return grids
    parts, shape = [], grids[0].shape
    for grid in grids:
        first, last = int(grid.flat[0]), int(grid.flat[-1])
        parts.append(first if first == last else slice(first, last + 1))
    extent = tuple(grid.max() + 1 for grid in grids)
    chosen = [each[tuple(parts)] for each in np.broadcast_arrays(*np.indices(extent, sparse=True))]
    is_same = chosen[0].shape == shape and all(map(np.array_equal, chosen, grids))
    return tuple(parts) if is_same else grids


def _addresses(array: Array) -> Array:
    """Where each entry lies in memory."""
    grids = np.indices(array.shape, sparse=True)
    start = np.full(array.shape, array.__array_interface__["data"][0])
    return sum((grid * stride for grid, stride in zip(grids, array.strides, strict=True)), start)  # type: ignore[var-annotated]
