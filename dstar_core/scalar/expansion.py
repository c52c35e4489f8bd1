"""From an array program to scalar expressions.

The program is replayed on object arrays of nodes, so NumPy does the indexing and broadcasting.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.primitives import OPERATIONS
from dstar_core.primitives.arrays import PRIMITIVES
from dstar_core.scalar.linear import LOWERINGS
from dstar_core.scalar.nodes import Graph
from dstar_core.scalar.selects import lower_indexed

MAX_NODES = 1_000_000
_WHOLE = ("floor", "ceil", "trunc", "rint")
_OF_TRUTH = {
    **dict.fromkeys(("add", "maximum", "bitwise_or"), "logical_or"),
    **dict.fromkeys(("multiply", "minimum", "bitwise_and"), "logical_and"),
    "invert": "logical_not",
}
_STRUCTURAL = frozenset(
    """copy getitem setitem add_at reshape transpose broadcast_to stack concatenate sum
    cumsum""".split()  # noqa: SIM905
)


def lower(graph: Graph, roots: Sequence[Instruction]) -> dict[Instruction, Any]:
    """An object array of nodes for each instruction that the roots need."""
    arrays: dict[Instruction, Any] = {}
    for each in ancestors(roots):
        try:
            if graph.count + each.example.size > MAX_NODES:
                raise UnsupportedError(f"unrolling this takes over {MAX_NODES:,} scalar operations")
            args, indices = ([arrays[arg] for arg in part] for part in (each.args, each.indices))
            result = (
                lower_indexed(graph, each, args, indices) if indices else _lower(graph, each, args)
            )
        except UnsupportedError as error:
            raise UnsupportedError(error.message, each.span) from None
        arrays[each] = _boxed(result)
    return arrays


def entry_name(path: str, index: tuple[int, ...]) -> str:
    return f"{path}[{', '.join(map(str, index))}]" if index else path


def _boxed(nodes: Any) -> Any:
    return np.asarray(nodes, dtype=object)


def _lower(graph: Graph, instruction: Instruction, args: list[Any]) -> Any:
    op, example = instruction.op, instruction.example
    constants = np.frompyfunc(graph.constant, 1, 1)
    if op == "input":
        names = (entry_name(instruction.params[0], index) for index in np.ndindex(example.shape))
        return np.array(list(map(graph.variable, names)), dtype=object).reshape(example.shape)
    if op in ("constant", "step"):
        with np.errstate(invalid="ignore"):
            return constants(example)
    if op in OPERATIONS:
        return graph.broadcast(_OF_TRUTH.get(op, op) if example.dtype.kind == "b" else op, *args)
    if op == "einsum":
        return _einsum(graph, instruction.params[0], args)
    if op == "astype" and example.dtype.kind != "b":
        (source,) = instruction.args
        drops_a_fraction = source.is_real and not instruction.is_real and source.op not in _WHOLE
        return graph.broadcast("trunc", *args) if drops_a_fraction else args[0]
    if op in LOWERINGS:
        return LOWERINGS[op](graph, *args, *instruction.params)
    if op in _STRUCTURAL:
        # NumPy would store an array without axes as an entry, in place of the node inside it.
        bare = [arg[()] if op == "setitem" and not arg.ndim else arg for arg in args]
        result = PRIMITIVES[op](*bare, *instruction.params)
        # An empty sum is the number 0.
        return constants(_boxed(result)) if op == "sum" else result
    if op == "loop":
        raise UnsupportedError("only the `python` target can keep a loop whose count is not fixed")
    if op == "call":
        raise UnsupportedError("only the `python` target can call code that is not traced")
    raise UnsupportedError(f"`{op}` of an argument cannot be written as scalar code")


def _einsum(graph: Graph, subscripts: str, operands: list[Any]) -> Any:
    """Operand by operand, summing over each letter as soon as no later one has it."""
    left, output = subscripts.split("->")
    terms = left.split(",")
    letters = list(dict.fromkeys(output + "".join(terms)))
    total = _boxed(graph.one)
    for i, (term, operand) in enumerate(zip(terms, operands, strict=True)):
        order = sorted(range(len(term)), key=lambda axis: letters.index(term[axis]))
        shape = [operand.shape[term.index(c)] if c in term else 1 for c in letters]
        if math.prod(np.broadcast_shapes(total.shape, tuple(shape))) > MAX_NODES:
            raise UnsupportedError(f"unrolling this takes over {MAX_NODES:,} scalar operations")
        product = graph.broadcast("multiply", total, operand.transpose(order).reshape(shape))
        needed = output + "".join(terms[i + 1 :])
        axes = tuple(axis for axis, c in enumerate(letters) if c not in needed)
        total = _boxed(_boxed(product).sum(axes, keepdims=True, initial=graph.zero))
    return total.reshape(total.shape[: len(output)])
