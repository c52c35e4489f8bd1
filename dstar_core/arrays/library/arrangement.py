"""Functions that move entries about."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.gathers import for_open_sizes, gathered
from dstar_core.arrays.library.grids import arange
from dstar_core.arrays.library.registry import RULES, Axis, all_axes, along, numpy_functions, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.stores import changed
from dstar_core.arrays.traced import Traced, examples
from dstar_core.ir.primitive import Array
from dstar_core.ir.sizes import Size, broadcast, differ, is_size, least

Function = Callable[..., Array]


@traces(np.ravel)
def _ravel(r: Recorder, a: object, order: str = "C") -> Traced:
    """Unlike `reshape`, this copies whatever is not contiguous."""
    x = r.lift(a)
    if order == "K":  # in the order of memory
        x, order = x.transpose(np.argsort([-abs(n) for n in x.example.strides], kind="stable")), "C"
    is_contiguous = x.example.flags["F" if order == "F" else "C"]
    return x.reshape(-1, order=order) if is_contiguous else x.flatten(order)


traces(np.reshape)(lambda r, a, shape, order="C": r.lift(a).reshape(shape, order=order))
traces(np.transpose)(lambda r, a, axes=None: r.lift(a).transpose(axes))
traces(np.where)(lambda r, *xs: r.operate(ops.WHERE, *xs) if xs[1:] else np.nonzero(r.lift(xs[0])))


@traces(np.broadcast_to)
def _broadcast_to(r: Recorder, array: object, shape: object) -> Traced:
    return r.lift(array).view(ops.BROADCAST_TO, r.shape_from(shape))


@traces(np.broadcast_arrays)
def _broadcast_arrays(r: Recorder, *args: object) -> Sequence[Traced]:
    arrays = [r.lift(each) for each in args]
    shape = broadcast(*(x.shape for x in arrays))
    return tuple(x if x.shape == shape else _broadcast_to(r, x, shape) for x in arrays)


@for_open_sizes(np.meshgrid, ())
def _meshgrid(
    r: Recorder, *xi: object, indexing: str = "xy", sparse: bool = False
) -> Sequence[Traced]:
    axes = list(range(len(xi)))
    axes[:2] = axes[:2][:: -1 if indexing == "xy" else 1]
    lines = [
        r.lift(x).reshape([-1 if a == own else 1 for a in range(len(xi))])
        for x, own in zip(xi, axes, strict=True)
    ]
    return tuple(each.copy() for each in (lines if sparse else _broadcast_arrays(r, *lines)))


def _flat_without_axis(r: Recorder, a: object, axis: int | None) -> tuple[Traced, int]:
    x = r.lift(a) if axis is not None else r.lift(a).reshape(-1)
    return x, (axis or 0) % x.ndim


@traces(np.take)
def _take(r: Recorder, a: object, indices: object, axis: int | None = None) -> Traced:
    return along(*_flat_without_axis(r, a, axis), indices).copy()


@traces(np.take_along_axis)
def _take_along_axis(r: Recorder, arr: object, indices: object, axis: int | None = -1) -> Traced:
    x, at = _flat_without_axis(r, arr, axis)
    index: list[object] = [
        arange(r, n).reshape((-1,) + (1,) * (x.ndim - 1 - a)) for a, n in enumerate(x.shape)
    ]
    index[at] = indices
    return x[tuple(index)]


@traces(np.concatenate)
def _concatenate(r: Recorder, arrays: Iterable[object], axis: int | None = 0) -> Traced:
    parts = [_flat_without_axis(r, part, axis)[0] for part in arrays]
    return r.record(ops.CONCATENATE, parts, (axis or 0) % parts[0].ndim)


@traces(np.stack)
def _stack(r: Recorder, arrays: Iterable[object], axis: int = 0) -> Traced:
    stacked = r.record(ops.STACK, list(arrays))
    # A copy has NumPy's layout, which decides whether a later `ravel` is a view.
    return _permuted(np.moveaxis, r, stacked, 0, axis).copy() if axis else stacked


def _at_least(r: Recorder, parts: Iterable[object], rank: int) -> list[Traced]:
    return [x.reshape((1,) * (rank - x.ndim) + x.shape) for x in map(r.lift, parts)]


@traces(np.hstack)
def _hstack(r: Recorder, tup: Iterable[object]) -> Traced:
    parts = _at_least(r, tup, 1)
    return _concatenate(r, parts, min(parts[0].ndim - 1, 1))


@traces(np.column_stack)
def _column_stack(r: Recorder, tup: Iterable[object]) -> Traced:
    return _concatenate(r, [x if x.ndim > 1 else x[:, None] for x in _at_least(r, tup, 1)], 1)


traces(np.vstack)(lambda r, tup: _concatenate(r, _at_least(r, tup, 2)))
traces(np.append)(lambda r, arr, values, axis=None: _concatenate(r, [arr, values], axis))
for_open_sizes(np.dstack)(
    lambda r, tup: _concatenate(r, [_reshaped(np.atleast_3d, r, x) for x in tup], 2)
)


@for_open_sizes(np.block)
def _block(r: Recorder, arrays: object) -> Traced:
    def depth(part: object) -> int:
        return 1 + depth(part[0]) if isinstance(part, list) else 0

    def rank(part: object) -> int:
        return max(map(rank, part)) if isinstance(part, list) else r.lift(part).ndim

    def joined(part: object) -> Traced:
        if isinstance(part, list):
            return _concatenate(r, map(joined, part), -depth(part))
        return _at_least(r, [part], max(depth(arrays), rank(arrays)))[0]

    return joined(arrays).copy()


@traces(np.roll)
def _roll(r: Recorder, a: object, shift: object, axis: Axis = None) -> Traced:
    x, shifts = r.lift(a), r.shape_from(shift)
    if axis is None:
        return _roll(r, x.reshape(-1), sum(shifts), 0).reshape(x.shape)
    for at, each in np.broadcast(np.arange(len(shifts)), axis):
        step, length = shifts[at], x.shape[each]
        cut = -step if abs(step) <= length else -step % (length or 1)
        cut = cut if isinstance(step, int) or step <= 0 else cut + length * (abs(step) <= length)
        x = _concatenate(r, [along(x, each, slice(cut, None)), along(x, each, slice(cut))], each)
    return x


@traces((np.add, "at"))
def _add_at(r: Recorder, a: object, index: object, values: object) -> None:
    target = r.writable(a)
    target.overwrite(changed(ops.ADD_AT, target, r.index_into(target, index), values))


@traces(np.bincount)
def _bincount(r: Recorder, x: object, weights: object = None, minlength: object = 0) -> Traced:
    """Bins that are chosen at run time must lie below `minlength`."""
    length = r.count_from(minlength)
    if not (r.holds_traced(x) and np.max(examples(x)) < examples(length)):
        length = max(length, r.count_from(np.max(x)) + 1)  # type: ignore[call-overload]
    totals = r.full((length,), 0 if weights is None else 0.0)
    _add_at(r, totals, x, 1 if weights is None else weights)
    return totals


traces((np.subtract, "at"))(lambda r, a, index, values: _add_at(r, a, index, -r.lift(values)))


@traces(np.copyto)
def _copyto(r: Recorder, dst: object, src: object, *, where: object = True) -> None:
    target = r.writable(dst)
    target.fill(src if where is True else r.operate(ops.WHERE, where, src, target))


@traces(np.pad)
def _pad(
    r: Recorder,
    array: object,
    pad_width: object,
    mode: str = "constant",
    *,
    constant_values: object = 0,
) -> Traced:
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        raise r.unsupported(f"`pad` with the mode {mode!r}")
    x = r.lift(array)
    widths = np.broadcast_to(np.array(r.count_from(pad_width), object), (x.ndim, 2)).tolist()
    margins = [
        (w, size - (mode == "reflect"))
        for size, pair in zip(x.shape, widths, strict=True)
        for w in pair
    ]
    if any(w < 0 or (mode not in ("constant", "edge") and w > most) for w, most in margins):
        return r.lift(gathered(np.pad, (0,), r, array, pad_width, mode))
    fills = _broadcast_to(r, r.lift(constant_values).astype(x.dtype), (x.ndim, 2))
    for axis, (before, after) in enumerate(widths):
        parts = [x]
        if before:
            parts.insert(0, _margin(r, x, axis, before, mode, fills[axis, 0]))
        if after:
            mirrored = _margin(r, _flip(r, x, axis), axis, after, mode, fills[axis, 1])
            parts.append(_flip(r, mirrored, axis))
        x = _concatenate(r, parts, axis)
    return x


def _margin(r: Recorder, x: Traced, axis: int, width: Size, mode: str, fill: Traced) -> Traced:
    """What `pad` puts before the array."""
    if mode in ("constant", "edge"):
        shape = (*x.shape[:axis], width, *x.shape[axis + 1 :])
        return _broadcast_to(r, fill if mode == "constant" else along(x, axis, slice(1)), shape)
    parts = {
        "wrap": slice(-width, None),
        "reflect": slice(width, 0, -1),
        "symmetric": slice(width - 1, None, -1),
    }
    return along(x, axis, parts[mode])


@traces(np.flip)
def _flip(r: Recorder, m: object, axis: Axis = None) -> Traced:
    x = r.lift(m)
    axes = all_axes(axis, x.ndim)
    return x[tuple(slice(None, None, -1 if each in axes else None) for each in range(x.ndim))]


traces(np.flipud)(lambda r, m: _flip(r, m, 0))
traces(np.fliplr)(lambda r, m: _flip(r, m, 1))


@for_open_sizes(np.rot90)
def _rot90(r: Recorder, m: object, k: int = 1, axes: tuple[int, int] = (0, 1)) -> Traced:
    x = r.lift(m)
    for _ in range(k % 4):
        x = _permuted(np.swapaxes, r, _flip(r, x, axes[1]), *axes)
    return x


@traces(np.tile)
def _tile(r: Recorder, A: object, reps: object) -> Traced:
    counts = r.shape_from(reps)
    (x,) = _at_least(r, [A], len(counts))
    pairs = list(zip((1,) * (x.ndim - len(counts)) + counts, x.shape, strict=True))
    spaced = x.reshape([n for size in x.shape for n in (1, size)])
    spread = _broadcast_to(r, spaced, [n for pair in pairs for n in pair])
    return spread.copy().reshape([count * size for count, size in pairs])


@traces(np.repeat)
def _repeat(r: Recorder, a: object, repeats: object, axis: int | None = None) -> Traced:
    if not is_size(count := r.count_from(repeats)):
        return r.lift(gathered(np.repeat, (0,), r, r.lift(a), count, axis))
    x, at = _flat_without_axis(r, a, axis)
    before, size, after = x.shape[:at], x.shape[at], x.shape[at + 1 :]
    spread = _broadcast_to(r, x.reshape((*before, size, 1, *after)), (*before, size, count, *after))
    return spread.copy().reshape((*before, size * count, *after))


def _split(
    is_even: bool, r: Recorder, ary: object, indices_or_sections: object, axis: int = 0
) -> list[Traced]:
    x, cuts = r.lift(ary), r.count_from(indices_or_sections)
    if is_size(cuts):
        each, extra = x.shape[axis] // cuts, x.shape[axis] % cuts
        if is_even and extra != 0:
            raise ValueError("array split does not result in an equal division")
        cuts = [k * each + (0 if is_even else least(k, extra)) for k in range(1, cuts)]
    return [along(x, axis, slice(*ends)) for ends in pairwise([None, *r.shape_from(cuts), None])]


traces(np.split)(partial(_split, True))
traces(np.array_split)(partial(_split, False))
traces(np.vsplit)(lambda r, ary, indices_or_sections: _split(True, r, ary, indices_or_sections))
traces(np.hsplit)(
    lambda r, ary, indices_or_sections: _split(
        True, r, ary, indices_or_sections, min(r.lift(ary).ndim - 1, 1)
    )
)


@for_open_sizes(np.delete)
def _delete(r: Recorder, arr: object, obj: object, axis: int | None = None) -> Traced:
    x, at = _flat_without_axis(r, arr, axis)
    length, places = x.shape[at], r.shape_from(obj)
    cuts = sorted({place if place >= 0 else place + length for place in places})
    if not all(0 <= cut < length for cut in cuts):
        raise IndexError(f"an index is out of bounds for axis {at}")
    ends = pairwise([-1, *cuts, None])
    return _concatenate(r, [along(x, at, slice(start + 1, end)) for start, end in ends], at)  # type: ignore[operator]


@for_open_sizes(np.insert, (0, 2))
def _insert(
    r: Recorder, arr: object, obj: object, values: object, axis: int | None = None
) -> Traced:
    (x, at), place = _flat_without_axis(r, arr, axis), r.count_from(obj)
    if not is_size(place):
        raise r.refusal("with an open size, `insert` takes one place; use `np.concatenate`")
    new = _at_least(r, [r.lift(values).astype(x.dtype)], x.ndim)[0]
    new = _permuted(np.moveaxis, r, new, 0, at)
    new = _broadcast_to(r, new, (*x.shape[:at], new.shape[at], *x.shape[at + 1 :]))
    return _concatenate(r, [along(x, at, slice(place)), new, along(x, at, slice(place, None))], at)


def _reshaped(
    function: Function, r: Recorder, a: object, *rest: object, **options: object
) -> object:
    """Of a function that only adds or drops axes of length 1."""
    x = r.lift(a)
    if rest and function.__name__.startswith("atleast"):
        return [_reshaped(function, r, each) for each in (a, *rest)]
    drops_all = function is np.squeeze and all(each is None for each in (*rest, *options.values()))
    long = iter([n for n in x.shape if (differ(n, 1) if drops_all else n != 1)])
    found = function(x.example, *rest, **options).shape
    return x.reshape([1 if length == 1 else next(long) for length in found])


def _permuted(
    function: Function, r: Recorder, a: object, *rest: object, **options: object
) -> Traced:
    """Finds the permutation by applying the function to an array whose axis k has length k."""
    x = r.lift(a)
    return x.transpose(function(np.empty(range(x.ndim)), *rest, **options).shape)


for _function in numpy_functions("squeeze expand_dims atleast_1d atleast_2d atleast_3d"):
    RULES[_function] = partial(_reshaped, _function)
for _function in numpy_functions("swapaxes moveaxis rollaxis matrix_transpose"):
    RULES[_function] = partial(_permuted, _function)
RULES[np.resize] = partial(gathered, np.resize, (0,))
