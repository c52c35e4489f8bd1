"""Peeling the first and last steps off a loop, so that it can read across the seams of an array.

`np.roll`, `np.pad` and `u[1:-1] = ...` join a long part to short ones. Between its margins, a loop
reads only the long part, so the joined array need not be stored.
"""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from dstar_core.ir.polynomials import Polynomial, Ramp
from dstar_core.native.extents import Extents
from dstar_core.native.terms import ONE, ZERO, Counter

Place = tuple[Polynomial, ...]
Margins = dict[tuple[Hashable, int], tuple[int, int]]  # by nest and axis: the steps at each end
WIDEST, SHORTEST_PEELED = 4, 32  # steps of one margin, and of a loop that may have one
MOST_WRITTEN = 3000  # instructions, counted once for each block that repeats them


@dataclass(frozen=True)
class Block:
    corner: Place
    lengths: Place
    is_margin: bool


def blocks_of(margins: Margins, nest: Hashable, lengths: Place) -> Iterator[Block]:
    """The interior comes first."""
    axes = []
    for axis, length in enumerate(lengths):
        front, back = margins.get((nest, axis), (0, 0))
        ends = [*(ZERO + k for k in range(front)), *(length - 1 - k for k in range(back))]
        axes.append([(ZERO + front, length - front - back), *((each, ONE) for each in ends)])
    for number, parts in enumerate(itertools.product(*axes)):
        yield Block(tuple(at for at, _ in parts), tuple(n for _, n in parts), number > 0)


@dataclass(frozen=True)
class Peelable:
    """One axis of a nest of loops."""

    nest: Hashable
    lengths: Place
    axis: int

    def widen(
        self, margins: Margins, extents: Extents, counter: Counter, gap: Polynomial, size: int
    ) -> bool:
        """Peel so much that the gap keeps its sign in the interior. False if that is too much."""
        length, examples = self.lengths[self.axis], extents.scope.examples
        factor, rest = gap.split(counter)
        is_of_sizes = all(name in examples for name in (*length.names(), *rest.names()))
        if factor.number not in (1, -1) or not is_of_sizes or length.at(examples) < SHORTEST_PEELED:
            return False
        seam = -rest if factor.number == 1 else rest + 1  # the first step with the other sign
        before, after = (_when_long(each, examples) for each in (seam, counter.count - seam))
        front, back = margins.get((self.nest, self.axis), (0, 0))
        if 0 < before <= WIDEST - front:
            front += before
        elif 0 < after <= WIDEST - back:
            back += after
        else:
            return False
        others = (k for k in range(len(self.lengths)) if k != self.axis)
        blocks = math.prod(1 + sum(margins.get((self.nest, k), ())) for k in others)
        if blocks * (1 + front + back) * size > MOST_WRITTEN:
            return False
        extents.scope.require_nonnegative(length - front - back)
        margins[self.nest, self.axis] = front, back
        return True


def _when_long(formula: Polynomial, examples: dict[str, int]) -> int:
    """The number that it is for all long arrays, or 0 if there is none."""
    for atom in formula.atoms:
        if isinstance(atom, Ramp):
            formula = formula.substituted(atom, atom.inner * int(atom.inner.at(examples) > 0))
    return formula.number or 0
