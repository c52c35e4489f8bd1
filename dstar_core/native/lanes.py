"""The choice of the loops whose steps run side by side, in the lanes of vectors.

A vectorised loop may have loops within it, which then run once for all lanes, as in Pharr and
Mark, "ispc: a SPMD compiler for high-performance CPU programming" (2012).
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

from dstar_core.ir.polynomials import Polynomial
from dstar_core.ir.primitive import Primitive
from dstar_core.native.plan import CALL_WORK, work_of
from dstar_core.native.schedule import Loop
from dstar_core.native.statements import Append, Effect
from dstar_core.native.terms import ONE, ZERO, Counter, Load, Term, Terms, leaf_of
from dstar_core.scalar.nodes import Node

LANES = 4  # the usual number; the code works with any
# In additions: starting and ending a vectorised loop, and summing across the lanes.
LOOP_OVERHEAD, ACROSS_WORK = 8, 4
GUARDED_SHARE = 0.5  # of the steps that are taken to pass a guard


@dataclass(frozen=True)
class Costs:
    """Estimates of work at the sizes of the example."""

    terms: Terms
    vectorised: Collection[Primitive]  # the calls that take whole vectors

    def chosen(self, loop: Loop, is_outermost: bool = True) -> tuple[float, set[Loop]]:
        """The least work, and the loops that are vectorised for it."""
        choices = [self.chosen(each, loop.span is None) for each in loop.inner]
        work = self.steps(loop) * (self._own(loop, None, False) + sum(w for w, _ in choices))
        if loop.span and self._may_vectorise(loop):
            # Counts may be larger in later calls, and the outermost is the likeliest to grow.
            turns = max(self.steps(loop), 8 * LANES * is_outermost)
            step = self._in_lanes(loop, loop.counter, is_outermost)
            vector = math.ceil(turns / LANES) * step * self.steps(loop) / turns
            vector += LOOP_OVERHEAD + ACROSS_WORK * len(loop.reductions)
            if vector < work:
                return vector, {loop}
        return work, set[Loop]().union(*(loops for _, loops in choices))

    def steps(self, loop: Loop) -> float:
        return max(self.terms.typical(loop.counter.count), 1) if loop.span else 1

    def _may_vectorise(self, loop: Loop) -> bool:
        """All lanes must take the same inner steps, and entries must stay in their order."""
        within = list(loop.nested())[1:]
        return not any(
            loop.counter in self.terms.free(each.counter.count)
            or any(isinstance(effect, Append) for effect in each.effects)
            for each in within
        )

    def _in_lanes(self, loop: Loop, lane: Counter, is_outermost: bool) -> float:
        inner = (self.steps(e) * self._in_lanes(e, lane, is_outermost) for e in loop.inner)
        return self._own(loop, lane, is_outermost) + sum(inner)

    def _own(self, loop: Loop, lane: Counter | None, is_outermost: bool) -> float:
        work = sum(self._term(term, lane) for term in loop.terms)
        work += sum(self._effect(each, lane, is_outermost) for each in loop.effects)
        is_guarded = loop.span and loop.span.guard
        return 2 + len(loop.reductions) + work * (GUARDED_SHARE if is_guarded else 1)

    def _term(self, term: Term, lane: Counter | None) -> float:
        is_wide = lane in self.terms.free(term)
        if isinstance(leaf := leaf_of(term), Load):
            return self._access(leaf.offset, lane) if lane and is_wide else 1
        if not isinstance(term, Node):
            return LANES if is_wide else 1
        work = work_of(term) if term.args else 0
        return work * (
            LANES if is_wide and work == CALL_WORK and term.op not in self.vectorised else 1
        )

    def _effect(self, effect: Effect, lane: Counter | None, is_outermost: bool) -> float:
        if isinstance(effect, Append):
            return 2 * len(effect.values) * (LANES if lane else 1)
        stride: Polynomial | None = self.terms.stride(effect.offset, lane) if lane else ONE
        if effect.buffer.is_whole and lane:
            return 3 * LANES
        if stride == ZERO:
            return 2 if is_outermost else 2 + ACROSS_WORK
        return 2 * self._access(effect.offset, lane) if lane else 2

    def _access(self, offset: Polynomial, lane: Counter) -> float:
        """Lanes that are whole rows apart fill the cache with lines of which they use little."""
        stride = self.terms.stride(offset, lane)
        return 1 if stride == ONE else LANES * (2 if stride and stride.atoms else 1)
