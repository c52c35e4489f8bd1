"""Indices that are read at run time, as selects among the places that they can name."""

from itertools import product
from math import nan, prod
from typing import Any

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.ir.program import Instruction
from dstar_core.scalar.nodes import Graph

MOST_SELECTS = 200_000


def lower_indexed(
    graph: Graph, instruction: Instruction, args: list[Any], indices: list[Any]
) -> Any:
    """An index out of range gives NaN where it is read, and stores nothing."""
    index, array = instruction.params[0], args[0]
    parts = list(index) if isinstance(index, tuple) else [index]
    nodes = {id(each.example): own for each, own in zip(instruction.indices, indices, strict=True)}
    moving = [at for at, part in enumerate(parts) if id(part) in nodes]
    axes = [_axis_of(parts, at, array.ndim) for at in moving]
    shape = np.shape(np.empty(array.shape, bool)[index])
    if prod(shape) * prod(array.shape[axis] for axis in axes) > MOST_SELECTS:
        raise UnsupportedError("indexing so large an array at run time cannot be unrolled")
    # For each entry of the result, the node of each index that chooses it.
    choosers = [
        _spread(nodes[id(parts[at])], parts, at, axis, array.shape)
        for at, axis in zip(moving, axes, strict=True)
    ]
    reads = instruction.op == "getitem"
    result = np.full(shape, graph.constant(nan), object) if reads else array.copy()
    for choice in product(*(range(array.shape[axis]) for axis in axes)):
        fixed = [
            np.full(np.shape(p), choice[moving.index(at)]) if at in moving else p
            for at, p in enumerate(parts)
        ]
        places = np.asarray(np.arange(array.size).reshape(array.shape)[tuple(fixed)])
        for entry in np.ndindex(shape):
            test = graph.one
            for chooser, value, axis in zip(choosers, choice, axes, strict=True):
                named = (
                    graph.apply("equal", chooser[entry], v)
                    for v in (value, value - array.shape[axis])
                )
                either = graph.apply("logical_or", *named)
                test = either if test is graph.one else graph.apply("logical_and", test, either)
            if reads:
                result[entry] = graph.apply("where", test, array.flat[places[entry]], result[entry])
                continue
            old, new = result.flat[places[entry]], np.broadcast_to(args[1], shape)[entry]
            result.flat[places[entry]] = graph.apply(
                "where", test, old + new if instruction.op == "add_at" else new, old
            )
    return result


def _axis_of(parts: list[Any], at: int, rank: int) -> int:
    def width(some: list[Any]) -> int:
        return sum(
            np.ndim(p) if getattr(p, "dtype", None) == np.bool_ else p is not None for p in some
        )

    return rank - width(parts[at:]) if any(p is ... for p in parts[:at]) else width(parts[:at])


def _spread(nodes: Any, parts: list[Any], at: int, axis: int, shape: tuple[int, ...]) -> Any:
    along = nodes.reshape([-1 if each == axis else 1 for each in range(len(shape))])
    table = np.broadcast_to(along, (*shape[:axis], nodes.size, *shape[axis + 1 :]))
    own = np.arange(nodes.size).reshape(nodes.shape)
    return np.asarray(table[(*parts[:at], own, *parts[at + 1 :])], object)
