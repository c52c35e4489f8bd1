"""The check of a rewritten graph against the plain one, evaluated in higher precision."""

from collections.abc import Sequence

import numpy as np

from dstar_core.ir.primitive import Array
from dstar_core.scalar.nodes import Node
from dstar_core.scalar.rewriter.samples import NEIGHBOURS, Samples

MUCH_WORSE = 4096.0  # times the plain code's error: a rewriting may cost 12 of the 53 bits
_MEANINGFUL = 1e-3  # the relative error beyond which the plain code has too few digits to lose
_NOISES = 61  # patterns of random rounding; a prime, so that they follow no period of the graph
_DOUBLE = np.finfo(np.float64)


class Reference:
    """The plain results, and how far each entry may stray from them at each kind of point."""

    def __init__(self, plain: Sequence[Node], samples: Samples) -> None:
        self.samples = samples
        self._exact = self._entries(plain, samples.evaluate(plain, np.longdouble))
        rounded = samples.evaluate(plain)
        # A term can vanish beside a large one in both precisions. Random rounding shows that.
        noise = np.random.default_rng(0).integers(-2, 3, (_NOISES, samples.size))
        shaken = samples.evaluate(plain, jitter=list(1 + _DOUBLE.eps * noise))
        overflows = np.isinf(list(rounded.values())).any(0).reshape(-1, NEIGHBOURS)
        with np.errstate(all="ignore"):
            error = abs(self._entries(plain, rounded) - self._exact)
            self._judged = np.isfinite(error)  # inside the domain, and the range of doubles
            self._judged &= ~overflows | (error <= _MEANINGFUL * abs(self._exact))
            spread = abs(self._entries(plain, shaken) - self._exact)
            error = np.fmax(error, np.where(np.isfinite(spread), spread, 0))
            meaningful = self._judged & (error <= _MEANINGFUL * abs(self._exact))
            error += _DOUBLE.eps * abs(self._exact) + _DOUBLE.tiny
            self._allowed = MUCH_WORSE * np.where(self._judged, error, 0).max(-1, keepdims=True)
        varies = np.array([root.number is None for root in plain], bool)
        self.matters = meaningful[varies].any(0).ravel()  # by point: whether there is much to lose

    def _entries(self, roots: Sequence[Node], values: dict[Node, Array]) -> Array:
        shape = (len(roots), self.samples.size // NEIGHBOURS, NEIGHBOURS)
        return np.array([values[root] for root in roots]).reshape(shape)

    def accepts(self, roots: Sequence[Node]) -> bool:
        with np.errstate(all="ignore"):
            error = abs(self._entries(roots, self.samples.evaluate(roots)) - self._exact)
            return bool(np.all((error <= self._allowed) | ~self._judged))
