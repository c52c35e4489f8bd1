"""The diagonals of a Jacobian as formulas in the open sizes.

The entry (i, j, ...) of an array reads the input at `offset + i * strides[0] + j * strides[1] ...`,
for each of a few such maps. A map is not confined to the part of the array for which it holds,
except along an axis where that is a single place. So some diagonals may turn out to be zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from dstar_core import primitives as ops
from dstar_core.autodiff.sparsity import MOST_SOURCES, DenseError
from dstar_core.ir.indices import Index, slice_range, spelt_out
from dstar_core.ir.primitive import Elementwise
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.ir.sizes import Shape, Size, are_identical, example_of, is_size, product
from dstar_core.primitives.reductions import subscripts_of

MOST_MAPS = 4 * MOST_SOURCES


@dataclass(frozen=True)
class Run:
    """A map along one axis: a stride, or the only place at which it holds."""

    stride: Size = 0
    place: Size | None = None


@dataclass(frozen=True)
class Map:
    offset: Size
    runs: tuple[Run, ...]


def diagonals(output: Instruction, variable: Instruction) -> list[Size] | None:
    """Column minus row, for each entry that may be nonzero. None unless they are few."""
    maps = {variable: [Map(0, tuple(map(Run, _strides(variable.shape))))]}
    try:
        for each in ancestors([output]):
            own = [
                (at, m)
                for at, a in enumerate(each.args)
                if a in each.sloped_args
                for m in maps.get(a, ())
            ]
            passed = {repr(new): new for at, old in own for new in _passed(each, at, old)}
            if len(passed) > MOST_MAPS:
                return None
            maps.setdefault(each, list(passed.values()))
        found = [offset for m in maps[output] for offset in _flat_offsets(m, output.shape, 1)]
    except DenseError:
        return None
    offsets = sorted({str(each): each for each in found}.values(), key=example_of)
    return offsets if 0 < len(offsets) <= MOST_SOURCES else None


def _strides(shape: Shape) -> list[Size]:
    return [product(shape[axis + 1 :]) for axis in range(len(shape))]


def _places(old: Map, shape: Shape, axes: Sequence[int]) -> list[Map]:
    """One map for each place along these axes, which must be short."""
    maps = [old]
    for axis in (axis for axis in axes if old.runs[axis].place is None):
        if not isinstance(length := shape[axis], int) or length * len(maps) > MOST_SOURCES:
            raise DenseError
        maps = [
            Map(
                m.offset + k * m.runs[axis].stride,
                (*m.runs[:axis], Run(place=k), *m.runs[axis + 1 :]),
            )
            for m in maps
            for k in range(length)
        ]
    return maps


def _flat_offsets(old: Map, shape: Shape, scale: Size) -> Iterator[Size]:
    """The map as `offset + scale * k`, for the entry numbered k."""
    strides = [scale * stride for stride in _strides(shape)]
    odd = [a for a, run in enumerate(old.runs) if not are_identical(run.stride, strides[a])]
    for each in _places(old, shape, odd):
        pairs = zip(each.runs, strides, strict=True)
        yield each.offset - sum(run.place * s for run, s in pairs if run.place is not None)


def _spread(old: Map, shape: Shape, wanted: Shape) -> Map:
    ends = zip(old.runs, shape, wanted[len(wanted) - len(shape) :], strict=True)
    runs = [
        Run() if are_identical(own, 1) and not are_identical(n, 1) else run for run, own, n in ends
    ]
    return Map(old.offset, (Run(),) * (len(wanted) - len(shape)) + tuple(runs))


def _passed(each: Instruction, at: int, old: Map) -> list[Map]:
    op, shape = each.op, each.args[at].shape
    if isinstance(op, Elementwise) or op in (ops.COPY, ops.ASTYPE, ops.BROADCAST_TO):
        return [_spread(old, shape, each.shape)]
    if op is ops.TRANSPOSE:
        return [replace(old, runs=tuple(old.runs[axis] for axis in each.params[0]))]
    if op is ops.RESHAPE:
        return _reshaped(old, shape, each.shape)
    if op is ops.GETITEM:
        return [_read(old, shape, each.params[0])]
    if op in (ops.SETITEM, ops.ADD_AT):
        return [_stored(old, shape, each.shape, each.params[0]) if at else old]
    if op is ops.STACK:
        return [replace(old, runs=(Run(place=at), *old.runs))]
    if op is ops.CONCATENATE:
        axis = each.params[0]
        start = sum(arg.shape[axis] for arg in each.args[:at])
        index = (slice(None),) * axis + (slice(start, start + shape[axis]),)
        return [_stored(old, shape, each.shape, index)]
    if op in (ops.SUM, ops.MAX):
        kept = [axis for axis in range(len(shape)) if axis not in each.params[0]]
        maps = _places(old, shape, each.params[0])
        return [Map(m.offset, tuple(m.runs[axis] for axis in kept)) for m in maps]
    if op is ops.EINSUM:
        terms, output = subscripts_of(each.params[0])
        maps = _places(old, shape, [a for a, c in enumerate(terms[at]) if c not in output])
        axes = [terms[at].find(letter) for letter in output]
        return [Map(m.offset, tuple(m.runs[a] if a >= 0 else Run() for a in axes)) for m in maps]
    raise DenseError


def _reshaped(old: Map, shape: Shape, wanted: Shape) -> list[Map]:
    long = [(run, n) for run, n in zip(old.runs, shape, strict=True) if not are_identical(n, 1)]
    lengths = [n for n in wanted if not are_identical(n, 1)]
    if len(long) == len(lengths) and all(map(are_identical, (n for _, n in long), lengths)):
        runs = iter([run for run, _ in long])
        return [
            Map(
                old.offset,
                tuple(Run(place=0) if are_identical(n, 1) else next(runs) for n in wanted),
            )
        ]
    # The innermost open axis tells how far the input moves from one entry to the next.
    free = [
        a for a, run in enumerate(old.runs) if run.place is None and not isinstance(shape[a], int)
    ]
    scale = old.runs[free[-1]].stride // _strides(shape)[free[-1]] if free else 1
    new = tuple(Run(scale * stride) for stride in _strides(wanted))
    return [Map(offset, new) for offset in _flat_offsets(old, shape, scale)]


def _basic(index: Index, rank: int) -> Index:
    if not all(p is None or p is ... or is_size(p) or type(p) is slice for p in index):
        raise DenseError
    return spelt_out(index, rank)


def _read(old: Map, shape: Shape, index: Index) -> Map:
    offset, runs, axes = old.offset, [], iter(zip(old.runs, shape, strict=True))
    for part in _basic(index, len(shape)):
        if part is None:
            runs.append(Run(place=0))
            continue
        run, length = next(axes)
        if type(part) is not slice:
            offset += run.stride * (part if part >= 0 else part + length)
            continue
        first, step, _ = slice_range(part, length)
        offset += run.stride * first
        runs.append(
            Run(run.stride * step, None if run.place is None else (run.place - first) // step)
        )
    return Map(offset, tuple(runs))


def _stored(old: Map, own: Shape, shape: Shape, index: Index) -> Map:
    parts, lengths = _basic(index, len(shape)), iter(shape)
    pairs = [(part, 1 if part is None else next(lengths)) for part in parts]
    ranges = [slice_range(part or slice(None), n) for part, n in pairs if not is_size(part)]
    old = _spread(old, own, tuple(count for _, _, count in ranges))
    offset, runs, inner = old.offset, [], iter(zip(old.runs, ranges, strict=True))
    for part, length in pairs:
        if is_size(part):
            runs.append(Run(place=part if part >= 0 else part + length))
            continue
        run, (first, step, count) = next(inner)
        if run.place is not None or are_identical(count, 1):
            runs += [Run(place=first + step * (0 if run.place is None else run.place))] * (
                part is not None
            )
        elif are_identical(run.stride // step * step, run.stride):
            offset -= run.stride // step * first
            runs.append(Run(run.stride // step))
        else:
            raise DenseError
    return Map(offset, tuple(runs))
