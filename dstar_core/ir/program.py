"""A program of whole-array operations. It is plain data, and is never changed once it is made."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dstar_core.errors import Span
from dstar_core.ir.primitive import Array, Params, Primitive
from dstar_core.ir.sizes import Scope, Shape, Size, product
from dstar_core.source.rewriter import Site

TOLERANCE = 1e-3  # the largest number that is taken for one


@dataclass(frozen=True)
class ArrayType:
    dtype: np.dtype[Any]
    shape: Shape

    def __str__(self) -> str:
        kind = "bool" if self.dtype.kind == "b" else f"{self.dtype.kind}{8 * self.dtype.itemsize}"
        return f"{kind}[{', '.join(map(str, self.shape))}]"


@dataclass(eq=False, slots=True)
class Instruction:
    """One operation, with the value that it had in the traced run."""

    op: Primitive
    args: tuple["Instruction", ...]
    params: Params
    shape: Shape
    example: Array
    site: Site | None
    index: int  # rises from arguments to results

    @property
    def type(self) -> ArrayType:
        return ArrayType(self.example.dtype, self.shape)

    @property
    def size(self) -> Size:
        return product(self.shape)

    @property
    def span(self) -> Span | None:
        return self.site.span if self.site else None

    @property
    def is_real(self) -> bool:
        return self.example.dtype.kind == "f"

    @property
    def sloped_args(self) -> list["Instruction"]:
        """Those through which a derivative passes."""
        if not self.is_real:
            return []
        return [a for i, a in enumerate(self.args) if a.is_real and self.op.has_slope(i)]


@dataclass(frozen=True)
class Stage:
    """A value that the user gave a name."""

    name: str
    site: Site
    instruction: Instruction


@dataclass(frozen=True)
class Program:
    outputs: tuple[Instruction, ...]
    inputs: Mapping[str, Instruction] = field(default_factory=dict)  # by path
    variables: tuple[Instruction, ...] = ()  # by which it is differentiated
    sizes: Scope = field(default_factory=Scope)
    stages: tuple[Stage, ...] = ()
    decisions: tuple[Instruction, ...] = ()  # values that steered the run

    @property
    def output(self) -> Instruction:
        (only,) = self.outputs
        return only

    @cached_property
    def instructions(self) -> list[Instruction]:
        """Those that the outputs need, in order."""
        return ancestors(self.outputs)

    @cached_property
    def varying(self) -> set[Instruction]:
        """The variables, and all that has a slope by them."""
        found = set(self.variables)
        for each in ancestors([*self.outputs, *self.decisions]):
            if not found.isdisjoint(each.args) and not found.isdisjoint(each.sloped_args):
                found.add(each)
        return found

    def has(self, *ops: Primitive) -> bool:
        return any(each.op in ops for each in self.instructions)

    def renewed(self, new: Mapping[Instruction, Instruction]) -> "Program":
        """With other instructions for its outputs, its variables and its stages."""
        stages = (
            replace(s, instruction=new.get(s.instruction, s.instruction)) for s in self.stages
        )
        outputs, variables = (
            tuple(new.get(e, e) for e in old) for old in (self.outputs, self.variables)
        )
        return replace(self, outputs=outputs, variables=variables, stages=tuple(stages))


def ancestors(roots: Iterable[Instruction]) -> list[Instruction]:
    """The roots and all that they are computed from, in order."""
    seen = set(roots)
    pending = list(seen)
    while pending:
        for argument in pending.pop().args:
            if argument not in seen:
                seen.add(argument)
                pending.append(argument)
    return sorted(seen, key=lambda instruction: instruction.index)


def live(roots: Iterable[Instruction]) -> list[Instruction]:
    """The ancestors through which a derivative passes."""
    seen = set(roots)
    for each in reversed(instructions := ancestors(seen)):
        if each in seen:
            seen.update(each.sloped_args)
    return [each for each in instructions if each in seen and each.is_real]
