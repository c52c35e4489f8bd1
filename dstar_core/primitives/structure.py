"""Primitives that move entries about."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dstar_core.ir.indices import Index, filled, indexed_shape, separated
from dstar_core.ir.primitive import Array, Operand, Primitive, Scalars, Step, bind, each_argument
from dstar_core.ir.sizes import Shape, Size, broadcast, is_open, product
from dstar_core.primitives import piecewise, selects

TYPE_NAMES = {"b": "bool", "f": "float"}  # by the kind of a dtype; any other is `int`


def full(shape: Shape, value: float, like: object) -> Array:
    """An open size makes the result traced, as `like` then is."""
    if is_open(*shape):
        return bind(BROADCAST_TO, [value], shape, like=like)
    return np.full(tuple(map(int, shape)), value)


def read(x: Array, index: Index) -> Array:
    """Here and below, parts of the index may be traced."""
    pattern, arrays = separated(index)
    return bind(GETITEM, [x, *arrays], pattern)


def stored(x: Array, index: Index, new: Operand) -> Array:
    pattern, arrays = separated(index)
    return bind(SETITEM, [x, new, *arrays], pattern)


def added(x: Array, index: Index, new: Operand) -> Array:
    pattern, arrays = separated(index)
    return bind(ADD_AT, [x, new, *arrays], pattern)


def _move(name: str, value: Any, shape: Any, jvp: Any, vjp: Any, **rest: Any) -> Primitive:
    """On arrays of scalar expressions, NumPy moves the entries as it does numbers."""
    rest.setdefault("scalar", lambda scalars, *parts: value(*parts))
    rest.setdefault("moves", True)
    return Primitive(name, value, shape, jvp, vjp, is_linear=True, is_exact=rest["moves"], **rest)


def _same(step: Step, position: int, t: Array) -> Array:
    return t


def _same_shape(shape: Shape, *params: object) -> Shape:
    return shape


def _scalar_astype(scalars: Scalars, x: Array, dtype: np.dtype[np.generic], rounds: bool) -> Array:
    if dtype.kind == "b":
        return piecewise.truth(x)
    return piecewise.entrywise(piecewise.TRUNC, x) if rounds else x


COPY = _move(
    "copy", lambda x, order: np.array(x, order=order), _same_shape, each_argument(_same), _same
)
ASTYPE = Primitive(  # (dtype, whether a fraction may be dropped)
    "astype",
    lambda x, dtype, rounds: np.array(x, dtype=dtype),
    _same_shape,
    each_argument(_same),
    _same,
    _scalar_astype,
    lambda dtype, rounds: f"np.asarray({{}}).astype({TYPE_NAMES.get(dtype.kind, 'int')})",
    is_linear=True,
)


def _broadcast_shape(shape: Shape, wanted: Shape) -> Shape:
    broadcast(shape, wanted)
    return wanted


def _reshaped(shape: Shape, wanted: Shape) -> Shape:
    if product(shape) != product(wanted):
        raise ValueError(f"cannot reshape an array of the shape {shape} to {wanted}")
    return wanted


BROADCAST_TO = _move("broadcast_to", np.broadcast_to, _broadcast_shape, each_argument(_same), _same)
RESHAPE = _move(
    "reshape",
    lambda x, shape: np.asarray(x).reshape(shape),
    _reshaped,
    each_argument(lambda s, i, t: t.reshape((*s.result.shape, t.shape[-1]))),
    lambda s, i, c: c.reshape((*s.args[0].shape, c.shape[-1])),
)
TRANSPOSE = _move(
    "transpose",
    np.transpose,
    lambda shape, order: tuple(shape[axis] for axis in order),
    each_argument(lambda s, i, t: t.transpose((*s.params[0], t.ndim - 1))),
    lambda s, i, c: c.transpose((*np.argsort(s.params[0]).tolist(), c.ndim - 1)),
)


# Reads and stores take the array, any new value, the arrays in the index's slots, and the index.
def _getitem(x: Array, *slots_and_index: Any) -> Any:
    return np.asarray(x)[filled(slots_and_index[-1], slots_and_index[:-1])]


def _setitem(x: Array, new: Array, *slots_and_index: Any) -> Array:
    result = np.array(x, order="K")
    # NumPy would store an array of objects without axes as an entry.
    result[filled(slots_and_index[-1], slots_and_index[:-1])] = np.asarray(new)[()]
    return result


def _add_at(x: Array, new: Array, *slots_and_index: Any) -> Array:
    result, index = np.array(x, order="K"), filled(slots_and_index[-1], slots_and_index[:-1])
    # NumPy 2 reads past the end of a row that it should broadcast.
    np.add.at(result, index, np.broadcast_to(new, np.shape(result[index])))
    return result


def _stored_shape(shape: Shape, new: Shape, *slots_and_index: Any) -> Shape:
    broadcast(new, indexed_shape(shape, slots_and_index[-1], slots_and_index[:-1]))
    return shape


def _index(step: Step) -> Index:
    """The step's index, extended over the axis of directions."""
    index = filled(step.params[0], step.args[1 if step.op is GETITEM else 2 :])
    return (*index, slice(None)) if any(part is ... for part in index) else index


def _scatter(step: Step, t: Array, shape: Shape) -> Array:
    index, zeros = _index(step), full((*shape, t.shape[-1]), 0.0, step.result)
    may_repeat = any(getattr(part, "ndim", 0) for part in index)
    return (added if may_repeat else stored)(zeros, index, t)


def _store_jvp(step: Step, position: int, t: Array) -> Array:
    if position == 1:
        return _scatter(step, t, step.result.shape)
    return t if step.op is ADD_AT else stored(t, _index(step), 0.0)


def _store_vjp(step: Step, position: int, c: Array) -> Array:
    return read(c, _index(step)) if position == 1 else _store_jvp(step, 0, c)


GETITEM = _move(
    "getitem",
    _getitem,
    lambda shape, *rest: indexed_shape(shape, rest[-1], rest[:-1]),
    each_argument(lambda s, i, t: read(t, _index(s))),
    lambda s, i, c: _scatter(s, c, s.args[0].shape),
    scalar=lambda scalars, x, *rest: selects.read(scalars, x, rest[-1], rest[:-1]),
)
SETITEM = _move(
    "setitem",
    _setitem,
    _stored_shape,
    each_argument(_store_jvp),
    _store_vjp,
    scalar=lambda scalars, x, new, *rest: (
        selects.store(scalars, x, new, rest[-1], rest[:-1], False)
        if rest[1:]
        else _setitem(x, new, *rest)
    ),
)
ADD_AT = _move(
    "add_at",
    _add_at,
    _stored_shape,
    each_argument(_store_jvp),
    _store_vjp,
    scalar=lambda scalars, x, new, *rest: (
        selects.store(scalars, x, new, rest[-1], rest[:-1], True)
        if rest[1:]
        else _add_at(x, new, *rest)
    ),
    moves=False,
)


def _joined_jvp(step: Step, tangents: list[Array | None]) -> Array:
    count = next(t for t in tangents if t is not None).shape[-1]
    parts = [
        full((*x.shape, count), 0.0, step.result) if t is None else t
        for x, t in zip(step.args, tangents, strict=True)
    ]
    return bind(step.op, parts, *step.params)


def _common(shapes: Sequence[Shape]) -> Shape:
    if any(shape != shapes[0] for shape in shapes):
        raise ValueError("the arrays to be joined have different shapes")
    return broadcast(*shapes)


def _concatenated_shape(*shapes_and_axis: Any) -> Shape:
    *shapes, axis = shapes_and_axis
    rest = _common([shape[:axis] + shape[axis + 1 :] for shape in shapes])
    return (*rest[:axis], sum(shape[axis] for shape in shapes), *rest[axis:])


def _segment(step: Step, position: int, c: Array) -> Array:
    axis = step.params[0]
    start: Size = sum(part.shape[axis] for part in step.args[:position])
    return c[(slice(None),) * axis + (slice(start, start + step.args[position].shape[axis]),)]  # type: ignore[no-any-return]


STACK = _move(
    "stack",
    lambda *parts: np.stack(parts),
    lambda *shapes: (len(shapes), *_common(shapes)),
    _joined_jvp,
    lambda s, i, c: c[i],
    numpy="np.array([{all}])",
)
CONCATENATE = _move(
    "concatenate",
    lambda *parts_and_axis: np.concatenate(parts_and_axis[:-1], parts_and_axis[-1]),
    _concatenated_shape,
    _joined_jvp,
    _segment,
    numpy=lambda axis: "np.concatenate([{all}]" + f", axis={axis}" * bool(axis) + ")",
)
