"""The array program that a trace produces: plain data, in the order in which it ran."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from dstar_core.errors import Span
from dstar_core.source.rewriter import Site

TOLERANCE = 1e-3  # the largest number that is taken for one


@dataclass(eq=False, slots=True)
class Instruction:
    """One whole-array operation, with the value that it had in the traced run."""

    op: str  # "input", "constant", an elementwise operation or a primitive
    args: tuple["Instruction", ...]
    params: tuple[Any, ...]
    example: Any
    site: Site | None
    index: int
    indices: tuple["Instruction", ...] = ()  # whose examples stand in its index, for run time

    @property
    def span(self) -> Span | None:
        return self.site.span if self.site else None

    @property
    def is_real(self) -> bool:
        return bool(self.example.dtype.kind == "f")


@dataclass(frozen=True)
class Stage:
    """A value that the user gave a name."""

    name: str
    site: Site
    instruction: Instruction


@dataclass
class Program:
    instructions: list[Instruction] = field(default_factory=list)
    inputs: dict[str, Instruction] = field(default_factory=dict)  # by path
    stages: list[Stage] = field(default_factory=list)
    decisions: list[Instruction] = field(default_factory=list)  # values that steered the run
    assumptions: list[str] = field(default_factory=list)  # tests of open sizes, as source
    index_sources: dict[int, Instruction] = field(default_factory=dict)  # by id of the example
    called: dict[str, Any] = field(default_factory=dict)  # functions that were not traced
    tolerance_loop: Span | None = None  # the test of a loop whose end depends on an input


def ancestors(roots: Iterable[Instruction]) -> list[Instruction]:
    """The roots and all that they are computed from, in program order."""
    seen = set(roots)
    pending = list(seen)
    while pending:
        each = pending.pop()
        for argument in each.args + each.indices:
            if argument not in seen:
                seen.add(argument)
                pending.append(argument)
    return sorted(seen, key=lambda instruction: instruction.index)


def is_tolerance(test: Instruction) -> bool:
    """Whether a loop that is left on this test runs until it converges, or looks something up."""
    if test.op.startswith(("logical", "bitwise")) or not all(arg.is_real for arg in test.args):
        return any(map(is_tolerance, test.args))
    near = [each for arg in test.args for each in (arg, *arg.args)]
    limits = (each.example for each in near if each.op in ("constant", "input") and each.is_real)
    return test.op == "equal" or any(((each > 0) & (each <= TOLERANCE)).all() for each in limits)
