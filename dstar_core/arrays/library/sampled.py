"""Functions of sampled data, written with slices so that they hold at any length."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dstar_core.arrays.library.discrete import bisects
from dstar_core.arrays.library.registry import all_axes, numpy_functions, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Array, Operand
from dstar_core.rotations import sinc

LONGEST_SCANNED_TABLE = 256

traces(np.sinc)(lambda r, x: sinc(math.pi * r.lift(x)))


@traces(np.interp)
def _interp(
    r: Recorder,
    x: object,
    xp: object,
    fp: object,
    left: ArrayLike | None = None,
    right: ArrayLike | None = None,
) -> object:
    """A knot belongs to the segment on its right; the last knot, to the last segment."""
    at, knots, values = (1.0 * r.lift(each) for each in (x, xp, fp))
    if knots.ndim != 1 or knots.shape != values.shape:
        raise ValueError("fp and xp are not of the same length")
    inside = values[-1]
    if knots.shape[0] > 1:
        widths = knots[1:] - knots[:-1]
        slopes = (values[1:] - values[:-1]) / np.where(widths == 0, 1.0, widths)
        last = values[-1] + slopes[-1] * (at - knots[-1])
        if (r.follow_branches and len(knots) > LONGEST_SCANNED_TABLE) or bisects(r, knots, at):
            k = np.clip(np.searchsorted(knots, at, "right") - 1, 0, r.size(slopes.shape[0] - 1))
            inside = values[k] + slopes[k] * (at - knots[k])
        else:
            column = at[..., None]
            holds = np.logical_and(knots[:-1] <= column, column < knots[1:])
            inside = np.sum(np.where(holds, values[:-1] + slopes * (column - knots[:-1]), 0.0), -1)
        inside = np.where(at < knots[-1], inside, last)  # type: ignore[assignment]
    inside = np.where(at > knots[-1], values[-1] if right is None else right, inside)  # type: ignore[assignment]
    return np.where(at < knots[0], values[0] if left is None else left, inside)


def _strips(r: Recorder, y: Any, x: Any, dx: Any, axis: int) -> Any:
    """Twice the area of each trapezium, along the last axis."""
    heights: Any = r.lift(y)
    heights = np.moveaxis(heights, axis, -1)
    if x is not None:
        dx = np.diff(np.moveaxis(x, axis, -1) if np.ndim(x) > 1 else r.lift(x))
    return dx * (heights[..., 1:] + heights[..., :-1])


@traces(*numpy_functions("trapezoid trapz"), "scipy.integrate.trapezoid")
def _trapezoid(
    r: Recorder, y: object, x: ArrayLike | None = None, dx: Operand = 1.0, axis: int = -1
) -> object:
    return np.sum(_strips(r, y, x, dx, axis), -1) / 2


@traces("scipy.integrate.cumulative_trapezoid")
def _cumulative_trapezoid(
    r: Recorder,
    y: object,
    x: ArrayLike | None = None,
    dx: Operand = 1.0,
    axis: int = -1,
    initial: object = None,
) -> object:
    areas = np.cumsum(_strips(r, y, x, dx, axis), -1) / 2
    if initial is not None:  # SciPy takes only 0
        areas = np.concatenate([r.full((*areas.shape[:-1], 1), 0.0), areas], -1)
    return np.moveaxis(areas, -1, axis)


@traces(np.gradient)
def _gradient(
    r: Recorder,
    f: object,
    *spacings: object,
    axis: int | Sequence[int] | None = None,
    edge_order: int = 1,
) -> object:
    y: Any = r.lift(f)
    axes = all_axes(None, y.ndim) if axis is None else np.atleast_1d(axis).tolist()
    steps = spacings if spacings[1:] else (spacings or (1.0,)) * len(axes)
    results = tuple(
        np.moveaxis(_slopes(np.moveaxis(y, each, -1), r.lift(step), edge_order), -1, each)
        for each, step in zip(axes, steps, strict=True)
    )
    return results if results[1:] else results[0]


def _slopes(y: Array, spacing: Traced, edge_order: int) -> Array:
    """The slopes along the last axis, from the parabola through each three samples."""
    if edge_order not in (1, 2) or y.shape[-1] <= edge_order:
        raise ValueError("`gradient` needs an `edge_order` of 1 or 2, and more samples than that")
    h = spacing[1:] - spacing[:-1] if spacing.ndim else spacing
    chords = (y[..., 1:] - y[..., :-1]) / h
    before, after = (h[:-1], h[1:]) if spacing.ndim else (h, h)
    bends = (chords[..., 1:] - chords[..., :-1]) / (before + after)
    rises, first, last = before * bends, chords[..., :1], chords[..., -1:]
    if edge_order == 2:
        first, last = first - rises[..., :1], last + (after * bends)[..., -1:]
    return np.concatenate([first, chords[..., :-1] + rises, last], -1)


@traces(np.convolve)
def _convolve(r: Recorder, a: object, v: object, mode: str = "full") -> object:
    x, y = (r.lift(each).reshape(-1) for each in (a, v))
    return _slid(x, y, mode) if x.size >= y.size else _slid(y, x, mode)


@traces(np.correlate)
def _correlate(r: Recorder, a: object, v: object, mode: str = "valid") -> object:
    x, y = r.lift(a), r.lift(v)
    return _slid(x, y[::-1], mode) if x.size >= y.size else _slid(y, x[::-1], mode)[::-1]


def _slid(signal: Traced, kernel: Traced, mode: str) -> Traced:
    """A convolution, as one shifted copy of the signal for each entry of the kernel."""
    m = len(kernel)
    margins = {"full": (m - 1, m - 1), "same": (m // 2, (m - 1) // 2), "valid": (0, 0)}
    if mode not in margins:
        raise ValueError(f"mode must be one of 'valid', 'same', or 'full' (got {mode!r})")
    padded = np.pad(signal, margins[mode])
    terms = [kernel[k] * padded[m - 1 - k : -k or None] for k in range(m)]
    return sum(terms[1:], terms[0])
