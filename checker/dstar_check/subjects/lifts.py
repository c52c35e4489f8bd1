"""Seeing through the projection of a Hessian, by raising the eigenvalues that it would clamp.

With each eigenvalue raised by c until none is negative, a clamp does nothing, and the result is
linear in c. Two such runs give the result at c = 0: the Hessian as it was before the projection.
"""

import ast
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dstar_core.source.hooks import Hooks
from dstar_core.source.rewriter import Site

DECOMPOSITIONS = frozenset(("eigh", "eig", "eigvalsh", "eigvals"))
CLAMPS = frozenset(("max", "maximum", "fmax", "clip", "abs", "absolute", "fabs"))
FLOOR = 1e-2  # the largest number that a test for negative curvature is taken to compare with


class Lift:
    """Raises each decomposition's eigenvalues by `times` their largest size plus `margin`."""

    def __init__(self, times: float, margin: float = 1.0) -> None:
        self.times, self.margin = times, margin
        self.decomposes = False
        self.clamped: set[float] = set()  # the negative values that met a clamp or a test of sign

    @contextmanager
    def within(self, hooks: Hooks) -> Iterator[Hooks]:
        """These hooks, which go on doing their own work too."""
        callee, compare = hooks.callee, hooks.compare

        def lifted_callee(site: Site, function: Any) -> object:
            return self._lifted(site, function) or callee(site, function)

        def watched_compare(site: Site, left: Any, right: Any) -> Any:
            for value, threshold in ((left, right), (right, left)):
                if isinstance(threshold, int | float) and abs(threshold) <= FLOOR:
                    self._note(value)
            return compare(site, left, right)

        vars(hooks).update(callee=lifted_callee, compare=watched_compare)
        try:
            yield hooks
        finally:
            del vars(hooks)["callee"], vars(hooks)["compare"]

    def _note(self, value: object) -> None:
        is_float = isinstance(value, float | np.floating | np.ndarray)
        if is_float and (array := np.asarray(value)).dtype.kind == "f":
            self.clamped.update(array[array < 0].tolist())

    def _lifted(self, site: Site, function: Any) -> Callable[..., object] | None:
        name, home = getattr(function, "__name__", ""), str(getattr(function, "__module__", ""))
        if name in CLAMPS and not isinstance(site.parent, ast.Compare):

            def watched(*arguments: object, **keywords: object) -> object:
                for operand in (*arguments, getattr(function, "__self__", None)):
                    self._note(operand)
                return function(*arguments, **keywords)

            return watched
        if name not in DECOMPOSITIONS or not home.startswith(("numpy", "scipy")):
            return None

        def lifted(*arguments: object, **keywords: object) -> object:
            self.decomposes = True
            result = function(*arguments, **keywords)
            values = result[0] if isinstance(result, tuple) else result
            values += self.times * (np.abs(values).max(axis=-1, keepdims=True) + self.margin)
            return result

        return lifted


class Unprojected:
    """Two results of a derivative, with its eigenvalues raised `TIMES` their size."""

    TIMES = 2.0, 4.0

    def __init__(self, nearer: object, farther: object) -> None:
        self.nearer, self.farther = nearer, farther
