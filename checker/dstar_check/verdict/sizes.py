"""Other sizes than the few small ones that ordinary samples have."""

import ast
import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from dstar_check.subjects.subject import Sample
from dstar_check.subjects.variations import Variation
from dstar_check.verdict.sampler import Sampler
from dstar_check.verdict.watcher import Watcher
from dstar_core.errors import Span
from dstar_core.inputs.paths import Path, copied, is_numeric, leaves

SMALLEST_BOUND = 3  # ordinary sizes lie on both sides of anything less
MOST_BOUNDS, MOST_AXES = 5, 8
MOST_ENTRIES = 300_000  # of all the inputs
PATIENCE = 2_000_000  # calls of a hook in one run


def unequal_shapes(sampler: Sampler) -> Iterator[Variation]:
    """Guessed sizes need not be equal, so each group that can differ from the rest does."""
    axes, size = sampler.guessed_axes[:MOST_AXES], sampler.guessed_size

    def changed(group: tuple[str, ...], to: int) -> Variation:
        return Variation(sizes=tuple((axis, to) for axis in group), is_tentative=True)

    def runs(variation: Variation) -> bool:
        return any(sampler.varied(variation, attempts=2) for _ in range(2))

    others, count = (size + 2, size - 1 if size > 2 else size + 1), 1
    while count <= len(axes):
        groups = combinations(axes, count)
        if free := next((g for g in groups if all(runs(changed(g, n)) for n in others)), None):
            yield from (changed(free, n) for n in others)
            axes = [axis for axis in axes if axis not in free]
        else:
            count += 1


class SizeBounds:
    """The whole numbers that slices and tests hold an open size against."""

    def __init__(self, sampler: Sampler, watcher: Watcher, samples: list[Sample]) -> None:
        self.sampler, self.watcher, self.model = sampler, watcher, samples[0]
        self.unreached: dict[Span, str] = {}
        counts = [watcher.of(each).counts for each in samples]
        is_open = bool(sampler.names or sampler.guessed_axes)
        # One that differs between samples depends on their sizes, or is a loop's counter.
        self.bounds = {
            bound: site
            for bound, site in sorted(
                counts[0].items() if is_open else (), key=lambda each: each[0]
            )
            if bound >= SMALLEST_BOUND and all(bound in each for each in counts)
        }

    def variations(self) -> Iterator[Variation]:
        """Sizes at each bound and beyond it."""
        tried: dict[int, Variation | None] = {}
        for position, (bound, site) in enumerate(self.bounds.items()):
            beyond = bound + min(bound + 1, 7)
            for size in (bound, beyond) if position < MOST_BOUNDS else ():
                if size not in tried:
                    tried[size] = self._affordable(size)
                    yield from filter(None, [tried[size]])
            is_of_size = isinstance(site.parent, ast.Slice) or re.search(
                r"\b(len|shape|size)\b", ast.unparse(site.node)
            )
            if is_of_size and not any(each and size > bound for size, each in tried.items()):
                message = f"no size beyond {bound} was tried, so that piece is unchecked"
                self.unreached[site.span] = message

    def _affordable(self, size: int) -> Variation | None:
        sampler = self.sampler
        sizes = {name: size + i for i, name in enumerate(sampler.names)}
        sizes |= dict.fromkeys(sampler.guessed_axes, size)
        found = leaves(Path(""), copied(self.model.point.arguments))
        rank = max(np.ndim(value) for _, value in found if is_numeric(value))
        if size**rank > MOST_ENTRIES:
            return None
        variation = Variation(sizes=tuple(sizes.items()), is_tentative=bool(sampler.guessed_axes))
        reading = self.watcher.read(self.model, sampler.draw(0, variation), PATIENCE)
        return variation if reading.is_whole else None
