"""Measuring rounding error, by running the same code again with other last digits."""

import ast
from collections import defaultdict
from typing import Any, TypeVar

import numpy as np

from dstar_check.arrays import Array
from dstar_check.tensors import home_of, like, plain
from dstar_core.inputs.paths import copied
from dstar_core.inputs.points import Point
from dstar_core.source.hooks import Hooks
from dstar_core.source.rewriter import Site

T = TypeVar("T")

RUNS = 3  # with other last digits; one alone may happen to round the same way
ULPS = 8  # the size of a jitter
SAFETY = 16.0  # an error bound is this many times the largest change seen
_STEPPED = frozenset(("floor", "ceil", "round", "rint", "trunc", "sign"))


def jitter(value: Any, rng: np.random.Generator) -> Any:
    if type(value) in (float, complex):
        return value * (1 + ULPS * 2.0**-52 * rng.standard_normal())
    if home_of(value) and getattr(array := plain(value), "dtype", None) in (float, np.float32):
        return like(value, jitter(array, rng))
    if type(value) is not np.ndarray and not isinstance(value, np.inexact):
        return value
    if value.dtype.kind not in "fc":
        return value
    factor = 1 + ULPS * float(np.finfo(np.real(value).dtype).eps) * rng.standard_normal(value.shape)
    return (value * factor).astype(value.dtype)


def last_digits(point: Point, rng: np.random.Generator) -> Array:
    """A step that changes only the last digits of a point."""
    step = ULPS * point.resolution * rng.standard_normal(len(point.scales))
    return np.asarray(np.clip(step, -point.scales, point.scales))


class Jitter(Hooks):
    """Records the discrete outcomes of a first run, and holds later runs to them.

    Only the operands of arithmetic are jittered. They are consumed, so no view loses its base.
    """

    def __init__(self) -> None:
        super().__init__()
        self.rng: np.random.Generator | None = None
        self._outcomes: dict[Site, list[Any]] = defaultdict(list)
        self._replayed: dict[Site, int] = defaultdict(int)

    def rewind(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._replayed.clear()

    def _held(self, site: Site, outcome: T) -> T:
        if self.rng is None:
            self._outcomes[site].append(copied(outcome) if type(outcome) is np.ndarray else outcome)
            return outcome
        self._replayed[site] += 1
        held: T = self._outcomes[site][self._replayed[site] - 1]
        return held

    def compare(self, site: Site, left: Any, right: Any) -> Any:
        return self._held(site, super().compare(site, left, right))

    def value(self, site: Site, value: Any) -> Any:
        node, parent = site.node, site.parent
        if type(node) is ast.Call:
            name = getattr(node.func, "attr", getattr(node.func, "id", ""))
            if isinstance(value, int | np.integer | np.bool_) or name in _STEPPED:
                return self._held(site, value)
        if self.rng is None or type(parent) not in (ast.BinOp, ast.AugAssign):
            return value
        is_left = node is getattr(parent, "left", None)
        if node is getattr(parent, "target", None) or (type(parent.op) is ast.Pow and not is_left):
            return value
        return jitter(value, self.rng)
