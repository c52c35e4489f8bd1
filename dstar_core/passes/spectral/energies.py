"""Functions of the values alone, to second order.

With P and Q the symmetric and skew parts of E,
    s_i(E) = s_i + E_ii + sum_k P_ik**2 / (s_i - s_k) + Q_ik**2 / (s_i + s_k).
A pair thus adds P_ik**2 (y_i - y_k) / (s_i - s_k) to a function y. Where y is symmetric in a
close pair, that quotient is replaced by its limit (y_ii - 2 y_ik + y_kk) / 2.
"""

from itertools import combinations
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.ir.program import Instruction, ancestors, live
from dstar_core.passes.spectral.decompositions import NO_SCALE, Decomposition, Expander
from dstar_core.primitives.spectral import FLOOR, are_close, reciprocal_gaps

CLOSE = 5e-6  # balances the quotient's error eps / gap against the limit's gap**2
LARGEST = 6  # rows: the work grows with the number of pairs
SPREADS = (5e-2, 1e-4)
ASYMMETRY = 1e-11


def expand_values(editor: Expander, found: Decomposition) -> None:
    n = found.matrix.shape[-1]
    if not (isinstance(n, int) and 1 < n <= LARGEST):
        return
    _, s, _, e = editor.expansion(found)
    later = [each for each in editor.corrections if set(found.values).intersection(live([each]))]
    y, close = editor.total(later), are_close(s, s, CLOSE, FLOOR)
    p, q, eye = (e + e.mT) / 2, (e - e.mT) / 2, np.eye(n)
    skipped: Any = eye > 0
    for (i, k), is_symmetric in _symmetries(editor, found, y, s, close).items():
        merged = close[..., i, k] & is_symmetric
        skipped = skipped | (merged[..., None, None] & (np.outer(eye[i], eye[k]) > 0))
        step = (1.0 * merged[..., None]) * p[..., i, k : k + 1] * (eye[i] - eye[k])
        correction = _curvature(editor, found, y, s, step) / 2
        editor.corrections.append(editor.lift(correction).instruction)
    shifts = p * p * reciprocal_gaps(s, s, skipped | skipped.mT) + e * eye
    if found.is_svd:
        shifts = shifts + q * q * reciprocal_gaps(s, -s, eye > 0)
    editor.substitute(dict.fromkeys(found.values, (s + np.sum(shifts, axis=-1)).instruction))


def _curvature(editor: Expander, found: Decomposition, y: Instruction, s: Any, step: Any) -> Any:
    """The second derivative of y along a step of the values. Only the step has a slope."""
    start = s.copy().instruction
    instructions = live([y])
    moving = set(found.values)
    for each in instructions:
        if not moving.isdisjoint(each.args):
            moving.add(each)
    sides = dict.fromkeys(arg for each in instructions if each in moving for arg in each.args)
    changes = {
        each: editor.frozen(each).instruction
        for each in sides
        if each not in moving and each.is_real and each.op is not ops.CONSTANT
    }
    changes |= dict.fromkeys(found.values, start)
    fixed = editor.copied([each for each in instructions if each in moving], changes)[y]
    seeds = {start: step[..., None]}
    return editor.slope(editor.slope(fixed, seeds).instruction, seeds)[..., 0, 0]


def _symmetries(
    editor: Expander, found: Decomposition, y: Instruction, s: Any, close: Any
) -> dict[tuple[int, int], Any]:
    """Whether y stays the same when a close pair is moved apart and swapped, at run time."""
    n, instructions = s.shape[-1], ancestors([y])

    def at(values: Any) -> Any:
        changes = dict.fromkeys(found.values, values.instruction)
        return editor.traced(editor.copied(instructions, changes)[y])

    offsets = np.where(ops.AT_MOST(ops.MAGNITUDE(s), NO_SCALE), 1.0, ops.MAGNITUDE(s)) / np.sqrt(
        np.arange(2.0, n + 2)
    )
    probes = [(s + spread * offsets, at(s + spread * offsets)) for spread in SPREADS]
    slack = ASYMMETRY * np.sum(ops.MAGNITUDE(probes[0][1]) + ops.MAGNITUDE(probes[1][1]))
    # Values below the floor are close only if y, unlike a logarithm, varies on a larger scale.
    far, near = (np.sum(ops.MAGNITUDE(value - editor.traced(y))) for _, value in probes)
    is_resolved = ops.AT_MOST(near, far / 50) | are_close(s, s, CLOSE, 0.0)
    symmetries = {}
    for i, k in combinations(range(n), 2):
        order = np.arange(n)
        order[[i, k]] = k, i
        first, second = (
            ops.AT_MOST(
                np.sum(
                    ops.MAGNITUDE(at(np.where(close[..., i, k, None], x[..., order], x)) - value)
                ),
                slack,
            )
            for x, value in probes
        )
        symmetries[i, k] = first & second & is_resolved[..., i, k]
    return symmetries
