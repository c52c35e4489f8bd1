"""Sums, maxima and products of tensors."""

import math
from functools import reduce
from typing import Any

import numpy as np

from dstar_core.ir.primitive import Array, Primitive, Scalars, Step, bind, each_argument
from dstar_core.ir.sizes import Shape, Size, broadcast
from dstar_core.primitives.piecewise import MAXIMUM
from dstar_core.primitives.structure import full

Axes = tuple[int, ...]
WORTH_PLANNING = 2000  # entries of the operands, from which NumPy's `optimize` pays


def _reduced_shape(shape: Shape, axes: Axes) -> Shape:
    return tuple(size for axis, size in enumerate(shape) if axis not in axes)


def _spread(step: Step, position: int, c: Array) -> Array:
    """The transpose of a sum."""
    return np.broadcast_to(np.expand_dims(c, step.params[0]), (*step.args[0].shape, c.shape[-1]))


SUM = Primitive(
    "sum",
    np.sum,
    _reduced_shape,
    each_argument(lambda s, i, t: np.sum(t, s.params[0])),
    _spread,
    lambda scalars, x, axes: scalars.constants(np.asarray(np.sum(x, axes), object)),
    lambda axes: f"np.sum({{}}, axis={axes})",
    is_linear=True,
)


def _winners(step: Step) -> Array:
    """Entries that tie for the maximum share its slope."""
    axes = step.params[0]
    mask = 1.0 * np.equal(step.args[0], np.expand_dims(step.result, axes))
    return (mask / np.sum(mask, axes, keepdims=True))[..., None]  # type: ignore[no-any-return]


def _scalar_max(scalars: Scalars, x: Array, axes: Axes) -> Array:
    moved = np.moveaxis(x, axes, range(-len(axes), 0))
    result = np.empty(moved.shape[: x.ndim - len(axes)], object)
    for index in np.ndindex(result.shape):
        result[index] = reduce(MAXIMUM, moved[(*index, ...)].flat)
    return result


MAX = Primitive(
    "max",
    np.max,
    _reduced_shape,
    each_argument(lambda s, i, t: np.sum(_winners(s) * t, s.params[0])),
    lambda s, i, c: _winners(s) * _spread(s, i, c),
    _scalar_max,
    lambda axes: f"np.max({{}}, axis={axes if axes[1:] else axes[0]})" if axes else "{}",
    is_exact=True,
)


def _reversed_cumsum(step: Step, position: int, c: Array) -> Array:
    backwards = (slice(None),) * step.params[0] + (slice(None, None, -1),)
    return np.cumsum(c[backwards], step.params[0])[backwards]  # type: ignore[no-any-return]


CUMSUM = Primitive(
    "cumsum",
    np.cumsum,
    lambda shape, axis: shape,
    each_argument(lambda s, i, t: np.cumsum(t, s.params[0])),
    _reversed_cumsum,
    lambda scalars, x, axis: np.cumsum(x, axis),
    lambda axis: f"np.cumsum({{}}, axis={axis})",
    is_linear=True,
)


def subscripts_of(text: str) -> tuple[list[str], str]:
    """Those of each operand, and those of the result. No operand repeats a letter."""
    left, output = text.split("->")
    return left.split(","), output


def lengths_of(terms: list[str], shapes: list[Shape]) -> dict[str, Size]:
    lengths: dict[str, Size] = {}
    for term, shape in zip(terms, shapes, strict=True):
        for letter, size in zip(term, shape, strict=True):
            (lengths[letter],) = broadcast((lengths.get(letter, 1),), (size,))
    return lengths


def spare_letter(subscripts: str) -> str:
    return next(letter for letter in "ZYXWVUTSRQPONMLKJIHGFEDCBA" if letter not in subscripts)


def _einsum(*operands_and_subscripts: Any) -> Array:
    """Always a new array, in C order, as `@` gives."""
    *operands, subscripts = operands_and_subscripts
    plans = len(operands) > 1 and sum(map(np.size, operands)) > WORTH_PLANNING
    result = np.einsum(subscripts, *operands, optimize=plans)
    return np.asarray(result, order="C") if operands[1:] else np.array(result, order="C")


def _einsum_shape(*shapes_and_subscripts: Any) -> Shape:
    terms, output = subscripts_of(shapes_and_subscripts[-1])
    return tuple(map(lengths_of(terms, list(shapes_and_subscripts[:-1])).__getitem__, output))


def _einsum_jvp(step: Step, position: int, t: Array) -> Array:
    (terms, output), operands = subscripts_of(step.params[0]), list(step.args)
    extra = spare_letter(step.params[0])
    terms[position], operands[position] = terms[position] + extra, t
    return bind(EINSUM, operands, f"{','.join(terms)}->{output}{extra}")


def _einsum_vjp(step: Step, position: int, c: Array) -> Array:
    (terms, output), operands = subscripts_of(step.params[0]), list(step.args)
    own, extra = terms[position], spare_letter(step.params[0])
    terms[position], operands[position] = output + extra, c
    if lonely := [i for i, letter in enumerate(own) if letter not in "".join(terms)]:
        terms.append("".join(own[i] for i in lonely))
        shape = tuple(step.args[position].shape[i] for i in lonely)
        operands.append(full(shape, 1.0, step.result))
    return bind(EINSUM, operands, f"{','.join(terms)}->{own}{extra}")


def _scalar_einsum(scalars: Scalars, *operands_and_subscripts: Any) -> Array:
    """Operand by operand, summing over each letter as soon as no later one has it."""
    *operands, subscripts = operands_and_subscripts
    terms, output = subscripts_of(subscripts)
    letters = list(dict.fromkeys(output + "".join(terms)))
    total = np.full((1,) * len(letters), scalars.one, object)
    for i, (term, operand) in enumerate(zip(terms, operands, strict=True)):
        order = sorted(range(len(term)), key=lambda axis: letters.index(term[axis]))
        shape = [operand.shape[term.index(c)] if c in term else 1 for c in letters]
        scalars.reserve(math.prod(np.broadcast_shapes(total.shape, tuple(shape))))
        terms_of_sum = np.asarray(total * operand.transpose(order).reshape(shape), object)
        needed = output + "".join(terms[i + 1 :])
        axes = tuple(axis for axis, c in enumerate(letters) if c not in needed)
        total = np.asarray(terms_of_sum.sum(axes, keepdims=True, initial=scalars.zero), object)
    return total.reshape(total.shape[: len(output)])


EINSUM = Primitive(
    "einsum",
    _einsum,
    _einsum_shape,
    each_argument(_einsum_jvp),
    _einsum_vjp,
    _scalar_einsum,
    lambda subscripts: f'np.einsum("{subscripts}", {{all}})',
    is_linear=True,
)
