"""Forward and reverse sweeps over an array program."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from dstar_core.ir.program import Instruction
from dstar_core.primitives.arrays import compute
from dstar_core.primitives.rules import Step, depends_on, pull, push

Values = Mapping[Instruction, Any]
Rounding = Callable[[Any], Any]


def _exact(value: Any) -> Any:
    return value


def replay(instructions: Sequence[Instruction], rounding: Rounding) -> dict[Instruction, Any]:
    """Compute the program again with other rounding errors, and the same discrete outcomes."""
    values: dict[Instruction, Any] = {}
    for each in instructions:
        if each.op == "constant" or not each.is_real:
            values[each] = each.example
        elif each.op == "input":
            values[each] = rounding(each.example)
        else:
            value = compute(each.op, [values[arg] for arg in each.args], each.params)
            value = value.astype(each.example.dtype, copy=False)
            values[each] = value if each.op in _FREE_OF_ROUNDING else rounding(value)
    return values


_FREE_OF_ROUNDING = frozenset(
    ("getitem", "setitem", "reshape", "transpose", "stack", "concatenate", "copy", "max", "sign")
)


def _step(instruction: Instruction, values: Values) -> Step:
    args = [values[arg] for arg in instruction.args]
    return Step(instruction.op, values[instruction], args, instruction.params)


def forward(
    instructions: Sequence[Instruction],
    values: Values,
    seeds: Values,
    rounding: Rounding = _exact,
    keep: Collection[Instruction] | None = None,
) -> dict[Instruction, Any]:
    """Tangents, where each seed is added to the tangent of its instruction. Absent means zero.

    With `keep`, the others are dropped after their last use.
    """
    tangents: dict[Instruction, Any] = {}
    last_use = {arg: each for each in instructions for arg in each.args} if keep else {}
    for each in instructions:
        moving = [
            tangents.get(arg) if depends_on(each.op, i) else None for i, arg in enumerate(each.args)
        ]
        if each.is_real and any(tangent is not None for tangent in moving):
            tangents[each] = rounding(push(_step(each, values), moving))
        if each in seeds:
            tangents[each] = tangents[each] + seeds[each] if each in tangents else seeds[each]
        for arg in each.args:
            if keep and last_use[arg] is each and arg not in keep:
                tangents.pop(arg, None)
    return tangents


def reverse(
    instructions: Sequence[Instruction],
    values: Values,
    seeds: Values,
    inputs: Collection[Instruction],
    rounding: Rounding = _exact,
) -> dict[Instruction, Any]:
    """Adjoints of the inputs and of all that depends on them. Absent means zero."""
    active = set(inputs)
    for each in instructions:
        if each.is_real and not active.isdisjoint(each.args):
            active.add(each)
    adjoints = dict(seeds)
    for each in reversed(instructions):
        if each not in adjoints or active.isdisjoint(each.args):
            continue
        step = _step(each, values)
        for position, arg in enumerate(each.args):
            if arg in active and depends_on(each.op, position):
                share = rounding(pull(step, position, adjoints[each]))
                adjoints[arg] = adjoints[arg] + share if arg in adjoints else share
    return adjoints


def split_rows(matrix: Any, over: Sequence[Instruction]) -> dict[Instruction, Any]:
    """Seeds from a matrix that has a row for each entry of each instruction."""
    seeds, start = {}, 0
    for each in over:
        size = each.example.size
        seeds[each] = matrix[start : start + size].reshape((*each.example.shape, matrix.shape[1]))
        start += size
    return seeds


def join_rows(parts: Values, over: Sequence[Instruction], columns: int) -> Any:
    """The inverse of `split_rows`."""
    shapes = [(each.example.size, columns) for each in over]
    return np.concatenate(
        [
            parts[each].reshape(shape) if each in parts else np.zeros(shape)
            for each, shape in zip(over, shapes, strict=True)
        ]
    )


def jacobian_matrix(
    instructions: Sequence[Instruction],
    values: Values,
    output: Instruction,
    inputs: Sequence[Instruction],
    rounding: Rounding = _exact,
) -> Any:
    """The (outputs, inputs) matrix, by the sweep that carries fewer directions."""
    m, n = output.example.size, sum(each.example.size for each in inputs)
    if n <= m:
        tangents = forward(instructions, values, split_rows(np.eye(n), inputs), rounding, {output})
        return join_rows(tangents, [output], n)
    adjoints = reverse(instructions, values, split_rows(np.eye(m), [output]), inputs, rounding)
    return join_rows(adjoints, inputs, m).T
