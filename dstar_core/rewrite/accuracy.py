"""Holding a rewritten graph against the plain one, evaluated in higher precision."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dstar_core.graph.nodes import Node
from dstar_core.rewrite.samples import NEIGHBOURS, Samples

MUCH_WORSE = 4096.0
_DOUBLE = np.finfo(np.float64)


class Reference:
    """The plain results, and how far each entry may stray from them at each kind of point."""

    def __init__(self, plain: Sequence[Node], samples: Samples) -> None:
        self.samples = samples
        self._exact = self._values(plain, np.longdouble)
        with np.errstate(all="ignore"):
            error = abs(self._values(plain, np.float64) - self._exact)
            self._judged = np.isfinite(error)  # inside the domain, and the range of doubles
            error += _DOUBLE.eps * abs(self._exact) + _DOUBLE.tiny
            self._allowed = MUCH_WORSE * np.where(self._judged, error, 0).max(-1, keepdims=True)

    def _values(self, roots: Sequence[Node], dtype: Any) -> Any:
        values = self.samples.evaluate(roots, dtype)
        shape = (len(roots), self.samples.size // NEIGHBOURS, NEIGHBOURS)
        return np.array([values[root] for root in roots]).reshape(shape)

    def accepts(self, roots: Sequence[Node]) -> bool:
        with np.errstate(all="ignore"):
            close = abs(self._values(roots, np.float64) - self._exact) <= self._allowed
        return bool(np.all(close | ~self._judged))
