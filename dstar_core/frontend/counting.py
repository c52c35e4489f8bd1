"""A `while` loop that counts, as a loop over a range."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from dstar_core.arrays.traced import Traced
from dstar_core.frontend.extents import is_whole
from dstar_core.frontend.loops import Rolling
from dstar_core.frontend.reach import Reach
from dstar_core.frontend.walks import Range, walk_of
from dstar_core.source.outlines import Outline
from dstar_core.source.rewriter import Site


class Counting(Rolling):
    def __init__(
        self, reach: Reach, site: Site, count: tuple[Any, ...], outline: Outline, most: float
    ) -> None:
        """`count` is the first value, the limit, the step, and the name of the comparison."""
        self.first, self.limit, self.step, comparison = count
        sign, items = 1 if comparison.startswith("Lt") else -1, None
        is_counted = _is_whole(self.first) and _is_whole(self.limit) and type(self.step) is int
        if is_counted and self.step * sign > 0:
            stop = self.limit + sign if comparison.endswith("E") else self.limit
            bounds = self.first, stop, self.step
            items = Range(bounds) if Traced in map(type, bounds) else range(*bounds)
        super().__init__(reach, site, items, outline, most)

    def __iter__(self) -> Iterator[object]:
        """Unrolled, it ends by its own test."""
        return super().__iter__() if self.is_rolled else itertools.repeat(None)

    def require_limit(self, limit: object) -> None:
        now, before = (self.recorder.lift(each).instruction for each in (limit, self.limit))
        if not (is_whole(now) and self.reach.extents.form(now) == self.reach.extents.form(before)):
            raise self._refusal("its limit changes from step to step")

    def beyond(self) -> object:
        """The count when the test fails."""
        walk = walk_of(self.recorder, self.steps)
        assert walk
        return self.first + self.step * walk.count


def _is_whole(value: object) -> bool:
    if type(value) is Traced:
        return is_whole(value.instruction) and not value.is_mutable
    return type(value) is int or isinstance(value, np.integer)
