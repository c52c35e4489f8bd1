"""The samples of a check, batch by batch: ordinary ones, every piece, other options and sizes."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import cycle, islice

from dstar_check.subjects.subject import Sample
from dstar_check.subjects.variations import AS_GIVEN, Variation
from dstar_check.verdict.comparison import References
from dstar_check.verdict.option_values import OptionValues
from dstar_check.verdict.pieces import PieceSearch
from dstar_check.verdict.sampler import LARGE_SAMPLES, Sampler
from dstar_check.verdict.sizes import SizeBounds, unequal_shapes
from dstar_check.verdict.watcher import Watcher
from dstar_core.errors import Span

VARIED_SAMPLES = 3  # for each setting of the options; twice as many with no choice changed
# The search for pieces under other coefficients, and under each other choice or size, as shares of
# the first search.
VARIED_EFFORT, MINOR_EFFORT = 0.5, 0.15


class Exploration:
    """Samples are made only when they are asked for, since a verdict stops at the first failure."""

    def __init__(
        self, sampler: Sampler, references: References, watcher: Watcher, effort: int
    ) -> None:
        self.sampler, self.references, self.watcher = sampler, references, watcher
        self.effort, self.search = effort, PieceSearch(sampler, watcher)
        self.ordinary = sampler.ordinary(effort)
        references.symbolic(self.ordinary[0])
        if references.is_long:
            del self.ordinary[LARGE_SAMPLES:]
        self.ordinary += sampler.discrete(self.ordinary)
        self.samples = list(self.ordinary)
        self.special: list[tuple[str, Sample, bool]] = []  # and whether each has a piece of its own
        self._batches = self._explore()

    def __iter__(self) -> Iterator[list[Sample]]:
        """The batches after the ordinary one that have not been given yet."""
        for batch in self._batches:
            self.samples += batch
            yield batch

    def finish(self) -> list[Sample]:
        for _ in self:
            pass
        return self.samples

    @cached_property
    def options(self) -> OptionValues:
        """Any piece may be the only one in which an option matters."""
        given = self.samples[:1] if self.references.is_long else self.samples
        return OptionValues(self.sampler, given, self.watcher.entered)

    @cached_property
    def bounds(self) -> SizeBounds:
        return SizeBounds(self.sampler, self.watcher, self.ordinary)

    def unreached(self) -> dict[Span, str]:
        return self.search.coverage.unreached() | self.bounds.unreached

    def _explore(self) -> Iterator[list[Sample]]:
        yield self._pieces(self.ordinary, 1.0)
        for label, sample in self.sampler.special(self.ordinary[0]):
            self.special.append((label, sample, self.search.visit(sample)))
        count = 1 if self.references.is_long else VARIED_SAMPLES * self.effort
        sizes = [AS_GIVEN]
        for sized in (*unequal_shapes(self.sampler), *self.bounds.variations()):
            sizes.insert(0, sized)  # the last has every piece that a size can open
            yield from self._under([sized] * min(count, 2), MINOR_EFFORT)
        for choices in self.options.combinations():
            likes = islice(cycle(sizes), count * (1 if choices else 2))
            variations = [self.options.draw(*choices, like=like) for like in likes]
            yield from self._under(variations, MINOR_EFFORT if choices else VARIED_EFFORT)

    def _under(self, variations: Iterable[Variation], effort: float) -> Iterator[list[Sample]]:
        drawn = (self.sampler.varied(each, number=n) for n, each in enumerate(variations))
        if samples := [sample for sample in drawn if sample]:
            yield samples
            yield self._pieces(samples, effort)

    def _pieces(self, samples: list[Sample], effort: float) -> list[Sample]:
        # A solver's slope is known over large steps only, and those would cross an edge.
        self.search.tries_edges = not self.references.has_solver
        sought = self.search.seek(samples, effort * min(self.effort, 2))
        self.special += [("a threshold", each, True) for each in sought if each.role == "guard"]
        return [sample for sample in sought if sample.role != "guard"]
