"""Where a derivative first goes NaN or infinite, and whether the true one does too."""

import ast
from contextlib import suppress
from typing import Any

import numpy as np

from dstar_check.subjects.subject import Sample, Subject
from dstar_check.subjects.user_code import UserCodeError
from dstar_core.errors import Span
from dstar_core.source.hooks import Hooks
from dstar_core.source.rewriter import Site

STEPS = 1e-2, 1e-4  # far enough apart for a smooth change to shrink by more than half
ROUNDINGS, DUST = 1e5, 1e-6  # of the value, which the fine step magnifies; of the coarse change


class _Origins(Hooks):
    """Keeps the first operation to give NaN or infinity, unless its statement absorbs that."""

    def __init__(self) -> None:
        super().__init__()
        self.origin: Site | None = None
        self._stored = False  # whether a variable has taken the bad value

    def value(self, site: Site, value: Any) -> Any:
        if not isinstance(site.node, ast.BinOp | ast.Call):
            return value
        if not _is_finite(value):
            self.origin = self.origin or site
        elif self.origin and not self._stored and _encloses(site, self.origin):
            self.origin = None  # as in np.where(r > 0, x / r, 0)
        return value

    def bound(self, site: Site, value: Any) -> None:
        if not _is_finite(value):
            self.origin = self.origin or (site if isinstance(site.node, ast.AugAssign) else None)
            self._stored = self.origin is not None


def _is_finite(value: object) -> bool:
    if isinstance(value, np.ndarray | np.floating | float) and np.result_type(value).kind == "f":
        return bool(np.isfinite(value).all())
    return not isinstance(value, tuple | list) or all(map(_is_finite, value))


def _encloses(outer: Site, inner: Site) -> bool:
    return outer.statement is inner.statement and inner.node in ast.walk(outer.node)


def first_non_finite(subject: Subject, sample: Sample) -> Span | None:
    """None where the derivative has no source. The function's own NaNs do not count."""
    hooks = _Origins()
    with suppress(UserCodeError):
        drawn = sample.point.arguments
        first, result = subject.forward(drawn, hooks if subject.is_own_derivative else None)
        subject.backward(sample, drawn, first, result, hooks)
    return hooks.origin.span if hooks.origin else None


def is_flat_across(subject: Subject, sample: Sample) -> bool:
    """Whether the slopes on both sides meet along a slanted line, as they may along every axis.

    The change over a step must shrink with it, and its even part must shrink faster.
    """
    scales = sample.point.scales
    direction = scales * np.random.default_rng(0).uniform(0.5, 1.5, len(scales))
    centre, changes = sample.value.ravel(), []
    for step in STEPS:
        ahead, behind = (subject.value_along(sample, h * direction) - centre for h in (step, -step))
        changes.append(np.array([np.abs(ahead) + np.abs(behind), np.abs(ahead + behind) / step]))
    rounding = ROUNDINGS * np.finfo(centre.dtype).eps * np.abs(centre)
    return not np.any(changes[1] > changes[0] / 2 + rounding + DUST * changes[0][0])
