"""Functions that make arrays, copy them, or tell their shapes."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from dstar_core import primitives as ops
from dstar_core.arrays.library.registry import RULES, numpy_functions, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced, examples
from dstar_core.ir.primitive import Array
from dstar_core.ir.sizes import Shape, is_open, product

Type = DTypeLike | None


@traces(np.array)
def _array(
    r: Recorder,
    x: object,
    dtype: Type = None,
    *,
    copy: bool | None = True,
    order: str | None = None,
    ndmin: int = 0,
) -> Traced:
    lifted = r.lift(x)
    result = lifted.astype(dtype or lifted.dtype, copy=bool(copy) and lifted is x)
    if not result.is_mutable:
        result = result.copy() if result is x else result
        result.is_array = True
    # The order in memory decides which later reshapes are views.
    if order in ("C", "F") and result.ndim and not result.example.flags[order]:  # type: ignore[index]
        result = result.copy(order)
    return result.reshape((1,) * (ndmin - result.ndim) + result.shape) if ndmin else result


@traces(np.asarray, np.asanyarray, np.asarray_chkfinite)
def _asarray(r: Recorder, x: object, dtype: Type = None, order: str | None = None) -> Traced:
    return _array(r, x, dtype, copy=False, order=order)


@traces(np.ascontiguousarray)
def _ascontiguousarray(r: Recorder, x: object, dtype: Type = None) -> Traced:
    return _array(r, x, dtype, copy=False, order="C", ndmin=1)


@traces(np.fromiter)
def _fromiter(r: Recorder, iter: Sequence[object], dtype: Type, count: int = -1) -> Traced:
    return _array(r, iter[: max(count, 0) or None], dtype)


traces(np.copy)(lambda r, a, order="K": _array(r, r.lift(a).copy(order), copy=False))
traces(np.real)(lambda r, a: r.lift(a))
for _dtype in (np.float32, np.float64):
    traces(_dtype)(lambda r, x, *, _dtype=_dtype: r.lift(x).astype(_dtype, copy=False))


@traces(np.full)
def _full(
    r: Recorder, shape: object, fill_value: object, dtype: Type = None, order: str = "C"
) -> Traced:
    value = r.lift(fill_value)
    spread = r.record(
        ops.BROADCAST_TO, (value.astype(dtype or value.dtype, copy=False),), r.shape_from(shape)
    )
    return _array(r, spread.copy(order), copy=False)


def _template(
    r: Recorder, a: object, dtype: Type, order: str, shape: object
) -> tuple[Shape, Type, str]:
    """The shape, type and order of an array like this one."""
    x = r.lift(a)
    flags = x.example.flags
    is_by_columns = order == "F" or (order != "C" and flags.f_contiguous and not flags.c_contiguous)
    return x.shape if shape is None else r.shape_from(shape), dtype or x.dtype, "CF"[is_by_columns]


@traces(np.full_like)
def _full_like(
    r: Recorder,
    a: object,
    fill_value: object,
    dtype: Type = None,
    order: str = "K",
    *,
    shape: object = None,
) -> Traced:
    sizes, dtype, order = _template(r, a, dtype, order, shape)
    return _full(r, sizes, fill_value, dtype, order)


def _blank(
    value: float, r: Recorder, shape: object, dtype: Type = float, order: str = "C"
) -> Traced | Array:
    """A plain array serves every function, but only a traced one can have an open size."""
    sizes = r.shape_from(shape)
    if is_open(*sizes):
        return _full(r, sizes, np.array(value, dtype), None, order)
    return np.full(examples(sizes), value, dtype, order)  # type: ignore[call-overload,no-any-return]


def _blank_like(
    value: float,
    r: Recorder,
    a: object,
    dtype: Type = None,
    order: str = "K",
    *,
    shape: object = None,
) -> Traced | Array:
    return _blank(value, r, *_template(r, a, dtype, order, shape))


for _name, _value in (("zeros", 0.0), ("empty", 0.0), ("ones", 1.0)):
    RULES[getattr(np, _name)] = partial(_blank, _value)
    RULES[getattr(np, _name + "_like")] = partial(_blank_like, _value)


@traces(np.eye)
def eye(
    r: Recorder, N: object, M: object = None, k: object = 0, dtype: Type = float
) -> Traced | Array:
    sizes = r.shape_from((N, N if M is None else M, k))
    if is_open(*sizes):
        return r.record(ops.EYE, (), *sizes).astype(dtype, copy=False)  # type: ignore[arg-type]
    return np.eye(*examples(sizes), dtype=dtype)  # type: ignore[arg-type]


traces(np.identity)(lambda r, n, dtype=float: eye(r, n, dtype=dtype))


@traces(np.shape)
def _shape(r: Recorder, a: object) -> tuple[Traced | int, ...]:
    return tuple(map(r.size, r.lift(a).shape))


@traces(np.size)
def _size(r: Recorder, a: object, axis: int | None = None) -> Traced | int:
    shape = r.lift(a).shape
    return r.size(product(shape) if axis is None else shape[axis])


def _about_type(function: Callable[..., object], r: Recorder, *arguments: object) -> object:
    return function(*examples(arguments))


for _function in numpy_functions("ndim isscalar iscomplexobj isrealobj result_type iterable"):
    RULES[_function] = partial(_about_type, _function)
