"""The means by which a pass makes one program from another."""

from collections.abc import Callable

from dstar_core import primitives as ops
from dstar_core.arrays.extender import Extender
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Elementwise
from dstar_core.ir.program import Instruction, Program

# Given an instruction, and the same on its new arguments: what takes its place, if anything does.
Rule = Callable[[Instruction, Traced], Traced | None]


class Editor(Extender):
    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.source = program
        self.new: dict[Instruction, Instruction] = {}

    def now(self, old: Instruction) -> Traced:
        return self.traced(self.new.get(old, old))

    def rewritten(self, rule: Rule, is_exact: bool = True) -> Program:
        """Where the rule may round otherwise, tests and roundings go on reading the old values."""
        for old in self.source.instructions:
            self.site = old.site
            if not is_exact and _jumps(old):
                continue
            rebuilt = self.rebuild(old, tuple(self.new.get(arg, arg) for arg in old.args))
            replacement = rule(old, self.traced(rebuilt))
            self.new[old] = rebuilt if replacement is None else replacement.instruction
        return self.source.renewed(self.new)


def _jumps(each: Instruction) -> bool:
    if isinstance(each.op, Elementwise):
        return each.op.jumps
    return each.op is ops.ASTYPE and not each.is_real
