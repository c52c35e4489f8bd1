"""Seeking rare branches in code whose comparisons cannot be watched.

A Latin hypercube puts a point in every slice of every coordinate, and one forward difference at
each picks out the suspects. It is too crude to fail anything: the suspects are judged in full.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Part, Sample
from dstar_check.subjects.user_code import NoResultError
from dstar_check.verdict.boxes import interval
from dstar_check.verdict.comparison import References
from dstar_check.verdict.probes import Probes
from dstar_check.verdict.sampler import Sampler
from dstar_check.verdict.solvers import count_calls
from dstar_core import kinds
from dstar_core.inputs.draws import bounds
from dstar_core.inputs.paths import copied
from dstar_core.inputs.points import locate

POINTS = 2000  # two to each thousandth of an interval
FEW_POINTS, FEWEST_POINTS = 32, 4  # for a costly function, and for a long simulation
FRAMEWORK_POINTS = 100  # each operation is dear there, and the switches of a rule are watched
WORK = 200_000  # calls of Python functions that the function may make over all the points
MOST_ENTRIES = 256
SUSPECTS = 3
SPAN = 4.0  # how far the draws of an unbounded input reach
STEP = 1e-7  # of an input's range: near the root of the rounding, as a one-sided difference wants
SUSPICIOUS = 1e-4  # a mismatch that is worth a full comparison; the cheap step errs by less


def screen(sampler: Sampler, references: References, model: Sample) -> list[Sample]:
    """Samples at which the first derivative seems most at odds with the function."""
    subject, point = sampler.subject, model.point
    part = next((each for each in subject.parts if each.order == 1), None)
    boxed = all(isinstance(block.kind, kinds.Real | kinds.Near) for block in point.blocks)
    boxed &= not any(block.is_complex for block in point.blocks)
    if not part or not boxed or references.subject.layout == "diagonal":
        return []
    count, rng = _affordable(sampler, model), np.random.default_rng(model.rng.integers(2**63))
    count = min(count, FEWEST_POINTS) if references.is_long else count
    x = np.concatenate([np.ravel(block.value) for block in point.blocks])
    if not count:
        return []
    slices = rng.permuted(np.tile(np.arange(count), (len(x), 1)), axis=1).T
    shares = (slices + rng.uniform(0.1, 0.9, slices.shape)) / count
    direction = model.tangent if part.kind == "jvp" else rng.uniform(0.5, 1.0, len(x))
    here = _placed(sampler, model, shares)
    if part.kind == "jvp":
        room = np.abs(_placed(sampler, model, shares + STEP) - here)
        nudges = (room / np.abs(direction)).min(axis=1, keepdims=True) * direction
    else:
        step = STEP * (100 if model.value.dtype.itemsize < 8 else 1)
        nudges = _placed(sampler, model, shares + step * direction) - here
    scores = np.zeros(count)
    for number in range(count):
        with suppress(NoResultError):
            scores[number] = _mismatch(references, model, part, here[number] - x, nudges[number])
    worst = [i for i in np.argsort(-scores, kind="stable")[:SUSPECTS] if scores[i] > SUSPICIOUS]
    samples = (sampler.sample(point.moved(here[each] - x), "sought") for each in worst)
    return [sample for sample in samples if sample]


def _affordable(sampler: Sampler, model: Sample) -> int:
    """The number of points. Cost is counted, never timed, so that a seed fixes the verdict."""
    if len(model.point.scales) + model.value.size > MOST_ENTRIES:
        return 0
    calls = 1 + count_calls(lambda: sampler.subject.value(copied(model.point.arguments)))
    most = FRAMEWORK_POINTS if getattr(sampler.subject.function, "untraceable", "") else POINTS
    return most if calls * POINTS <= WORK else FEW_POINTS


def _placed(sampler: Sampler, model: Sample, shares: Array) -> Array:
    """Rows of entries that lie these shares of the way through their intervals."""
    columns, start = [], 0
    for block in model.point.blocks:
        value, share = np.asarray(block.value), shares[:, start : start + block.freedom]
        low, high = (
            np.broadcast_to(a, value.shape).ravel() for a in interval(block.kind, value, SPAN)
        )
        if isinstance(block.kind, kinds.Real):
            below, above = (np.isfinite(a).ravel() for a in bounds(block.kind, value.shape))
            least, most = (0.0, 1.0) if sampler.positive else (-SPAN, SPAN)
            low, high = (
                np.where(below, low, np.where(above, high - SPAN, least)),
                np.where(above, high, np.where(below, low + SPAN, most)),
            )
        log = getattr(block.kind, "log", False)
        columns.append(low * (high / low) ** share if log else low + (high - low) * share)
        start += block.freedom
    return np.hstack(columns)


def _mismatch(
    references: References, model: Sample, part: Part, step: Array, nudge: Array
) -> float:
    """The relative gap between the function's change over a nudge and the predicted change."""
    if model.chart:  # a tangent space belongs to one point
        point = locate(references.subject.declaration, model.moved(step))
        references.subject.add_chart(point)
        model = replace(model, point=point)
        step = np.zeros(len(step))
    value, result = references.subject.run(model, step=step)
    value = model.comparable(value)
    matrix = references.found(result, model, part, Probes()) / references.subject.scale
    change = references.subject.value_along(model, step + nudge) - value.ravel()
    rounding = 100 * np.finfo(model.value.dtype).eps * np.abs(value.ravel())
    if part.kind == "vjp":
        change, rounding = change @ model.adjoint.ravel(), rounding @ np.abs(model.adjoint.ravel())
    if part.kind == "jvp":
        nudge = np.array([nudge @ model.tangent / (model.tangent @ model.tangent)])
    size = np.abs(matrix) @ np.abs(nudge) + np.abs(change)
    gaps = (np.abs(matrix @ nudge - change) - rounding) / size
    return float(np.fmax.reduce(gaps, initial=0.0))
