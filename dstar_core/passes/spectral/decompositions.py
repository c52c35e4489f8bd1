"""Finding the decompositions in a program, and the means to rewrite what follows them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff import sweeps
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.primitives.arrays import bind
from dstar_core.primitives.rules import depends_on

VECTORS = ("svd_u", "svd_vt", "eigh_v", "eigh_v_upper")
Substitution = Mapping[Instruction, Instruction]


@dataclass
class Decomposition:
    matrix: Instruction
    is_svd: bool
    values: list[Instruction] = field(default_factory=list)
    vectors: list[Instruction] = field(default_factory=list)


def live(roots: Iterable[Instruction]) -> list[Instruction]:
    """The ancestors through which a derivative passes."""
    seen = set(roots)
    for each in reversed(instructions := ancestors(seen)):
        if each in seen and each.is_real:
            seen.update(arg for i, arg in enumerate(each.args) if depends_on(each.op, i))
    return [each for each in instructions if each in seen and each.is_real]


def decompositions(output: Instruction) -> list[Decomposition]:
    found: dict[tuple[Instruction, bool], Decomposition] = {}
    for each in live([output]):
        if each.op in (*VECTORS, "svd_s", "eigh_w") and each.args[0].op != "frozen":
            key = each.args[0], each.op.startswith("svd")
            own = found.setdefault(key, Decomposition(*key))
            (own.vectors if each.op in VECTORS else own.values).append(each)
    return sorted(found.values(), key=lambda each: each.matrix.index)


class Editor:
    """The output, and terms of value 0 that are still to be added to it."""

    def __init__(self, recorder: Recorder, output: Instruction) -> None:
        self.recorder, self.output = recorder, output
        self.corrections: list[Instruction] = []
        self._renewed: dict[Instruction, Instruction] = {}

    def traced(self, each: Instruction) -> Any:
        return Traced(self.recorder, each)

    def frozen(self, each: Instruction) -> Any:
        return bind("frozen", [self.traced(each)])

    def total(self, corrections: list[Instruction]) -> Instruction:
        total: Any = sum(map(self.traced, corrections), self.traced(self.output))
        return self.recorder.lift(total).instruction

    def latest(self, each: Instruction) -> Instruction:
        while each in self._renewed:
            each = self._renewed[each]
        return each

    def copied(self, among: Iterable[Instruction], changes: Substitution) -> Substitution:
        """The changes, and a new instruction for each of these that they reach."""
        new, site = dict(changes), self.recorder.site
        for each in among:
            if each not in new and any(arg in new for arg in each.args):
                self.recorder.site = each.site
                args = [self.traced(new.get(arg, arg)) for arg in each.args]
                new[each] = self.recorder.record(each.op, args, each.params).instruction
        self.recorder.site = site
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
        seeds = {each: self.recorder.lift(seed) for each, seed in seeds.items()}
        count = next(iter(seeds.values())).shape[-1]
        zero = np.zeros((*result.example.shape, count))
        return self.recorder.lift(sweeps.forward(instructions, values, seeds).get(result, zero))

    def expansion(self, found: Decomposition) -> tuple[Any, Any, Any, Any]:
        """Frozen U, s and V, and E = U.T (A - frozen A) V, which is 0 but has a slope."""
        a, fixed = [self.traced(found.matrix)], [self.frozen(found.matrix)]
        if found.is_svd:
            u, s, v = bind("svd_u", fixed), bind("svd_s", fixed), bind("svd_vt", fixed).mT
        else:
            u = v = bind("eigh_v", fixed)
            s = bind("eigh_w", fixed)
        return u, s, v, u.mT @ (bind("increment", a) + bind("truncation", a, 2)) @ v
