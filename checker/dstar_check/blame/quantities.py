"""The values, tangents and adjoints at one sample, with which intermediates are compared."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.blame.hooks import Recording
from dstar_check.subjects.subject import Sample
from dstar_check.subjects.user_code import UserCodeError
from dstar_check.verdict.judge import Judge
from dstar_check.verdict.symbolic import Symbolic
from dstar_core.autodiff import sweeps
from dstar_core.errors import DstarError, Span
from dstar_core.ir.program import ancestors

MOST_DIRECTIONS = 64
MOST_ENTRIES = 3_000_000  # of one sweep
MOST_STEPS = 6000  # operations in all the sweeps for local partials
STEP = 1e-3  # of differences of stages: above the tolerance of any solver
# The relative accuracy of a stage: from sweeps, from differences, and in roundings of its type.
SWEPT, DIFFERENCED, ROUNDINGS = 1e-7, 1e-4, 1e3


@dataclass(frozen=True)
class Value:
    """One execution of one expression of the function. Few have names."""

    number: int
    name: str | None
    span: Span | None


@dataclass(frozen=True)
class Quantity:
    """A value, or its "tangent", "second" derivative, "directional" derivative along a jvp's
    direction, "adjoint" (the output's derivative by it), or "partial" by another value."""

    kind: str
    of: Value
    by: Value | None = None


class Catalogue:
    """Each array has the shape of its value, then an axis for each differentiation."""

    def __init__(self, judge: Judge, sample: Sample) -> None:
        self.subject, self.sample = judge.subject, sample
        self.arrays: dict[Quantity, Any] = {}
        self.named: dict[str, list[Value]] = defaultdict(list)
        self.accuracy = max(SWEPT, ROUNDINGS * float(np.finfo(sample.value.dtype).eps))
        self.function_name = judge.subject.names[0].rpartition(".")[2].replace("<lambda>", "f")
        with suppress(DstarError, np.linalg.LinAlgError, MemoryError):
            if symbolic := judge.references.symbolic(sample):
                self._from_trace(symbolic)
            else:
                self._from_differences()

    def _from_trace(self, symbolic: Symbolic) -> None:
        program, sample, inputs = symbolic.trace.program, self.sample, symbolic.inputs
        stages: list[Any] = [(s.name, s.site.span, s.instruction) for s in program.stages]
        if self.subject.is_own_derivative:  # the derivative's stages are no witnesses to themselves
            forward = set(ancestors([symbolic.output]))
            stages = [stage for stage in stages if stage[2] in forward]
        stages = [(each.params[0], None, each) for each in inputs] + stages
        stages.append((self.function_name, symbolic.output.span, symbolic.output))
        everything = ancestors([each for _, _, each in stages])
        size = sum(each.example.size for each in everything)
        if size > MOST_ENTRIES:
            return
        numbers = {each: number for number, each in enumerate(everything)}
        values = {e: Value(numbers[e], None, e.span) for e in everything if e.is_real}
        for name, span, each in reversed(stages):
            values[each] = Value(numbers[each], name, span)
        for name, _, each in stages:
            self.named[name].append(values[each])
        examples = {each: each.example for each in everything}

        def keep(kind: str, arrays: Any, by: Value | None = None) -> None:
            for each, array in arrays.items():
                if each in values:
                    self.arrays[Quantity(kind, values[each], by)] = np.asarray(array)

        def affords(directions: int) -> bool:
            return directions <= MOST_DIRECTIONS and directions * size <= MOST_ENTRIES

        keep("value", examples)
        if sample.tangent is not None and symbolic.basis is None:
            seeds = sweeps.split_rows(sample.tangent[:, None], inputs)
            keep("directional", sweeps.forward(everything, examples, seeds))
        m, n = sample.value.size, sum(each.example.size for each in inputs)
        if affords(n):
            basis = None if any(b.is_constrained for b in sample.point.blocks) else symbolic.basis
            seeds = sweeps.split_rows(np.eye(n) if basis is None else basis, inputs)
            keep("tangent", sweeps.forward(everything, examples, seeds))
            if self.subject.parts[-1].order == 2 and n * n * size <= MOST_ENTRIES // 4:
                traced = sweeps.forward(everything, symbolic.traced(everything), seeds)
                first = {e: symbolic.recorder.lift(t).instruction for e, t in traced.items()}
                extended = ancestors(first.values())
                second = sweeps.forward(extended, {e: e.example for e in extended}, seeds)
                zero = {e: np.zeros((*t.shape, t.shape[-1])) for e, t in traced.items()}
                keep("second", {e: second.get(t, zero[e]) for e, t in first.items()})
        if sample.adjoint is not None or affords(m):
            weights = np.eye(m) if sample.adjoint is None else sample.adjoint.reshape(-1, 1)
            seeds = sweeps.split_rows(weights, [symbolic.output])
            keep("adjoint", sweeps.reverse(everything, examples, seeds, inputs))
        named = list(dict.fromkeys(each for _, _, each in stages[:-1]))
        for start in named[: MOST_STEPS // len(everything)]:
            # For a large value, a direction of ones gives the slopes of what is elementwise in it.
            k = start.example.size
            seed = np.eye(k) if k <= MOST_DIRECTIONS // 4 and affords(4 * k) else np.ones((k, 1))
            later = everything[everything.index(start) :]
            tangents = sweeps.forward(later, examples, sweeps.split_rows(seed, [start]))
            keep("partial", tangents, values[start])

    def _from_differences(self) -> None:
        """Values and tangents of the first and the last binding by each statement."""
        point = self.sample.point
        n, self.accuracy = len(point.scales), max(self.accuracy, DIFFERENCED)

        def stages(step: Any) -> dict[Any, Any]:
            recording = Recording()
            with suppress(UserCodeError):
                self.subject.value(self.sample.moved(step), recording)
            first = {(b.key, 0): b for b in reversed(recording.bindings)}
            return dict(reversed(first.items())) | {(b.key, -1): b for b in recording.bindings}

        steps = STEP * np.diag(point.scales) if n <= MOST_DIRECTIONS // 2 else []
        moved = [(stages(step), stages(-step), 2 * step.sum()) for step in steps]
        for number, (key, binding) in enumerate(stages(np.zeros(n)).items()):
            value = Value(number, binding.name.removesuffix("()"), binding.site.span)
            self.named[str(value.name)].append(value)
            self.arrays[Quantity("value", value)] = binding.value
            with suppress(KeyError, ValueError):
                columns = [(up[key].value - down[key].value) / h for up, down, h in moved]
                self.arrays[Quantity("tangent", value)] = np.stack(columns, -1)

    def columns(self, name: str) -> Any:
        """The coordinates that a name stands for, in its shape, if it is a part of the input."""
        if any(block.is_complex for block in self.sample.point.blocks):
            return None
        start = 0
        for block in self.sample.point.blocks:
            if name in (str(block.path), str(block.path).removeprefix("self.")):
                return start + np.arange(np.prod(block.shape, dtype=int)).reshape(block.shape)
            start += int(np.prod(block.shape))
        for value in self.named.get(name, [])[:1]:
            tangent = self.arrays.get(Quantity("tangent", value))
            if tangent is not None and np.allclose(np.sort(tangent), np.eye(tangent.shape[-1])[-1]):
                return tangent.argmax(-1)
        return None

    @cached_property
    def _pool(self) -> tuple[Array, Array, list[Quantity]]:
        """Every entry that is not zero, sorted, and whose it is. Named values come first."""
        quantities = sorted(self.arrays, key=lambda q: (q.kind != "value", q.of.name is None))
        parts = [self.arrays[q][self.arrays[q] != 0].ravel() for q in quantities]
        entries = np.concatenate([np.zeros(0), *parts])
        owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        order = np.argsort(entries)
        return entries[order], owners[order], quantities

    def containing(self, array: Array) -> Quantity | None:
        """A quantity that has all these entries, in whatever arrangement."""
        entries, owners, quantities = self._pool
        wanted = np.unique(array[np.abs(array) > self.accuracy**2 * np.abs(array).max()])
        common: set[int] | None = None
        for entry in wanted[:: 1 + len(wanted) // 40]:
            slack = self.accuracy * abs(entry)
            low, high = np.searchsorted(entries, [entry - slack, entry + slack])
            here = set(owners[low:high].tolist())
            common = here if common is None else common & here
            if not common:
                return None
        for owner in sorted(common or ()):
            own = entries[owners == owner]
            nearest = own[np.searchsorted((own[1:] + own[:-1]) / 2, wanted)]
            if np.allclose(nearest, wanted, rtol=self.accuracy, atol=0):
                return quantities[owner]
        return None
