"""Functions that make blank arrays or move entries about."""

import math
from functools import partial
from typing import Any

import numpy as np

from dstar_core.arrays.library.grids import arange
from dstar_core.arrays.library.registry import RULES, all_axes, along, numpy_functions, traces
from dstar_core.arrays.recorder import Recorder, examples
from dstar_core.arrays.traced import Traced
from dstar_core.primitives.arrays import bind


@traces(np.array)
def _array(
    r: Recorder, x: Any, dtype: Any = None, *, copy: Any = True, order: Any = None, ndmin: int = 0
) -> Any:
    lifted = r.lift(x)
    result = lifted.astype(dtype or lifted.dtype, copy=bool(copy) and lifted is x)
    if not (result.ndim or result.is_array):
        result = result.copy() if result is x else result
        result.is_array = True
    # The order in memory decides which later reshapes are views.
    if order in ("C", "F") and result.ndim and not result.example.flags[order]:
        result = result.copy(order)
    return result.reshape((1,) * (ndmin - result.ndim) + result.shape) if ndmin else result


@traces(np.asarray, np.asanyarray, np.asarray_chkfinite)
def _asarray(r: Recorder, x: Any, dtype: Any = None, order: Any = None) -> Any:
    return _array(r, x, dtype, copy=False, order=order)


@traces(np.ascontiguousarray)
def _ascontiguousarray(r: Recorder, x: Any, dtype: Any = None) -> Any:
    return _array(r, x, dtype, copy=False, order="C", ndmin=1)


@traces(np.ravel)
def _ravel(r: Recorder, a: Any, order: str = "C") -> Any:
    """Unlike `reshape`, this copies whatever is not contiguous."""
    x = r.lift(a)
    is_contiguous = x.example.flags["F" if order == "F" else "C"]
    return x.reshape(-1, order=order) if is_contiguous else x.flatten(order)


traces(np.copy)(lambda r, a, order="K": r.lift(a).copy(order))
traces(np.real)(lambda r, a: r.lift(a))
traces(np.reshape)(lambda r, a, shape, order="C": r.lift(a).reshape(shape, order=order))
traces(np.transpose)(lambda r, a, axes=None: r.lift(a).transpose(axes))
traces(np.where)(lambda r, *xs: r.operate("where", *xs) if xs[1:] else np.nonzero(r.lift(xs[0])))
for _dtype in (np.float32, np.float64):
    traces(_dtype)(lambda r, x, dtype=_dtype: r.lift(x).astype(dtype, copy=False))


@traces(np.broadcast_to)
def _broadcast_to(r: Recorder, array: Any, shape: Any) -> Any:
    return r.record("broadcast_to", (array,), (np.broadcast_shapes(r.concrete_count(shape)),))


@traces(np.full)
def _full(r: Recorder, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _array(r, _broadcast_to(r, fill_value, shape), dtype).copy()


@traces(np.full_like)
def _full_like(r: Recorder, a: Any, fill_value: Any, dtype: Any = None) -> Any:
    template = np.asarray(examples(a))
    return _full(r, template.shape, fill_value, dtype or template.dtype)


@traces(np.take)
def _take(r: Recorder, a: Any, indices: Any, axis: int | None = None) -> Any:
    x = r.lift(a) if axis is not None else r.lift(a).reshape(-1)
    return x[(slice(None),) * ((axis or 0) % x.ndim) + (indices,)].copy()


@traces(np.concatenate)
def _concatenate(r: Recorder, arrays: Any, axis: int | None = 0) -> Any:
    parts = [r.lift(part) if axis is not None else r.lift(part).reshape(-1) for part in arrays]
    return r.record("concatenate", parts, ((axis or 0) % parts[0].ndim,))


@traces(np.roll)
def _roll(r: Recorder, a: Any, shift: Any, axis: Any = None) -> Any:
    x, shift = r.lift(a), r.concrete_count(shift)
    if axis is None:
        return _roll(r, x.reshape(-1), int(np.sum(shift)), 0).reshape(x.shape)
    for step, each in np.broadcast(shift, axis):
        cut = -int(step) if abs(step) < x.shape[each] else -int(step) % max(x.shape[each], 1)
        x = _concatenate(r, [along(x, each, slice(cut, None)), along(x, each, slice(cut))], each)
    return x


def _at_least(r: Recorder, parts: Any, rank: int) -> list[Any]:
    return [x.reshape((1,) * (rank - x.ndim) + x.shape) for x in map(r.lift, parts)]


@traces(np.hstack)
def _hstack(r: Recorder, tup: Any) -> Any:
    parts = _at_least(r, tup, 1)
    return _concatenate(r, parts, min(parts[0].ndim - 1, 1))


@traces(np.column_stack)
def _column_stack(r: Recorder, tup: Any) -> Any:
    return _concatenate(r, [x if x.ndim > 1 else x[:, None] for x in _at_least(r, tup, 1)], 1)


traces(np.vstack)(lambda r, tup: _concatenate(r, _at_least(r, tup, 2)))
traces(np.append)(lambda r, arr, values, axis=None: _concatenate(r, [arr, values], axis))


@traces(np.diag)
def _diag(r: Recorder, v: Any, k: int = 0) -> Any:
    x = r.lift(v)
    if len(x) > r.open_above and k and x.ndim == 1:
        return np.pad(_diag(r, x), ((max(-k, 0), max(k, 0)), (max(k, 0), max(-k, 0))))
    if len(x) <= r.open_above or k or x.shape != (len(x),) * x.ndim:
        return _rearranged(np.diag, (0,), r, v, k)
    return x * np.eye(len(x)) if x.ndim == 1 else np.sum(x * np.eye(len(x)), axis=1)


@traces(np.stack)
def _stack(r: Recorder, arrays: Any, axis: int = 0) -> Any:
    stacked: Any = r.record("stack", list(arrays), ())
    return np.moveaxis(stacked, 0, axis) if axis else stacked


@traces((np.add, "at"))
def _add_at(r: Recorder, a: Any, index: Any, values: Any) -> None:
    target = r.writable(a)
    target.overwrite(bind("add_at", (target, values), r.concrete_index(index)))


@traces(np.bincount)
def _bincount(r: Recorder, x: Any, weights: Any = None, minlength: Any = 0) -> Any:
    """Bins that are chosen at run time must lie below `minlength`."""
    length = r.concrete_count(minlength)
    if not (length and r.holds_traced(x) and np.max(examples(x)) < length):
        length = max(length, r.concrete_count(np.max(x)) + 1)
    totals = r.lift(np.zeros(length, int if weights is None else float))
    _add_at(r, totals, x, 1 if weights is None else weights)
    return totals


traces(np.fromiter)(
    lambda r, iter, dtype, count=-1: _array(r, iter[: max(count, 0) or None], dtype)
)
traces((np.subtract, "at"))(lambda r, a, index, values: _add_at(r, a, index, -r.lift(values)))
traces(np.copyto)(lambda r, dst, src: r.writable(dst).fill(src))


@traces(np.fill_diagonal)
def _fill_diagonal(r: Recorder, a: Any, val: Any) -> None:
    places, values = np.arange(min(a.shape)), r.lift(val).reshape(-1)
    r.writable(a)[(places,) * a.ndim] = values[places % values.size]  # repeated or cut to fit


@traces(np.pad)
def _pad(
    r: Recorder, array: Any, pad_width: Any, mode: str = "constant", *, constant_values: Any = 0
) -> Any:
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        raise r.unsupported(f"`pad` with the mode {mode!r}")
    x = r.lift(array)
    widths = np.broadcast_to(r.concrete_count(pad_width), (x.ndim, 2))
    if widths.min() < 0 or (mode not in ("constant", "edge") and (x.shape <= widths.T).any()):
        return _rearranged(np.pad, (0,), r, array, pad_width, mode)
    fills = _broadcast_to(r, r.lift(constant_values).astype(x.dtype), (x.ndim, 2))
    for axis, (before, after) in enumerate(widths.tolist()):
        parts = [x]
        if before:
            parts.insert(0, _margin(r, x, axis, before, mode, fills[axis, 0]))
        if after:
            mirrored = _margin(r, _flip(r, x, axis), axis, after, mode, fills[axis, 1])
            parts.append(_flip(r, mirrored, axis))
        x = _concatenate(r, parts, axis)
    return x


def _margin(r: Recorder, x: Any, axis: int, width: int, mode: str, fill: Any) -> Any:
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
def _flip(r: Recorder, m: Any, axis: Any = None) -> Any:
    x = r.lift(m)
    axes = all_axes(axis, x.ndim)
    return x[tuple(slice(None, None, -1 if each in axes else None) for each in range(x.ndim))]


traces(np.flipud)(lambda r, m: _flip(r, m, 0))
traces(np.fliplr)(lambda r, m: _flip(r, m, 1))


@traces(np.tile)
def _tile(r: Recorder, A: Any, reps: Any) -> Any:
    counts = np.atleast_1d(r.concrete_count(reps)).tolist()
    (x,) = _at_least(r, [A], len(counts))
    pairs = list(zip([1] * (x.ndim - len(counts)) + counts, x.shape, strict=True))
    spaced = x.reshape([n for size in x.shape for n in (1, size)])
    spread = _broadcast_to(r, spaced, [n for pair in pairs for n in pair])
    return spread.copy().reshape([count * size for count, size in pairs])


@traces(np.repeat)
def _repeat(r: Recorder, a: Any, repeats: Any, axis: int | None = None) -> Any:
    count = r.concrete_count(repeats)
    if np.ndim(count):
        return _rearranged(np.repeat, (0,), r, r.lift(a), count, axis)
    x = r.lift(a) if axis is not None else r.lift(a).reshape(-1)
    at = (axis or 0) % x.ndim
    before, size, after = x.shape[:at], x.shape[at], x.shape[at + 1 :]
    spread = _broadcast_to(r, x.reshape((*before, size, 1, *after)), (*before, size, count, *after))
    return spread.copy().reshape((*before, size * count, *after))


def _split(function: Any, r: Recorder, ary: Any, indices_or_sections: Any, axis: int = 0) -> Any:
    x = r.lift(ary)
    pieces = function(np.arange(x.shape[axis]), r.concrete_count(indices_or_sections))
    bounds = (slice(int(p[0]), int(p[-1]) + 1) if len(p) else slice(0) for p in pieces)
    return [along(x, axis, each) for each in bounds]


for _function in (np.split, np.array_split):
    RULES[_function] = partial(_split, _function)


def _reshaped(function: Any, r: Recorder, a: Any, *rest: Any, **options: Any) -> Any:
    x = r.lift(a)
    if rest and function.__name__.startswith("atleast"):
        return [_reshaped(function, r, each) for each in (a, *rest)]
    return x.reshape(function(x.example, *rest, **options).shape)


def _permuted(function: Any, r: Recorder, a: Any, *rest: Any, **options: Any) -> Any:
    """Finds the permutation by applying the function to an array whose axis k has length k."""
    x = r.lift(a)
    return x.transpose(function(np.empty(range(x.ndim)), *rest, **options).shape)


def _rearranged(
    function: Any, data: tuple[int, ...], r: Recorder, *args: Any, **options: Any
) -> Any:
    """Any function that only moves entries and fills in zeros: run it on their serial numbers."""
    sources: list[Traced] = []

    def numbered(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(numbered, value))
        start = 1 + sum(source.size for source in sources)
        sources.append(r.lift(value))
        return np.arange(start, start + sources[-1].size).reshape(sources[-1].shape)

    def gathered(numbers: Any) -> Any:
        if isinstance(numbers, list | tuple):
            return type(numbers)(map(gathered, numbers))
        first = sources[0]
        if len(sources) == 1 and first.ndim and np.may_share_memory(numbers, plain[data[0]]):
            return first.view("getitem", np.unravel_index(numbers - 1, first.shape), always=True)
        parts = [np.zeros(1, first.dtype), *(source.reshape(-1) for source in sources)]
        return _concatenate(r, parts)[np.asarray(numbers)]

    if len(args) <= max(data, default=0):
        raise r.refusal(f"pass the arrays to `{function.__name__}` by position")
    data = data or tuple(range(len(args)))
    plain = [numbered(a) if i in data else r.concrete_count(a) for i, a in enumerate(args)]
    return gathered(function(*plain, **{k: r.concrete_count(v) for k, v in options.items()}))


def _about_shape(function: Any, r: Recorder, *arguments: Any, **options: Any) -> Any:
    return function(*examples(arguments), **options)


def _blank(function: Any, r: Recorder, *arguments: Any, **options: Any) -> Any:
    """What is done to a plain array of an open size could not be repeated at another size."""
    is_like = function.__name__.endswith("_like")
    array = function(*(examples if is_like else r.concrete_count)(arguments), **options)
    if array.dtype.kind != "f" or max(array.shape, default=0) <= r.open_above:
        return array
    return r.lift(array)


@traces(np.shape)
def _shape(r: Recorder, a: Any) -> Any:
    return tuple(map(r.size, np.shape(examples(a))))


@traces(np.size)
def _size(r: Recorder, a: Any, axis: int | None = None) -> Any:
    return math.prod(_shape(r, a)) if axis is None else _shape(r, a)[axis]


def _triangle(function: Any, r: Recorder, m: Any, k: int = 0) -> Any:
    x = r.lift(m)
    if x.ndim < 2 or max(x.shape[-2:]) <= r.open_above:
        return _rearranged(function, (0,), r, m, k)
    rows, columns = (arange(r, length) for length in x.shape[-2:])
    offsets = columns - rows[:, None]
    return np.where(offsets <= k if function is np.tril else offsets >= k, x, x.dtype.type(0))


for _function in numpy_functions("squeeze expand_dims atleast_1d atleast_2d atleast_3d"):
    RULES[_function] = partial(_reshaped, _function)
for _function in numpy_functions("swapaxes moveaxis rollaxis matrix_transpose"):
    RULES[_function] = partial(_permuted, _function)
for _data, _names in {
    (0,): """dstack block diagflat diagonal rot90 take_along_axis delete hsplit
        vsplit resize""",
    (0, 2): "insert",
    (): "meshgrid broadcast_arrays",
}.items():
    for _function in numpy_functions(_names):
        RULES[_function] = partial(_rearranged, _function, _data)
for _function in numpy_functions(
    """ndim isscalar iscomplexobj isrealobj result_type iterable
    diag_indices_from triu_indices_from tril_indices_from"""
):
    RULES[_function] = partial(_about_shape, _function)
for _function in numpy_functions("zeros ones eye identity zeros_like ones_like"):
    RULES[_function] = partial(_blank, _function)
for _function in numpy_functions("tril triu"):
    RULES[_function] = partial(_triangle, _function)
RULES[np.empty] = RULES[np.zeros]
RULES[np.empty_like] = RULES[np.zeros_like]
