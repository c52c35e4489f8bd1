"""Products of two matrices, straight into the memory of the native code."""

import numpy as np

from dstar_core.ir.primitive import Array
from dstar_core.primitives.reductions import subscripts_of


def letters_of(subscripts: str, shapes: list[tuple[int, ...]]) -> list[str] | None:
    """Those of both factors and of the result, if it is one plain product without broadcasting."""
    factors, output = subscripts_of(subscripts)
    terms = [*factors, output]
    axes = [pair for each in zip(terms, shapes, strict=True) for pair in zip(*each, strict=True)]
    is_plain = [len(each) for each in terms] == [2, 2, 2] and len({*map(frozenset, terms)}) == 3
    is_regular = len(set(axes)) == len({*"".join(terms)}) == 3
    return terms if is_plain and is_regular and all(len({*each}) == 2 for each in terms) else None


def product(terms: list[str], arrays: list[Array], into: int, out: Array | None = None) -> Array:
    """Array `into` from the two others. For a factor, with the result's adjoint, it is its VJP."""
    row, column = terms[into][0], terms[into][1]
    others = [(terms[k], arrays[k]) for k in range(3) if k != into]
    (left,) = (each if own[0] == row else each.T for own, each in others if row in own)
    (right,) = (each if own[1] == column else each.T for own, each in others if column in own)
    return np.asarray(np.matmul(left, right, out=out))
