"""After `c = a if test else b`, c is one of the two, but the trace holds it as a third array.

A change in place to one of them leaves the others stale. That is an error only if they are read.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from dstar_core.arrays.traced import Traced
from dstar_core.ir.program import Instruction

STALE = "this may have been changed in place under another name, which a branch chose; copy it"
Edge = tuple[int, Instruction, bool]  # the other end, the test, and how it came out


def owner_of(array: Any) -> Any:
    while isinstance(array.base, np.ndarray | Traced):
        array = array.base
    return array


class Aliases:
    def __init__(self) -> None:
        self.stale: set[int] = set()
        self.twins: dict[int, int] = {}  # from a traced twin to its plain array, by id
        self._sources: dict[int, list[Edge]] = defaultdict(list)
        self._merges: dict[int, list[Edge]] = defaultdict(list)
        self._alive: list[Any] = []  # so that no id is used twice

    def key(self, value: object) -> int:
        if isinstance(value, np.ndarray | Traced):
            return self.twins.get(key := id(owner_of(value)), key)
        return id(value)

    def link(self, merged: object, test: Instruction, *sides: object) -> None:
        self._alive += [merged, *sides]
        for side, outcome in zip(sides, (True, False), strict=True):
            if not isinstance(side, tuple) and getattr(side, "ndim", not np.isscalar(side)):
                self._sources[self.key(merged)].append((self.key(side), test, outcome))
                self._merges[self.key(side)].append((self.key(merged), test, outcome))

    @property
    def has_merges(self) -> bool:
        return bool(self._merges)

    def is_stale(self, value: object) -> bool:
        return bool(self.stale) and self.key(value) in self.stale

    def changed(self, value: object) -> None:
        if not self._merges:
            return
        key = self.key(value)
        found = self._reached({key}, self._merges, None)
        for source, test, outcome in self._sources.get(key, ()):
            # After a swap, the other merged value holds this source only on the other side.
            below = self._reached({source}, self._sources, (test, not outcome))
            found |= self._reached(below, self._merges, (test, not outcome))
        self.stale |= found - {key}

    def _reached(self, start: set[int], edges: dict[int, list[Edge]], barred: object) -> set[int]:
        pending, seen = list(start), set(start)
        for each in pending:
            new = {end for end, *side in edges.get(each, ()) if tuple(side) != barred} - seen
            seen |= new
            pending += new
        return seen
