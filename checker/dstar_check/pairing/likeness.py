"""How closely a result, read in one way, follows a function's differences."""

import enum
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dstar_check.arrays import Array
from dstar_check.pairing.candidates import numbers_in
from dstar_check.pairing.slopes import Slopes
from dstar_check.subjects.subject import Part, Sample
from dstar_check.subjects.user_code import NoResultError
from dstar_check.verdict.layouts import SparseMatrix, read
from dstar_core.errors import MarkError
from dstar_core.inputs.paths import Path
from dstar_core.inputs.points import Block, Point

AGREEMENT = 1e-4  # relative: far above the error of a settled difference, and below any slip
_MARGIN = 4  # times its estimated error, by which a difference may be off
_SHARP = 100  # times its error: an entry whose value is known well enough to be evidence
_ROUNDING = 1e-12  # of the largest entry, which is what is left where terms cancel to zero
_LARGEST = 10**7  # entries of a Hessian that is compared


class Grade(enum.IntEnum):
    NONE = 0  # only the shape fits
    SOME = 1  # an entry that is not zero agrees
    MOST = 2  # most do at every point, and one of those varies
    MULTIPLE = 3
    EXACT = 4


@dataclass(frozen=True)
class Reading:
    wrt: tuple[str, ...]
    order: int
    layout: str | None = None


@dataclass(frozen=True)
class Likeness:
    grade: Grade
    factor: float = 1  # of the true derivative, at which the grade holds
    share: float = 0  # of the entries that agree
    varies: bool = False  # an entry that agrees is no constant
    is_matrix: bool = False  # of several rows and columns, and not diagonal


def likeness(
    slopes: Sequence[Slopes], results: Sequence[object], reading: Reading, is_first: bool
) -> Likeness | None:
    """None where the shape does not fit."""
    try:
        ways = [
            list(_entries(each, result, reading, is_first))
            for each, result in zip(slopes, results, strict=True)
        ]
    except (NoResultError, MarkError):
        return None
    estimates = [
        each.along(each.coordinates(reading.wrt, reading.order)[0], reading.order, is_first)
        for each in slopes
    ]
    if len({value.shape for value, _ in estimates}) > 1:
        return None
    true, error = (np.stack(each) for each in zip(*estimates, strict=True))
    if reading.layout == "diagonal":
        true, error = (each * np.eye(true.shape[-1]) for each in (true, error))
    graded = [_graded(np.stack(found), true, error) for found in zip(*ways, strict=False)]
    return max(graded, key=lambda each: (each.grade, each.share), default=None)


def _entries(slopes: Slopes, result: object, reading: Reading, is_first: bool) -> Iterator[Array]:
    """The result at the coordinates that are tried, in each order that its layout allows."""
    value, places = slopes.values[is_first], slopes.coordinates(reading.wrt, reading.order)[1]
    blocks = [Block(Path(name), np.asarray(slopes.point[name]), None) for name in reading.wrt]
    n = sum(block.value.size for block in blocks)
    if reading.order == 2 and value.size * n * len(places) > _LARGEST:
        raise NoResultError("too large")
    if reading.layout == "packed":
        packed = numbers_in(result).ravel()
        if value.size > 1 or n < 2 or packed.size != n * (n + 1) // 2:
            raise NoResultError("no triangle")
        for rows, columns in _triangles(n):
            full = np.zeros((n, n), packed.dtype)
            full[rows, columns] = full[columns, rows] = packed
            yield full[np.ix_(places, places)][None]
        return
    sample = Sample(Point(slopes.point, blocks), value, None, None, _UNUSED)
    part = Part("hessian" if reading.order == 2 else "jacobian", None)

    def columns_of(numbers: object) -> Array:
        matrix = read(numbers, part, 1, sample, reading.layout)
        if not isinstance(matrix, SparseMatrix):
            return np.asarray(matrix)[:, places]
        probes = np.zeros((n, len(places)))
        probes[places, range(len(places))] = 1
        return matrix @ probes

    if isinstance(result, np.ndarray | complex) and np.iscomplexobj(result):
        real = [Block(block.path, block.value.real, None) for block in blocks]
        sample = Sample(Point(slopes.point, real), value.real, None, None, _UNUSED)
        found = columns_of(result.real) + 1j * columns_of(result.imag)
    else:
        found = columns_of(result)
    if found.shape[0] != value.size * (n if reading.order == 2 else 1):
        raise NoResultError("another shape")
    yield found if reading.order == 1 else found.reshape(value.size, n, -1)[:, places]


_UNUSED = np.random.default_rng(0)


def _triangles(n: int) -> Iterator[tuple[Array, Array]]:
    """By rows, by columns, and the diagonal first with the rest in each usual order."""
    upper = list(itertools.combinations(range(n), 2))
    diagonal = [(i, i) for i in range(n)]
    orders = [sorted(diagonal + upper), sorted(diagonal + upper, key=lambda at: at[::-1])]
    rests = [upper, upper[::-1], sorted(upper, key=lambda at: at[1] - at[0])]
    for order in orders + [diagonal + rest for rest in rests]:
        rows, columns = np.array(order).T
        yield rows, columns


def _graded(found: Array, true: Array, error: Array) -> Likeness:
    """The first axis runs over the points."""
    is_matrix = sum(size > 1 for size in true.shape[1:]) > 1
    is_matrix = is_matrix and np.count_nonzero(np.abs(true[0]) > error[0]) > max(true.shape[1:])
    found, true, error = (each.reshape(len(each), -1) for each in (found, true, error))
    known = np.isfinite(true) & np.isfinite(error)
    sharp = known & (np.abs(true) > _SHARP * error)
    if not sharp.any():
        return Likeness(Grade.NONE, share=-1)
    varying = sharp.all(0) & (np.abs(true - true[0]) > _SHARP * AGREEMENT * np.abs(true)).any(0)
    floor = _ROUNDING * np.abs(np.where(sharp, true, 0)).max(1, keepdims=True)

    def agrees(factor: float) -> Array:
        slack = abs(factor) * (_MARGIN * error + AGREEMENT * np.abs(true) + floor)
        return np.asarray((np.abs(found - factor * true) <= slack) | ~known)

    def of(grade: Grade, factor: float, share: float) -> Likeness:
        varies = (varying & agrees(factor).all(0)).any()
        return Likeness(grade, factor, share, bool(varies), bool(is_matrix))

    ratio = float(np.median((found[sharp] / true[sharp]).real))
    for factor in (1, -1, ratio):
        if factor and np.isfinite(factor) and agrees(factor).all():
            return of(Grade.EXACT if factor == 1 else Grade.MULTIPLE, factor, 1)
    options = []
    for factor in (1, -1):
        right = agrees(factor)
        steady = right.all(0) & sharp.any(0)
        share = steady.sum() / (sharp | ~right).any(0).sum()
        is_most = share > 0.5 and ((steady & varying).any() or share >= 0.75)
        grade = Grade.MOST if is_most else Grade.SOME if (right & sharp).any() else Grade.NONE
        options.append(of(grade, factor, float(share)))
    return max(options, key=lambda each: (each.grade, each.share))
