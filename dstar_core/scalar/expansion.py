"""The expansion of an array program into scalar expressions.

The program is replayed on object arrays of nodes, so NumPy does the indexing and broadcasting.
Whatever a test or a rounding reads is left as the user wrote it, since its last bit can decide.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dstar_core import primitives as ops
from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array, Elementwise
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.ir.regions import Region
from dstar_core.scalar.nodes import ARITHMETIC, LOGICAL, Graph, Node, boxed, entrywise, unsigned

_OF_TRUTH = {
    **LOGICAL,
    **dict.fromkeys((ops.ADD, ops.MAXIMUM), ops.LOGICAL_OR),
    **dict.fromkeys((ops.MULTIPLY, ops.MINIMUM), ops.LOGICAL_AND),
}
# These tell 0.0 from -0.0, or 0 * inf from 0.
_CLASSIFIERS = (ops.SIGNBIT, ops.ISNAN, ops.ISINF, ops.ISFINITE)
_ROUNDED_ONCE = (-1.0, 0.0, 0.5, 1.0, 2.0)  # exponents whose unrolled form is a single operation
_REARRANGING = (
    *(ops.GETITEM, ops.SETITEM, ops.RESHAPE, ops.TRANSPOSE, ops.BROADCAST_TO, ops.COPY),
    *(ops.STACK, ops.CONCATENATE),
)


class EntryRules:
    """How each elementwise instruction of a program is applied to single entries."""

    def __init__(self, graph: Graph, instructions: Sequence[Instruction]) -> None:
        self._graph, self._tested = graph, tested_among(instructions)
        self._classified = set(ancestors(each for each in instructions if each.op in _CLASSIFIERS))
        self._rises = rises_among(instructions)

    def of(self, each: Instruction) -> Callable[..., Node]:
        op = each.op
        assert isinstance(op, Elementwise)
        if each in self._rises:
            return partial(self._graph.verbatim, op)
        if each in self._tested and each.is_real:
            return partial(_as_written, self._graph, op, each in self._classified)
        is_truth = each.example.dtype.kind == "b"
        return partial(self._graph.apply, _OF_TRUTH.get(op, op) if is_truth else op)


def lower(graph: Graph, roots: Sequence[Instruction]) -> dict[Instruction, Array]:
    """An object array of nodes for each instruction that the roots need."""
    instructions = ancestors(roots)
    rules = EntryRules(graph, instructions)
    arrays: dict[Instruction, Array] = {}
    for each in instructions:
        op, args = each.op, [arrays[arg] for arg in each.args]
        try:
            graph.reserve(each.example.size)
            if not isinstance(op, Elementwise):
                arrays[each] = _expanded(graph, each, args)
            else:
                arrays[each] = boxed(entrywise(rules.of(each), args))
        except UnsupportedError as error:
            raise UnsupportedError(error.message, each.span) from None
    return arrays


def entry_name(path: str, index: tuple[int, ...]) -> str:
    return f"{path}[{', '.join(map(str, index))}]" if index else path


def tested_among(instructions: Sequence[Instruction]) -> set[Instruction]:
    """All that their tests and roundings are computed from."""
    return set(ancestors(arg for each in instructions for arg in _deciding(each)))


def rises_among(instructions: Sequence[Instruction]) -> set[Instruction]:
    """The sums and differences y in `arctan2(y, x)`. The sign of their zero chooses pi or -pi."""
    leading = {each.args[0] for each in instructions if each.op is ops.ARCTAN2}
    for each in reversed(instructions):
        if each in leading and (each.op is ops.NEGATIVE or each.op in _REARRANGING):
            leading.update(each.args)
    return {each for each in leading if each.op in (ops.ADD, ops.SUBTRACT) and each.is_real}


def _deciding(instruction: Instruction) -> Sequence[Instruction]:
    """The arguments whose last bit can change the result by much."""
    op, args = instruction.op, instruction.args
    if isinstance(op, Elementwise):
        return args if op.jumps else args[: op.conditions]
    return args if op is ops.ASTYPE and not instruction.is_real else ()


def _as_written(graph: Graph, op: Elementwise, is_classified: bool, *args: Node) -> Node:
    """Simplified only where that leaves the floating-point result as it is."""
    first, last = args[0], args[-1]
    if op is ops.POWER:
        may_differ = last.number not in _ROUNDED_ONCE
    elif op is ops.MULTIPLY:
        may_differ = is_classified and 0 in (first.number, last.number)
    elif op in ARITHMETIC:  # x - x and x / x may be NaN, and b - a is -(a - b) but for a zero
        may_differ = is_classified or unsigned(first)[0] is unsigned(last)[0]
    else:
        may_differ = op is ops.NEGATIVE and first is graph.zero
    return graph.verbatim(op, *args) if may_differ else graph.apply(op, *args)


def _expanded(graph: Graph, instruction: Instruction, args: list[Array]) -> Array:
    op, example, params = instruction.op, instruction.example, instruction.params
    if op is ops.INPUT:
        names = (entry_name(params[0], index) for index in np.ndindex(example.shape))
        return boxed(list(map(graph.variable, names))).reshape(example.shape)
    if op is ops.CALL:
        raise UnsupportedError("only the `python` target can call code that is not traced")
    if any(isinstance(param, Region) for param in params):
        raise UnsupportedError("only the `python` target can keep a loop whose count is not fixed")
    return graph.expanded(op, args, params) if args else graph.constants(example)
