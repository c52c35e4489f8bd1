"""Making typed instructions."""

import itertools
from collections.abc import Sequence

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array, Operand, Params, Primitive, compute
from dstar_core.ir.program import Instruction
from dstar_core.ir.sizes import Scope, Shape, SizeError, example_of, product
from dstar_core.source.rewriter import Site

MAX_INSTRUCTIONS = 1_000_000
MAX_ENTRIES = 200_000_000  # of all examples together: 1.6 GB
_INDICES = itertools.count()  # shared, so that any builder can extend any program


def next_index() -> int:
    """Above that of every instruction so far, and below that of every later one."""
    return next(_INDICES)


class Builder:
    def __init__(self, sizes: Scope | None = None) -> None:
        self.sizes = sizes or Scope()
        self.site: Site | None = None  # the user's expression that is being evaluated
        self.max_instructions = MAX_INSTRUCTIONS
        self.count = self.entries = 0

    def refusal(self, reason: str) -> UnsupportedError:
        """An error at the current line."""
        return UnsupportedError(reason, self.site.span if self.site else None)

    def append(
        self,
        op: Primitive,
        args: tuple[Instruction, ...],
        params: Params,
        example: Array,
        shape: Shape | None = None,
    ) -> Instruction:
        """An instruction whose value is known. Its shape is the example's, unless one is given."""
        if example.dtype.kind not in "fiub":
            raise self.refusal(f"values of the type `{example.dtype}` are not supported")
        self.count += 1
        self.entries += example.size if example.base is None else 0
        self._require_room(0)
        shape = example.shape if shape is None else shape
        return Instruction(op, args, params, shape, example, self.site, next(_INDICES))

    def build(
        self,
        op: Primitive,
        args: tuple[Instruction, ...],
        params: Params,
        values: Sequence[Operand] | None = None,
    ) -> Instruction:
        """Apply an operation to the examples of its arguments, or to these values of them."""
        values = [arg.example for arg in args] if values is None else values
        if not (self.sizes.examples and op.shape):
            return self.append(op, args, params, compute(op, values, params))
        try:
            shape = op.shape(*(arg.shape for arg in args), *params)
        except SizeError:
            raise
        except (ValueError, IndexError):
            compute(op, values, params)  # NumPy's own words for it are the user's
            raise
        self._require_room(example_of(product(shape)))
        return self.append(op, args, params, compute(op, values, params), shape)

    def rebuild(self, old: Instruction, args: tuple[Instruction, ...]) -> Instruction:
        """The same operation on other arguments of the same types."""
        if args == old.args:
            return old
        site, self.site = self.site, old.site
        example = old.example
        if old.op.value and old.op.shape and old.is_real:
            value = compute(old.op, [arg.example for arg in args], old.params)
            example = np.asarray(value, old.example.dtype)[()]
        new = self.append(old.op, args, old.params, example, old.shape)
        self.site = site
        return new

    def _require_room(self, entries: int) -> None:
        if self.sizes.may_fix:  # the arguments are the user's own, and fit in memory
            if self.count > self.max_instructions:
                raise self.refusal(
                    f"this would be written out as over {self.max_instructions:,} operations; use "
                    "whole-array operations, or a `for` loop over a range or an array"
                )
        elif self.count > self.max_instructions or self.entries + entries > MAX_ENTRIES:
            raise self.refusal(
                f"the trace is too large: over {self.max_instructions:,} operations or "
                f"{MAX_ENTRIES:,} array entries; declare smaller sizes, or leave them open by name"
            )
