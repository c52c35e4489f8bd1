"""The numbers behind the report's heat map and its plot of error against step size."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress

import numpy as np

from dstar_check.arrays import TINY, Array
from dstar_check.results import Cell, Pictures, StepScore
from dstar_check.subjects.user_code import NoResultError
from dstar_check.verdict.comparison import Comparison
from dstar_check.verdict.judge import Failure, Judge
from dstar_check.verdict.probes import (
    Probes,
    direction_name,
    entry_name,
    grouped_directions,
    indexed,
)
from dstar_check.verdict.symptoms import severity

SIDE = 20  # cells; beyond, each stands for a block of entries
FEW_RUNGS = 4  # of the ladder, for a function that runs long
TRIES = 4  # columns, since a linear one shows no truncation
NEGLIGIBLE = 1e-6  # of the largest entry: the plot of a smaller one would show only rounding
RISE, FLOOR = 1e3, 1e-12  # truncation shows in an error so many times the least, and above rounding
# Powers of ten, in an order that still shows the curve's shape if it is cut short.
LADDER = (5, 2, 8, 11, 3, 7, 1, 4, 6, 9, 10, 12)


def pictures_of(
    judge: Judge, failure: Failure | None, guard: AbstractContextManager[None] | None = None
) -> Pictures | None:
    """Where the `guard` takes an exception, the pictures that were finished before it."""
    pictures = None
    with guard or nullcontext():
        comparison = failure.comparison if failure else _highest(judge)
        if comparison:
            comparison = _finer(judge, comparison)
            pictures = _heat_map(judge, comparison)
            if comparison.part.order and "numeric" in comparison.oracles:
                pictures.subject, pictures.steps = _telling_ladder(judge, comparison)
    return pictures


def _highest(judge: Judge) -> Comparison | None:
    return max(
        (each for each in judge.comparisons if not each.wrong.any()),
        key=lambda each: (each.part.order, each.sample.role == "ordinary", each.found.any()),
        default=None,
    )


def _finer(judge: Judge, comparison: Comparison) -> Comparison:
    """A verdict on a large derivative needs two directions, and a map needs more."""
    sample, probes = comparison.sample, comparison.probes
    if probes.right is None or probes.right.shape[1] > 2 or not comparison.wrong.any():
        return comparison
    with suppress(NoResultError):
        probes = Probes(grouped_directions(sample, SIDE), probes.left)
        finer = judge.references.compare(sample, comparison.part, judge.outcome(sample), probes)
        return finer if finer.wrong.any() else comparison
    return comparison


def _relative(a: Array, b: Array) -> Array:
    size = np.maximum(np.maximum(np.abs(a), np.abs(b)), np.finfo(float).tiny)
    return np.asarray(np.abs(a - b) / size)


def _blocks(count: int, most: int) -> list[range]:
    edges = np.linspace(0, count, min(count, most) + 1).round().astype(int)
    return [range(start, stop) for start, stop in itertools.pairwise(edges)]


def _heat_map(judge: Judge, comparison: Comparison) -> Pictures:
    sample, part, probes = comparison.sample, comparison.part, comparison.probes
    wrong, known = comparison.wrong, np.isfinite(comparison.tolerance)
    errors = _relative(comparison.expected.astype(float), comparison.found.astype(float))
    rank = np.where(wrong, 1 + severity(comparison), np.where(known, 0.0, -1.0))

    def cell(rows: range, columns: range) -> Cell:
        block = rank[rows.start : rows.stop, columns.start : columns.stop]
        i, j = np.unravel_index(block.argmax(), block.shape)
        at = rows[i], columns[j]
        return Cell(
            entry_name(judge.subject, sample, part, probes, *at),
            float(comparison.expected[at]),
            float(comparison.found[at]),
            float(errors[at]),
            "wrong" if wrong[at] else "right" if known[at] else "unchecked",
        )

    def coordinate(directions: Array | None, index: int, end: int) -> str:
        flat = index if directions is None else np.flatnonzero(directions[:, index])[end]
        return direction_name(sample.point, None, int(flat))

    def row_name(row: int, end: int) -> str:
        name = judge.subject.short_name
        if part.order < 2:
            return "vjp" if part.kind == "vjp" else indexed(name, sample.value.shape, row)
        output, inner = divmod(row, len(wrong) // sample.value.size)
        lead: str = f"{indexed(name, sample.value.shape, output)}, " * (sample.value.size > 1)
        return lead + coordinate(probes.left, inner, end)

    def column_name(column: int, end: int) -> str:
        single = part.kind in ("value", "jvp", "hvp")
        return part.kind if single else coordinate(probes.right, column, end)

    def label(name: Callable[[int, int], str], block: range) -> str:
        return " … ".join(dict.fromkeys([name(block[0], 0), name(block[-1], -1)]))

    rows = _blocks(len(wrong), SIDE)
    columns = _blocks(wrong.shape[1], SIDE if len(wrong) > 1 else 2 * SIDE)
    return Pictures(
        part.title,
        [label(row_name, block) for block in rows],
        [label(column_name, block) for block in columns],
        [[cell(row, column) for column in columns] for row in rows],
        int(known.sum()),
        int(wrong.sum()),
        probes.right is not None or probes.left is not None,
    )


def _telling_ladder(judge: Judge, comparison: Comparison) -> tuple[str, list[StepScore]]:
    """For the worst entry if one is wrong; else for a column in which the function is curved."""
    if comparison.wrong.any():
        return _ladder(judge, comparison, int(severity(comparison).argmax()))
    sizes = np.where(np.isfinite(comparison.tolerance), np.abs(comparison.found), -1.0).ravel()
    ladders = []
    for block in _blocks(len(sizes), TRIES):
        entry = block.start + int(sizes[block.start : block.stop].argmax())
        if sizes[entry] > NEGLIGIBLE * sizes.max():
            ladders.append(_ladder(judge, comparison, entry))
            errors = [step.error for step in ladders[-1][1]]
            if errors and errors[-1] > RISE * min(errors) + FLOOR:
                return ladders[-1]
    return ladders[0] if ladders else ("", [])


def _ladder(judge: Judge, comparison: Comparison, entry: int) -> tuple[str, list[StepScore]]:
    sample, part, probes = comparison.sample, comparison.part, comparison.probes
    count, columns = comparison.found.shape
    inner = count // sample.value.size if part.order == 2 else 1
    known, is_wrong = np.isfinite(comparison.tolerance), comparison.wrong.any()
    row, column = divmod(entry, columns)
    rows = np.array([row]) if is_wrong else np.arange(row % inner, count, inner)
    rows = rows[known[rows, column]]
    if not len(rows):
        return "", []
    given = part.kind in ("jvp", "hvp")
    directions = [sample.tangent if given else _direction(comparison, probes.right, column)]
    if part.order == 2:
        directions.append(_direction(comparison, probes.left, row % inner))
    traced = is_wrong and "symbolic" in comparison.oracles
    steps = []
    for size, quotients in _quotients(judge, comparison, directions):
        quotient = quotients[rows // inner]
        error = _distance(quotient, comparison.found[rows, column])
        reference = _distance(quotient, comparison.expected[rows, column]) if traced else None
        if error is not None:
            steps.append(StepScore(size, error, reference))
    entries = entry_name(judge.subject, sample, part, probes, row, column)
    entries += " and the rest of its column" * (len(rows) > 1)
    return entries, sorted(steps, key=lambda step: step.size)


def _direction(comparison: Comparison, directions: Array | None, index: int) -> Array:
    n = len(comparison.sample.point.scales)
    return np.eye(1, n, index)[0] if directions is None else directions[:, index]


def _distance(a: Array, b: Array) -> float | None:
    size = max(float(np.linalg.norm(a)), float(np.linalg.norm(b)), TINY)
    error = float(np.linalg.norm(a - b) / size)
    return error if np.isfinite(error) else None


def _quotients(
    judge: Judge, comparison: Comparison, directions: list[Array]
) -> Iterator[tuple[float, Array]]:
    """Central differences of every output, along one direction or across two."""
    sample = comparison.sample
    reaches = [np.min(sample.point.scales[d != 0] / np.abs(d[d != 0])) for d in directions]
    for power in LADDER[: FEW_RUNGS if judge.references.is_long else None]:
        size, total = 10.0**-power, np.zeros(sample.value.size)
        for signs in itertools.product((1, -1), repeat=len(directions)):
            step = size * sum(s * r * d for s, r, d in zip(signs, reaches, directions, strict=True))
            total = total + np.prod(signs) * judge.subject.value_along(sample, np.asarray(step))
        if comparison.part.kind == "vjp":
            total = np.array([total @ sample.adjoint.ravel()])
        yield size, judge.subject.scale * total / np.prod(2 * size * np.array(reaches))
