"""Whether a derivative's result depends on the calls before it.

One object is taken through several samples and back. Each entry of the result must be what a new
object gives throughout, or else the sum of all calls so far throughout, as in a layer that
accumulates its gradients on purpose. Buffers of the module or of a closure show up the same way.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Sample
from dstar_check.subjects.user_code import NoResultError
from dstar_check.verdict.comparison import References
from dstar_check.verdict.probes import Probes
from dstar_core.inputs.paths import Arguments, copied

CHANGED = 1e-5  # of the largest entry: room for a solver that starts from its last answer
MOST_CALLS, MOST_CHAINS = 12, 3
MOST_ENTRIES = 100_000  # of a matrix; a larger one is compared along a direction


@dataclass(frozen=True)
class Dependence:
    before: Sample
    sample: Sample


class CallHistory:
    def __init__(self, references: References) -> None:
        self.references, self.subject = references, references.subject

    def dependence(self, samples: list[Sample]) -> Dependence | None:
        for chain in self._chains(samples):
            try:
                if found := self._follow(chain):
                    return found
            except MemoryError:
                raise
            except NoResultError:  # an object need not serve twice
                continue
        return None

    def _chains(self, samples: list[Sample]) -> Iterator[list[Sample]]:
        """Samples of the same shapes and options. Those that were sought differ in their pieces."""
        groups: dict[Any, list[Sample]] = defaultdict(list)
        for sample in samples:
            shapes = tuple(block.shape for block in sample.point.blocks), sample.value.shape
            groups[shapes, sample.variation].append(sample)
        most = 2 if self.references.is_long else MOST_CALLS
        for group in sorted(groups.values(), key=len, reverse=True)[:MOST_CHAINS]:
            chosen = np.unique(np.linspace(0, len(group) - 1, most).round().astype(int))
            yield [group[i] for i in chosen]

    def _follow(self, chain: list[Sample]) -> Dependence | None:
        start = {k: v for k, v in chain[0].point.arguments.items() if k == "self"}
        fresh = {sample: self._call(sample, copied(start)) for sample in reversed(chain)}
        used, calls = copied(start), [chain[0], *chain, *reversed(chain)]
        is_fresh = is_sum = np.array(True)
        previous: Any = 0.0
        for before, sample in zip([chain[0], *calls], calls, strict=False):
            (value, found), (own_value, own) = self._call(sample, used), fresh[sample]
            if not _agrees(value, own_value).all():
                return None  # the function has a memory too, so this is another function now
            is_fresh, is_sum = (
                is_fresh & _agrees(found, own),
                is_sum & _agrees(found, own + previous),
            )
            if not np.all(is_fresh | is_sum):
                return Dependence(before, sample)
            previous = found
        return None

    def _call(self, sample: Sample, kept: Arguments) -> tuple[Array, Array]:
        """The function's value and all the derivative's entries, on the object that is `kept`."""
        subject, drawn = self.subject, sample.point.arguments
        first, result = subject.forward(drawn, kept=kept)
        value, result = (
            subject.as_value(result, drawn),
            subject.backward(sample, drawn, first, result),
        )
        n = len(sample.point.scales)
        direction = np.random.default_rng(0).uniform(0.5, 1, (n, 1))
        entries = []
        for part in subject.parts:
            is_large = sample.value.size * n**part.order > max(MOST_ENTRIES, n)
            probes = Probes(direction if is_large else None)
            entries.append(np.ravel(self.references.found(result, sample, part, probes)))
        return sample.comparable(value).ravel(), np.concatenate(entries)


def _agrees(a: Array, b: Array) -> Array:
    largest = np.abs(b[np.isfinite(b)]).max(initial=0)
    return np.asarray((np.abs(a - b) <= CHANGED * largest) | ~np.isfinite(b) | (a == b))
