"""What a generated function returns: arrays of nodes, in nested tuples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_core.ir.primitive import Array
from dstar_core.scalar.nodes import Node

Result = (
    Any  # an object array of nodes, a `Sparse`, what either is mapped to, or a tuple of results
)


@dataclass(frozen=True)
class Sparse:
    """A matrix of nodes, to be returned in CSR form."""

    matrix: Array


def parts_of(result: Result) -> list[Result]:
    if isinstance(result, tuple):
        return [part for each in result for part in parts_of(each)]
    return [result]


def nodes_of(result: Result) -> Iterator[Node]:
    for part in parts_of(result):
        yield from (part.matrix if isinstance(part, Sparse) else part).flat


def mapped(function: Callable[[Result], object], result: Result) -> Result:
    """The same nesting, with the function applied to each part in turn."""
    if isinstance(result, tuple):
        return tuple(mapped(function, each) for each in result)
    return function(result)


def pattern(result: Result) -> Result:
    """True for each entry that can differ from zero."""

    def of_part(part: Array | Sparse) -> Array:
        nodes = part.matrix if isinstance(part, Sparse) else part
        return np.array([node.number != 0 for node in nodes.flat], bool).reshape(nodes.shape)

    return mapped(of_part, result)


def tupled(texts: Result) -> str:
    """An expression, or nested tuples of them, as Python and Rust write it."""
    if isinstance(texts, str):
        return texts
    return f"({', '.join(map(tupled, texts))}{',' * (len(texts) == 1)})"
