"""Reading what a derivative returned as one matrix: (outputs, inputs), or for a Hessian
(outputs * inputs, inputs)."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Part, Sample
from dstar_check.subjects.user_code import NoResultError, UserCodeError, call_user_code
from dstar_core.errors import MarkError
from dstar_core.inputs.paths import Attribute, is_numeric, members
from dstar_core.inputs.points import Block

Shape = tuple[int, ...]


class ShapeError(NoResultError):
    """The result fits no reading."""


class ComplexError(ShapeError):
    pass


@dataclass(frozen=True)
class SparseMatrix:
    rows: Array
    columns: Array
    values: Array
    shape: tuple[int, int]
    is_pattern: bool = False  # the user chose which entries to store

    def toarray(self) -> Array:
        dense = np.zeros(self.shape, self.values.dtype)
        np.add.at(dense, (self.rows, self.columns), self.values)
        return dense

    def __matmul__(self, probes: Array) -> Array:
        product = np.zeros((self.shape[0], probes.shape[1]))
        np.add.at(product, self.rows, self.values[:, None] * probes[self.columns])
        return product


def dense(matrix: Array | SparseMatrix) -> Array:
    return matrix.toarray() if isinstance(matrix, SparseMatrix) else matrix


def has_diagonal(part: Part, sample: Sample) -> bool:
    """A gradient has none: beside the diagonal of a Hessian it is given whole."""
    return part.kind == "hessian" or (
        part.kind in ("gradient", "jacobian") and sample.value.size > 1
    )


def read(result: Any, part: Part, count: int, sample: Sample, layout: str | None) -> Any:
    """The matrix of one part of a result that should have `count` parts."""
    if part.position is not None:
        if not isinstance(result, tuple | list) or len(result) != count:
            raise ShapeError(
                f"`returns` lists {count} things, but the result is {_described(result)}"
            )
        result = result[part.position]
    output, blocks = sample.value.shape, sample.point.blocks
    if part.kind in ("value", "jvp"):
        return _block(result, output, (), None)
    if layout == "diagonal" and any(block.is_constrained for block in blocks):
        raise MarkError("a diagonal alone says nothing along a constraint; declare a free input")
    if part.kind == "hessian":
        joined = blocks[0].shape if len(blocks) == 1 else (sum(math.prod(b.shape) for b in blocks),)
        return _hessian(result, output, joined, layout)
    if layout == "diagonal" and not has_diagonal(part, sample):
        layout = None
    if layout == "diagonal":
        return _diagonal_of_jacobian(result, output, blocks)
    matrix = _blocks(result, () if part.kind == "vjp" else output, blocks, layout)
    return dense(matrix).reshape(-1, 1) if part.kind == "hvp" else matrix


def _described(result: object) -> str:
    if isinstance(result, tuple | list | dict):
        return f"a {type(result).__name__} of {len(result)}"
    return f"of shape {result.shape}" if hasattr(result, "shape") else f"{result!r:.40}"


def _array(result: Any) -> Any:
    if hasattr(result, "tocoo"):
        coo = call_user_code(result.tocoo)
        if coo.ndim != 2:
            return _array(coo.toarray())
        return SparseMatrix(coo.row.copy(), coo.col.copy(), _array(coo.data), coo.shape, True)
    if hasattr(result, "matmat"):  # a linear operator
        result = call_user_code(result.matmat, np.eye(result.shape[1]))
    try:
        array = call_user_code(np.array, result)
    except UserCodeError as error:
        if not isinstance(error.cause, ValueError):
            raise
        raise ShapeError(
            f"the result is {_described(result)} whose parts differ in shape"
        ) from None
    if array.dtype.kind == "c":
        raise ComplexError("the derivative returns complex values")
    if array.dtype.kind not in "fiub":
        raise ShapeError(f"the result is {_described(result)}, not numbers")
    return array if array.dtype.kind == "f" else array.astype(float)


def _fits(shape: Shape, *readings: Shape) -> bool:
    """Axes of length 1 may be added or dropped."""
    return any([n for n in shape if n != 1] == [n for n in each if n != 1] for each in readings)


def _matrix(
    array: Array | SparseMatrix, shape: tuple[int, int], flipped: bool = False
) -> Array | SparseMatrix:
    if isinstance(array, SparseMatrix) and array.shape == (shape[::-1] if flipped else shape):
        rows, columns = (array.columns, array.rows) if flipped else (array.rows, array.columns)
        return SparseMatrix(rows, columns, array.values, shape, True)
    return dense(array).reshape(shape[::-1]).T if flipped else dense(array).reshape(shape)


def _diagonal(array: Any, stride: int = 1) -> SparseMatrix:
    places = np.arange(n := math.prod(array.shape))
    return SparseMatrix(
        places * stride, places, dense(array).ravel(), (n * (n if stride > 1 else 1), n)
    )


def _diagonal_of_jacobian(result: Any, output: Shape, blocks: list[Block]) -> SparseMatrix:
    """Of the joined inputs: blocks that are each a diagonal would not make a square."""
    m, n = math.prod(output), sum(math.prod(block.shape) for block in blocks)
    if m != n:
        raise MarkError(
            f'`layout="diagonal"` needs a square Jacobian, not one of {m} outputs by {n} inputs'
        )
    return _diagonal(_blocks(result, (), blocks, None))


def _block(result: Any, output: Shape, input: Shape, layout: str | None) -> Any:
    array, m, n = _array(result), math.prod(output), math.prod(input)
    usual, flipped = [output + input, (m, n), (*output, n)], [input + output, (n, m), (n, *output)]
    if layout == "inputs-first":
        usual, flipped = flipped, usual
    if _fits(array.shape, *usual):
        return _matrix(array, (m, n), layout == "inputs-first")
    if _fits(output, input) and _fits(array.shape, input):  # of an elementwise function
        return _diagonal(array)
    swapped = _fits(array.shape, *flipped) or (len(input) == 2 and _fits(array.shape, input[::-1]))
    raise ShapeError(
        f"the result is {'transposed: it has' if swapped else 'of'} shape {array.shape}, "
        f"where {usual[0]} is expected"
    )


def _blocks(result: Any, output: Shape, blocks: list[Block], layout: str | None) -> Any:
    """One block each in a tuple, list, dict or object; else the blocks joined."""
    problem = None
    for pieces in _ways_to_split(result, blocks):
        try:
            matrices = [
                _block(p, output, b.shape, layout) for p, b in zip(pieces, blocks, strict=True)
            ]
            return np.hstack([dense(each) for each in matrices]) if matrices[1:] else matrices[0]
        except ShapeError as error:
            problem = problem or error
    try:
        return _block(result, output, (sum(math.prod(block.shape) for block in blocks),), layout)
    except ShapeError as error:
        raise problem or error from None


def _ways_to_split(result: Any, blocks: list[Block]) -> list[list[Any]]:
    if isinstance(result, np.ndarray) or hasattr(result, "tocoo") or not members(result):
        return [[result]] if len(blocks) == 1 else []
    items = {getattr(key, "name", key): each for key, each in members(result) or ()}
    keyed = [_named(items, block) for block in blocks]
    if not isinstance(result, list | tuple) and all(each is not None for each in keyed):
        return [keyed]
    inner = [members(each) if not is_numeric(each) else None for each in items.values()]
    nested = [
        v
        for each, parts in zip(items.values(), inner, strict=True)
        for _, v in parts or [(0, each)]
    ]
    ways = [[result], list(items.values()), nested]
    return [way for way in ways if len(way) == len(blocks)]


def _named(items: dict[Any, Any], block: Block) -> Any:
    """The item whose key is the block's name, or a derivative's name for it."""
    last = block.path.steps[-1] if block.path.steps else block.path.parameter
    name = last.name if isinstance(last, Attribute) else last
    word = re.escape(str(name))
    derived = rf"(d_?|g_?|grad_?|d\w+?[_/]?d){word}|{word}_?(bar|grad)"
    others = (key for key in items if re.fullmatch(derived, str(key)))
    return next((items[key] for key in (str(block.path), name, *others) if key in items), None)


def _hessian(result: Any, output: Shape, input: Shape, layout: str | None) -> Any:
    array, m, n = _array(result), math.prod(output), math.prod(input)
    if layout == "diagonal" and m == 1 and _fits(array.shape, input, (n,)):
        return _diagonal(array)
    if layout == "inputs-first" and _fits(array.shape, input + input + output, (n, n, m)):
        return dense(array).reshape(n * n, m).T.reshape(m * n, n)
    if layout is None and _fits(array.shape, output + input + input, (m, n, n)):
        return _matrix(array, (m * n, n))
    if _fits(output, input) and _fits(array.shape, input):  # of an elementwise function
        return _diagonal(array, stride=n + 1 if n > 1 else 1)
    expected = {None: output + input + input, "diagonal": input}.get(layout, input + input + output)
    raise ShapeError(f"the Hessian is of shape {array.shape}, where {expected} is expected")
