"""Reading what a derivative returned as one matrix: (outputs, inputs), or for a Hessian
(outputs * inputs, inputs)."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.subject import Part, Sample
from dstar_check.subjects.user_code import NoResultError, UserCodeError, call_user_code
from dstar_check.verdict import orders
from dstar_core.errors import MarkError
from dstar_core.inputs.paths import Attribute, is_numeric, members
from dstar_core.inputs.points import Block

Shape = tuple[int, ...]
_MATRICES = ("gradient", "jacobian", "hessian")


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


@dataclass(frozen=True)
class Reading:
    """The choices that neither the mark nor the shape of a result settles."""

    packing: int = 0  # among `orders.PACKINGS`
    packing_leads: bool = False  # the packed axis comes before those of the output
    prefers_triplets: bool = False  # where three lists would be the rows of a matrix too


USUAL = Reading()


def dense(matrix: Array | SparseMatrix) -> Array:
    return matrix.toarray() if isinstance(matrix, SparseMatrix) else matrix


def has_diagonal(part: Part, sample: Sample) -> bool:
    """A gradient has none: beside the diagonal of a Hessian it is given whole."""
    return part.kind == "hessian" or (
        part.kind in ("gradient", "jacobian") and sample.value.size > 1
    )


def read(
    result: Any,
    part: Part,
    count: int,
    sample: Sample,
    layout: str | None,
    reading: Reading = USUAL,
) -> Any:
    """The matrix of one part of a result that should have `count` parts."""
    if part.position is not None:
        if not isinstance(result, tuple | list) or len(result) != count:
            raise ShapeError(
                f"`returns` lists {count} things, but the result is {_described(result)}"
            )
        result = result[part.position]
    if part.kind == "value" and sample.chart:
        return _block(call_user_code(sample.chart.measure, result), sample.value.shape, (), None)
    if part.kind == "hessian" and any(block.is_complex for block in sample.point.blocks):
        raise MarkError('a Hessian by complex values has no one form; check `returns="hvp"`')
    if layout == "conjugate" and not any(block.is_complex for block in sample.point.blocks):
        raise MarkError('`layout="conjugate"` needs a variable of `dtype=complex`')
    triplets = orders.triplets_in(result) if part.kind in _MATRICES else None
    if not (triplets and reading.prefers_triplets):
        try:
            return _real(_entries(result, part, sample, layout, reading), part, sample, layout)
        except ShapeError:
            if not triplets:
                raise
    matrix = _from_triplets(triplets, part, sample, layout)
    own = None if layout == "packed" else layout
    return _real(_entries(matrix, part, sample, own, reading), part, sample, layout)


def _from_triplets(
    triplets: tuple[Array, Array, Array], part: Part, sample: Sample, layout: str | None
) -> SparseMatrix:
    """Repeated places add up. A packed Hessian lists one triangle."""
    rows, columns, values = triplets
    m, n = math.prod(sample.output_shape), sum(math.prod(b.shape) for b in sample.point.blocks)
    shape = (m * n, n) if part.kind == "hessian" else (n, m) if layout == "inputs-first" else (m, n)
    for name, places, size in zip(("row", "column"), (rows, columns), shape, strict=True):
        for place in places[(places < 0) | (places >= size)][:1]:
            raise ShapeError(f"the triplets have the {name} {place}, outside the shape {shape}")
    if layout == "packed" and part.kind == "hessian" and m == 1:
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, values[off])
    return SparseMatrix(rows, columns, values, shape, True)


def _real(matrix: Array | SparseMatrix, part: Part, sample: Sample, layout: str | None) -> Any:
    """From a column for each entry of the input, to one for each real coordinate."""
    blocks = sample.point.blocks
    if not any(block.is_complex for block in blocks):
        if np.iscomplexobj(matrix.values if isinstance(matrix, SparseMatrix) else matrix):
            raise ComplexError("the derivative returns complex values")
        return dense(matrix).reshape(-1, 1) if part.kind == "hvp" else matrix
    entries = dense(matrix)
    if part.kind in ("value", "jvp"):
        return np.vstack([entries.real, entries.imag][: 1 + sample.has_complex_value])
    is_holomorphic = sample.has_complex_value and part.kind != "vjp"
    if is_holomorphic and part.order == 2:
        raise MarkError("dstar checks only first derivatives of a complex value")
    # The change along an imaginary part: i times a holomorphic derivative, else the gradient's own.
    turn = 1j if is_holomorphic or layout == "conjugate" else -1j
    ends = np.cumsum([math.prod(block.shape) for block in blocks])[:-1]
    slopes = np.hstack(
        [
            np.hstack([each, turn * each]) if block.is_complex else each
            for block, each in zip(blocks, np.hsplit(entries, ends), strict=True)
        ]
    )
    real = np.vstack([slopes.real, slopes.imag]) if is_holomorphic else slopes.real
    return real.reshape(-1, 1) if part.kind == "hvp" else real


def _entries(result: Any, part: Part, sample: Sample, layout: str | None, reading: Reading) -> Any:
    output, blocks = sample.output_shape, sample.point.blocks
    if layout == "conjugate" or (layout == "packed" and part.kind != "hessian"):
        layout = None
    if part.kind in ("value", "jvp"):
        return _block(result, output, (), layout if layout == "column-major" else None)
    if layout == "diagonal" and any(block.is_constrained for block in blocks):
        raise MarkError("a diagonal alone says nothing along a constraint; declare a free input")
    if part.kind == "hessian":
        joined = blocks[0].shape if len(blocks) == 1 else (sum(math.prod(b.shape) for b in blocks),)
        if layout == "packed":
            return _unpacked(_array(result), output, math.prod(joined), reading)
        if layout == "column-major":
            return _hessian_by_columns(_array(result), output, blocks, joined)
        return _hessian(result, output, joined, layout)
    if layout == "diagonal" and not has_diagonal(part, sample):
        layout = None
    if layout == "diagonal":
        return _diagonal_of_jacobian(result, output, blocks)
    return _blocks(result, () if part.kind == "vjp" else output, blocks, layout)


def _moved(matrix: Array | SparseMatrix, rows: Array, columns: Array) -> Array | SparseMatrix:
    """With its rows and columns sent to these places."""
    if isinstance(matrix, SparseMatrix):
        return replace(matrix, rows=rows[matrix.rows], columns=columns[matrix.columns])
    return matrix[np.ix_(np.argsort(rows), np.argsort(columns))]


def _hessian_by_columns(array: Any, output: Shape, blocks: list[Block], joined: Shape) -> Any:
    matrix = _hessian(array, output, joined, None)
    if not blocks[1:] and _fits(array.shape, output + joined + joined):
        return matrix  # nothing is flattened
    places = orders.by_columns([block.shape for block in blocks])
    outputs = orders.by_columns([output if len(array.shape) == 3 else (math.prod(output),)])
    return _moved(matrix, (outputs[:, None] * len(places) + places).ravel(), places)


def _unpacked(array: Any, output: Shape, n: int, reading: Reading) -> Array:
    m, k = math.prod(output), n * (n + 1) // 2
    trails, leads = _fits(array.shape, (*output, k)), _fits(array.shape, (k, *output))
    if not (trails or leads):
        raise ShapeError(
            f"the packed Hessian is of shape {array.shape}, where {(*output, k)} is expected"
        )
    is_leading = leads and (reading.packing_leads or not trails)
    entries = dense(array).reshape(k, m).T if is_leading else dense(array).reshape(m, k)
    rows, columns = np.transpose(orders.packed_places(n, reading.packing))
    whole = np.zeros((m, n, n), entries.dtype)
    whole[:, rows, columns] = whole[:, columns, rows] = entries
    return whole.reshape(m * n, n)


def _described(result: object) -> str:
    if isinstance(result, tuple | list | dict):
        return f"a {type(result).__name__} of {len(result)}"
    return f"of shape {result.shape}" if hasattr(result, "shape") else f"{result!r:.40}"


def _array(result: Any) -> Any:
    if isinstance(result, SparseMatrix):
        return result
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
    if array.dtype.kind not in "fiubc":
        raise ShapeError(f"the result is {_described(result)}, not numbers")
    return array if array.dtype.kind in "fc" else array.astype(float)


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
    if layout == "column-major" and _fits(array.shape, *usual, (m * n,)):
        if isinstance(array, SparseMatrix) and array.shape == (m, n):
            return _moved(array, orders.by_columns([output]), orders.by_columns([input]))
        return dense(array).reshape(output + input, order="F").reshape(m, n)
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
        joined = _block(result, output, (sum(math.prod(block.shape) for block in blocks),), layout)
    except ShapeError as error:
        raise problem or error from None
    if layout != "column-major":
        return joined
    return _moved(joined, np.arange(joined.shape[0]), orders.by_columns([b.shape for b in blocks]))


def _ways_to_split(result: Any, blocks: list[Block]) -> list[list[Any]]:
    if (
        isinstance(result, np.ndarray | SparseMatrix)
        or hasattr(result, "tocoo")
        or not members(result)
    ):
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
