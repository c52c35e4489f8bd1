"""Finding the decompositions in a program, and the means to rewrite what follows them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dstar_core import primitives as ops
from dstar_core.arrays import library
from dstar_core.arrays.recorder import Recorder
from dstar_core.autodiff import sweeps
from dstar_core.ir.primitive import bind
from dstar_core.ir.program import Instruction, Program, live
from dstar_core.primitives.spectral import OF_SVD, VALUES, VECTORS

NO_SCALE = 1e-6  # a value this small is too near 0 to scale a probe's offset, so 1 does

Substitution = Mapping[Instruction, Instruction]


@dataclass
class Decomposition:
    matrix: Instruction
    is_svd: bool
    values: list[Instruction] = field(default_factory=list)
    vectors: list[Instruction] = field(default_factory=list)


def decompositions(output: Instruction) -> list[Decomposition]:
    found: dict[tuple[Instruction, bool], Decomposition] = {}
    for each in live([output]):
        if each.op in (*VECTORS, *VALUES) and each.args[0].op is not ops.FROZEN:
            key = each.args[0], each.op in OF_SVD
            own = found.setdefault(key, Decomposition(*key))
            (own.vectors if each.op in VECTORS else own.values).append(each)
    return sorted(found.values(), key=lambda each: each.matrix.index)


class Expander(Recorder):
    """The output, and terms of value 0 that are still to be added to it."""

    def __init__(self, program: Program) -> None:
        super().__init__(library.call, False, program.sizes)
        self.output = program.output
        self.corrections: list[Instruction] = []
        self._renewed: dict[Instruction, Instruction] = {}

    def frozen(self, each: Instruction) -> Any:
        return bind(ops.FROZEN, [self.traced(each)])  # type: ignore[list-item]

    def total(self, corrections: list[Instruction]) -> Instruction:
        total: Any = sum(map(self.traced, corrections), self.traced(self.output))
        return self.lift(total).instruction

    def latest(self, each: Instruction) -> Instruction:
        while each in self._renewed:
            each = self._renewed[each]
        return each

    def copied(self, among: Iterable[Instruction], changes: Substitution) -> Substitution:
        """The changes, and a new instruction for each of these that they reach."""
        new, site = dict(changes), self.site
        for each in among:
            if each not in new and any(arg in new for arg in each.args):
                self.site = each.site
                args = [self.traced(new.get(arg, arg)) for arg in each.args]
                new[each] = self.record(each.op, args, *each.params).instruction
        self.site = site
        return new

    def substitute(self, changes: Substitution) -> None:
        """Replace instructions by others of the same value."""
        new = self.copied(live([self.output, *self.corrections]), changes)
        self._renewed |= new
        self.output = new.get(self.output, self.output)
        self.corrections = [new.get(each, each) for each in self.corrections]

    def slope(self, result: Instruction, seeds: dict[Instruction, Any]) -> Any:
        """A forward sweep, through the values as they are."""
        instructions = live([result])
        values = {e: self.traced(e) for each in instructions for e in (each, *each.args)}
        seeds = {each: self.lift(seed) for each, seed in seeds.items()}
        count = next(iter(seeds.values())).shape[-1]
        zero = self.full((*result.shape, count), 0.0)
        return self.lift(sweeps.forward(instructions, values, seeds).get(result, zero))  # type: ignore[arg-type]

    def expansion(self, found: Decomposition) -> tuple[Any, Any, Any, Any]:
        """Frozen U, s and V, and E = U.T (A - frozen A) V, which is 0 but has a slope."""
        a, fixed = [self.traced(found.matrix)], [self.frozen(found.matrix)]
        if found.is_svd:
            u, s, v = bind(ops.SVD_U, fixed), bind(ops.SVD_S, fixed), bind(ops.SVD_VT, fixed).mT
        else:
            u = v = bind(ops.EIGH_V, fixed)
            s = bind(ops.EIGH_W, fixed)
        return u, s, v, u.mT @ (bind(ops.INCREMENT, a) + bind(ops.TRUNCATION, a, 2)) @ v  # type: ignore[arg-type]
