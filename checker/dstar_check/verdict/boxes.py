"""The entries of a sample that range freely over intervals, as one vector."""

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Sample
from dstar_check.verdict.sampler import Sampler
from dstar_core import kinds
from dstar_core.inputs.draws import bounds, neighbourhood
from dstar_core.inputs.paths import Arguments, copied

FARTHEST = 1e6  # how far an unbounded entry may be pushed, in units of its own size
FAR = 6.0  # ordinary draws of an unbounded entry stay within this
MARGIN = 1e-6  # of an interval, left at each end as room for a difference step


def interval(
    kind: kinds.Real | kinds.Near, value: Array, reach: float, margin: Array | float = MARGIN
) -> tuple[Array, Array]:
    """Finite limits for a search, a little inside the declared ones."""
    if isinstance(kind, kinds.Near):
        centre, radius = neighbourhood(kind)
        return centre - radius * (1 - margin), centre + radius * (1 - margin)
    low, high = bounds(kind, value.shape)
    size = np.maximum(1.0, np.abs(value))
    width = np.where(np.isfinite(high - low), high - low, size)
    gap = margin * (np.minimum(width, np.maximum(low, MARGIN)) if kind.log else width)
    return (
        np.where(low > -np.inf, low + gap, np.minimum(value, 0) - reach * size),
        np.where(high < np.inf, high - gap, np.maximum(value, 0) + reach * size),
    )


class Box:
    def __init__(self, sampler: Sampler, model: Sample, arguments: Arguments | None = None) -> None:
        """Around the model's arguments, or around others of the same form."""
        self.arguments = arguments or model.point.arguments
        self.leaves = [(p, k, np.asarray(v)) for p, k, v in sampler.boxes(self.arguments)]
        self.x = _joined([value for _, _, value in self.leaves])
        moved = [block.path for block in model.point.blocks]
        self.is_variable = _joined([np.full(v.shape, p in moved) for p, _, v in self.leaves]) > 0
        self.low, self.high = self.limits(MARGIN)
        self.is_bounded = self.high - self.low < FARTHEST

    def limits(self, margin: float) -> tuple[Array, Array]:
        """Each entry has a margin of its own, so that no two are equal in a corner."""
        ends = [
            interval(kind, v, FARTHEST, margin * np.linspace(1, 1.5, v.size).reshape(v.shape))
            for _, kind, v in self.leaves
        ]
        return _joined([low for low, _ in ends]), _joined([high for _, high in ends])

    @property
    def widths(self) -> Array:
        """For each entry, a distance that is neither small nor large for it."""
        own = np.maximum(1.0, np.abs(self.x))
        return np.where(self.is_bounded, (self.high - self.low) / 4, own)

    @property
    def is_far(self) -> bool:
        """Whether an unbounded entry lies beyond all ordinary draws."""
        for _, kind, value in self.leaves:
            low, high = bounds(kind, value.shape)
            edge = np.where(low > -np.inf, low, np.where(high < np.inf, high, 0.0))
            beyond = np.abs(value - edge) > FAR * np.maximum(1.0, np.abs(edge))
            if isinstance(kind, kinds.Real) and np.any(beyond & np.isinf(high - low)):
                return True
        return False

    def at(self, vector: Array) -> Arguments:
        arguments: Arguments = copied(self.arguments)
        vector, offset = np.clip(vector, self.low, self.high), 0
        for path, _, value in self.leaves:
            entries = vector[offset : offset + value.size].reshape(value.shape).astype(value.dtype)
            is_float = not value.ndim and value.dtype == float
            path.set(arguments, float(entries) if is_float else entries[()])
            offset += value.size
        return arguments


def _joined(arrays: list[Array]) -> Array:
    return np.concatenate([np.zeros(0), *map(np.ravel, arrays)])
