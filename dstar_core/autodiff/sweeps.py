"""Forward and reverse sweeps over a program, by the JVP and the VJP of each primitive.

On plain values a sweep gives numbers. On traced values it writes the derivative's own program.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from dstar_core import primitives as ops
from dstar_core.ir.primitive import Array, Step, bind, compute
from dstar_core.ir.program import Instruction
from dstar_core.ir.sizes import Size, example_of
from dstar_core.primitives.leaves import eye
from dstar_core.primitives.structure import full

Values = Mapping[Instruction, Array]
Rounding = Callable[[Array], Array]


def _exact(value: Array) -> Array:
    return value


def jvp(step: Step, tangents: list[Array | None]) -> Array:
    """The tangent of the result, from those of the arguments."""
    assert step.op.jvp
    total = step.op.jvp(step, tangents)
    shape = (*step.result.shape, total.shape[-1])
    if total.shape == shape:
        return total
    return bind(ops.BROADCAST_TO, [total], shape, like=step.result)


def vjp(step: Step, position: int, adjoint: Array) -> Array:
    """The share of one argument in the adjoint of the result."""
    assert step.op.vjp
    share, shape = step.op.vjp(step, position, adjoint), step.args[position].shape
    if share.shape[:-1] == shape:
        return share
    padded = (1,) * (share.ndim - 1 - len(shape)) + shape  # it was broadcast
    axes = tuple(i for i, size in enumerate(padded) if size != share.shape[i])
    return np.sum(share, axis=axes).reshape((*shape, share.shape[-1]))  # type: ignore[no-any-return]


def replay(instructions: Sequence[Instruction], rounding: Rounding) -> dict[Instruction, Array]:
    """Compute the program again with other rounding errors, and the same discrete outcomes."""
    values: dict[Instruction, Array] = {}
    for each in instructions:
        if each.op is ops.CONSTANT or not each.is_real:
            values[each] = each.example
        elif each.op is ops.INPUT:
            values[each] = rounding(each.example)
        else:
            value = compute(each.op, [values[arg] for arg in each.args], each.params)
            value = value.astype(each.example.dtype, copy=False)
            values[each] = value if each.op.is_exact else rounding(value)
    return values


def _step(instruction: Instruction, values: Values) -> Step:
    args = [values[arg] for arg in instruction.args]
    return Step(instruction.op, values[instruction], args, instruction.params)


def forward(
    instructions: Sequence[Instruction],
    values: Values,
    seeds: Values,
    rounding: Rounding = _exact,
    keep: Collection[Instruction] | None = None,
) -> dict[Instruction, Array]:
    """Tangents, where each seed is added to the tangent of its instruction. Absent means zero.

    With `keep`, the others are dropped after their last use.
    """
    tangents: dict[Instruction, Array] = {}
    last_use = {arg: each for each in instructions for arg in each.args} if keep else {}
    for each in instructions:
        moving = [
            tangents.get(a) if each.op.has_slope(i) else None for i, a in enumerate(each.args)
        ]
        if each.is_real and any(tangent is not None for tangent in moving):
            tangents[each] = rounding(jvp(_step(each, values), moving))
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
) -> dict[Instruction, Array]:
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
            if arg in active and each.op.has_slope(position):
                share = rounding(vjp(step, position, adjoints[each]))
                adjoints[arg] = adjoints[arg] + share if arg in adjoints else share
    return adjoints


def split_rows(matrix: Array, over: Sequence[Instruction]) -> dict[Instruction, Array]:
    """Seeds from a matrix that has a row for each entry of each instruction."""
    seeds: dict[Instruction, Array] = {}
    start: Size = 0
    for each in over:
        end = start + each.size
        seeds[each], start = matrix[start:end].reshape((*each.shape, matrix.shape[1])), end
    return seeds


def join_rows(
    parts: Values, over: Sequence[Instruction], columns: Size, like: object = None
) -> Array:
    """The inverse of `split_rows`. With open sizes, `like` is any traced value."""
    shapes = [(each.size, columns) for each in over]
    return np.concatenate(
        [
            parts[each].reshape(shape) if each in parts else full(shape, 0.0, like)
            for each, shape in zip(over, shapes, strict=True)
        ]
    )


def jacobian_matrix(
    instructions: Sequence[Instruction],
    values: Values,
    output: Instruction,
    inputs: Sequence[Instruction],
    rounding: Rounding = _exact,
) -> Array:
    """The (outputs, inputs) matrix, by the sweep that carries fewer directions."""
    m, n, like = output.size, sum(each.size for each in inputs), values[output]
    if example_of(n) <= example_of(m):
        seeds = split_rows(eye(n, like), inputs)
        return join_rows(
            forward(instructions, values, seeds, rounding, {output}), [output], n, like
        )
    adjoints = reverse(instructions, values, split_rows(eye(m, like), [output]), inputs, rounding)
    return join_rows(adjoints, inputs, m, like).T
