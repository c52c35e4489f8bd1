"""Additions that meet each entry of a run once. Into zeros, they can be stores."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dstar_core.ir.polynomials import Polynomial
from dstar_core.native.statements import Routine, Write
from dstar_core.native.terms import ONE, offset_in


@dataclass(frozen=True)
class Cover:
    start: Polynomial
    end: Polynomial


def cover_of(routine: Routine, writes: Sequence[Write]) -> Cover | None:
    """The run that these writes to one buffer fill in row-major order, if they do."""
    spans = writes[0].spans
    counts = [span.counter.count for span in spans]
    if any(each.spans != spans for each in writes) or any(span.guard for span in spans):
        return None
    flat = offset_in(counts, [Polynomial.of(span.counter) for span in spans]) * len(writes)
    rests = sorted((each.offset - flat for each in writes), key=lambda rest: rest.offset)
    start, extents = rests[0], routine.extents
    end = start + math.prod(counts, start=ONE) * len(writes)
    is_inside = all(map(extents.is_natural, (*counts, start, writes[0].buffer.size - end)))
    is_dense = rests == [start + k for k in range(len(writes))]
    is_still = not routine.terms.free(start, *counts)
    return Cover(start, end) if is_dense and is_still and is_inside else None
