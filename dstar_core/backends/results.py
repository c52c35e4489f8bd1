"""What a generated function returns: arrays of nodes, in nested tuples."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_core.scalar.nodes import Node

Result = Any  # an object array of nodes, a `Sparse`, or a tuple of results


@dataclass(frozen=True)
class Sparse:
    """A matrix of nodes, to be returned in CSR form."""

    matrix: Any


def parts_of(result: Result) -> list[Any]:
    if isinstance(result, tuple):
        return [part for each in result for part in parts_of(each)]
    return [result]


def nodes_of(result: Result) -> Iterator[Node]:
    for part in parts_of(result):
        yield from (part.matrix if isinstance(part, Sparse) else part).flat


def mapped(function: Callable[[Any], Any], result: Result) -> Any:
    """The same nesting, with the function applied to each part in turn."""
    if isinstance(result, tuple):
        return tuple(mapped(function, each) for each in result)
    return function(result)


def pattern(result: Result) -> Any:
    """True for each entry that can differ from zero."""

    def of_part(part: Any) -> Any:
        nodes = part.matrix if isinstance(part, Sparse) else part
        return np.array([node.number != 0 for node in nodes.flat], bool).reshape(nodes.shape)

    return mapped(of_part, result)


def labels(result: Result, kinds: Sequence[str]) -> list[str]:
    """A name for each part, after its kind."""
    groups = result if len(kinds) > 1 else (result,)
    names: list[str] = []
    for kind, group in zip(kinds or ["result"], groups, strict=True):
        count = len(parts_of(group))
        names += [kind] if count == 1 else [f"{kind}{i}" for i in range(count)]
    return names
