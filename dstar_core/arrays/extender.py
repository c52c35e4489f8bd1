"""The recorder with which derivatives and passes extend a program."""

from collections.abc import Hashable, Iterable

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays import library
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Array, Params, Primitive
from dstar_core.ir.program import Instruction, Program
from dstar_core.ir.sizes import Dim, Shape


class Extender(Recorder):
    """Records each operation once, so that a second sweep meets the results of the first."""

    def __init__(self, program: Program) -> None:
        super().__init__(library.call, False, program.sizes)
        self.inputs = dict(program.inputs)
        self._made: dict[Hashable, Instruction] = {}

    def append(
        self,
        op: Primitive,
        args: tuple[Instruction, ...],
        params: Params,
        example: Array,
        shape: Shape | None = None,
    ) -> Instruction:
        if op in (ops.PARAMETER, ops.COPY):  # each may be a variable of its own
            return super().append(op, args, params, example, shape)
        contents = (example.shape, example.dtype, example.tobytes()) if op is ops.CONSTANT else None
        key = op, args, _identity(params), contents
        if key not in self._made:
            self._made[key] = super().append(op, args, params, example, shape)
        return self._made[key]


def traced_values(
    recorder: Recorder, instructions: Iterable[Instruction]
) -> dict[Instruction, Array]:
    """Values on which a sweep extends the program."""
    return {each: Traced(recorder, each) for each in instructions}  # type: ignore[misc]


def _identity(value: object) -> Hashable:
    if isinstance(value, tuple):
        return tuple(map(_identity, value))
    is_plain = isinstance(value, int | str | slice | Dim | np.dtype)
    return repr(value) if is_plain else id(value) if isinstance(value, np.ndarray) else value
