"""The symbolic reference: derivatives generated from the function's trace at a sample."""

from functools import cached_property
from typing import Any

import numpy as np

from dstar_check.subjects.subject import VALUE, Part, Sample, Subject
from dstar_check.verdict.probes import Probes, block_diagonal, compose, contract_left
from dstar_check.verdict.roundoff import RUNS, SAFETY, jitter
from dstar_core import primitives as ops
from dstar_core.arrays import library
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff import sweeps
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.traces import trace_near
from dstar_core.ir.primitive import Elementwise
from dstar_core.ir.program import Instruction, ancestors

MAX_INSTRUCTIONS = 60_000
DUST = 1e-12  # a constant below this, but not 0, may be what rounding left of a zero
MAX_WORK = 60_000_000  # entries of all tangents in one sweep


class Symbolic:
    def __init__(self, subject: Subject, sample: Sample) -> None:
        """Raises `UnsupportedError` where the trace cannot stand for the function."""
        self.sample = sample
        measure = sample.chart.measure if sample.chart else None
        self.trace = trace_near(
            subject.declaration, sample.point, subject.returns, MAX_INSTRUCTIONS, measure
        )
        self.output, self.inputs = self.trace.output, self.trace.wrt
        self.basis = block_diagonal(sample.point, perturbed_too=True)
        self.recorder = Recorder(library.call, follow_branches=True)
        self.recorder.max_instructions = MAX_INSTRUCTIONS
        self.instructions = ancestors([self.output, *self.inputs])
        self._subjects: dict[str, Instruction] = {}
        if self.basis is not None and len(self.basis) != sum(x.example.size for x in self.inputs):
            raise UnsupportedError("its variables lie in an object that cannot be traced")
        if not self._reproduces(sample.value):
            raise UnsupportedError("its trace does not reproduce its value")

    def _reproduces(self, value: Any) -> bool:
        if self.output.example.shape != value.shape:
            return False
        gap = np.abs(self.output.example - value).reshape(-1, 1)
        slack = 100 * np.finfo(value.dtype).eps * np.abs(value).max()
        return bool(
            np.all(gap <= slack) or np.all(gap <= slack + SAFETY * self.noise(VALUE, Probes()))
        )

    @cached_property
    def at_kink(self) -> bool:
        """Whether a slope here may be a mere convention: a tie, or the tip of a root."""
        for each in ancestors([self.output, *self.trace.program.decisions]):
            values = [arg.example for arg in each.args]
            if each.op is ops.MAX:
                winners = values[0] == np.expand_dims(each.example, each.params[0])
                if winners.sum() > each.example.size:
                    return True
            kink = each.op.kink if isinstance(each.op, Elementwise) else None
            if kink and any(arg.is_real for arg in each.args) and np.any(kink(*values)):
                return True
        return False

    @cached_property
    def has_dust(self) -> bool:
        """Whether a constant may be a rounded zero, such as cos(pi / 2)."""
        constants = (e.example for e in self.instructions if not e.args and e not in self.inputs)
        return any(np.any((each != 0) & (np.abs(each) < DUST)) for each in constants)

    def traced(self, instructions: list[Instruction]) -> dict[Instruction, Any]:
        """Values on which a sweep extends the program."""
        return {each: Traced(self.recorder, each) for each in instructions}

    def subject(self, part: Part) -> Instruction:
        """The instruction of which the part is a first derivative."""
        key = "second" if part.order == 2 else part.kind
        if key not in self._subjects:
            subject: Any = Traced(self.recorder, self.output)
            if part.kind == "vjp":
                subject = np.sum(subject * self.sample.adjoint)
            elif part.order == 2:
                self.require(self.output)
                values = self.traced(self.instructions)
                subject = sweeps.jacobian_matrix(
                    self.instructions, values, self.output, self.inputs
                )
            self._subjects[key] = self.recorder.lift(subject).instruction
        return self._subjects[key]

    def affords_entries(self, subject: Instruction) -> bool:
        m, n = subject.example.size, sum(each.example.size for each in self.inputs)
        work = min(m, n) * sum(each.example.size for each in ancestors([subject]))
        return min(m, n) == 1 or (m * n <= MAX_WORK // 30 and work <= MAX_WORK)

    def require(self, subject: Instruction) -> None:
        if not self.affords_entries(subject):
            raise UnsupportedError("its Jacobian is too large to differentiate again")

    def derivative(self, part: Part, probes: Probes, rng: np.random.Generator | None = None) -> Any:
        """The part in the form of `probes.project`; with `rng`, under other rounding errors."""
        subject = self.subject(part)
        instructions = ancestors([subject, *self.inputs])
        if rng is None:
            values = {each: each.example for each in instructions}
        else:
            values = sweeps.replay(instructions, lambda value: jitter(value, rng))
        if part.order == 0:
            return values[subject].reshape(-1, 1)
        rounding = (lambda value: jitter(value, rng)) if rng else (lambda value: value)
        right = self.sample.tangent[:, None] if part.kind in ("jvp", "hvp") else probes.right
        if right is None:
            matrix = sweeps.jacobian_matrix(instructions, values, subject, self.inputs, rounding)
            matrix = matrix if self.basis is None else matrix @ self.basis
        else:
            seeds = sweeps.split_rows(
                right if self.basis is None else self.basis @ right, self.inputs
            )
            tangents = sweeps.forward(instructions, values, seeds, rounding, {subject})
            matrix = sweeps.join_rows(tangents, [subject], right.shape[1])
        if part.order == 2:
            return contract_left(matrix, self.output.example.size, compose(self.basis, probes.left))
        return matrix

    def noise(self, part: Part, probes: Probes) -> Any:
        """How far rounding errors move each entry."""
        plain, rng = self.derivative(part, probes), np.random.default_rng(0)
        return np.fmax.reduce(
            [np.abs(self.derivative(part, probes, rng) - plain) for _ in range(RUNS)]
        )
