"""Where Python would not have come, an index is 0 and a loop has no steps.

The program runs both sides of a branch, and computes before a loop what is the same in every step.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.traced import Traced
from dstar_core.frontend.extents import Extents, is_whole
from dstar_core.frontend.states import History, Path
from dstar_core.ir.program import Instruction
from dstar_core.ir.sizes import Size, example_of, formula_of
from dstar_core.passes.guards import can_fail


@dataclass(frozen=True)
class _Counted:
    counter: Instruction
    has_steps: Instruction | None  # None if it always has


class Reach:
    def __init__(self, history: History) -> None:
        self.history, self._recorder = history, history.recorder
        self.extents = Extents(history.recorder.sizes)
        self._loops: dict[Instruction, _Counted] = {}  # by their entry in the path
        self.pinned: set[Instruction] = set()
        self._harmless: dict[tuple[Instruction, Path], Instruction] = {}

    def entered(self, entry: Instruction, counter: Instruction, bounds: tuple[Any, ...]) -> Any:
        """Note a loop that begins here, and give its stop: the start, off the present path."""
        recorder, extents = self._recorder, self.extents
        start, stop, step = map(recorder.lift, bounds)
        extents.count(counter, start.instruction, stop.instruction, step.instruction)
        last, first, stride = (extents.form(each.instruction) for each in (stop, start, step))
        has_steps = None
        if not extents.is_natural((last - first) * stride - 1):
            rises = (stride.number or 0) > 0
            has_steps = (start < stop if rises else (stop - start) * step > 0).instruction
        self._loops[entry] = _Counted(counter, has_steps)
        if not (tests := self._tests(None, loops=False)):
            return stop
        return recorder.operate(ops.WHERE, self.history.all_of(tests), stop, start)

    def _tests(self, index: Instruction | None, loops: bool = True) -> Path:
        """Those that decide whether the index is used, within the loop that computes it."""
        tests: Path = ()
        for entry in reversed(self.history.path):
            if entry[0].op is not ops.CONSTANT and id(entry) not in self.history.granted:
                tests = (entry, *tests)
            if loop := self._loops.get(entry[0]):
                if not loops or (index and _reads(index, loop.counter)):
                    break
                tests = ((loop.has_steps, True), *tests) if loop.has_steps else tests
        return tests

    @property
    def is_branched(self) -> bool:
        """Whether some test may keep a step from coming here."""
        path, granted = self.history.path, self.history.granted
        return any(each[0].op is not ops.CONSTANT and id(each) not in granted for each in path)

    def note(self, each: Instruction) -> None:
        """What can fail stays in its loop, where a step might skip it, so that it is guarded."""
        if self._loops and can_fail(each):
            loops = [self._loops[test] for test, _ in self.history.path if test in self._loops]
            if loops and (self.is_branched or any(loop.has_steps for loop in loops[1:])):
                self.pinned.add(each)

    def harmless(self, index: Traced, length: Size, span: Size = 1) -> Traced:
        """An index into an axis of this length, from which `span` places are taken."""
        own, recorder = index.instruction, self._recorder
        if not self.history.path:
            return index
        tests = () if self._is_inside(own, length, span) else self._tests(own)
        if tests and length >= span:
            if (own, tests) not in self._harmless:
                new = recorder.operate(ops.WHERE, self.history.all_of(tests), index, 0).instruction
                self._harmless[own, tests] = self._harmless[new, tests] = new
            index = Traced(recorder, self._harmless[own, tests])
        example, room = index.example, example_of(length)
        if self._is_idle() and np.any((example < -room) | (example + example_of(span) > room)):
            index = index.copy()
            index.instruction.example = np.zeros_like(example)[()]
        return index

    def _is_inside(self, index: Instruction, length: Size, span: Size) -> bool:
        if not is_whole(index):
            return False
        form, room = self.extents.form(index), formula_of(length)
        return all(map(self.extents.is_natural, (form + room, room - form - formula_of(span))))

    def _is_idle(self) -> bool:
        """Whether the example is of a step that does not run, so that its values mean nothing."""
        return any(
            not (loop.has_steps is None or loop.has_steps.example)
            if (loop := self._loops.get(test))
            else test.example != outcome
            for test, outcome in self.history.path
        )


def _reads(value: Instruction, leaf: Instruction) -> bool:
    pending, seen = [value], {value}
    for each in pending:
        new = {arg for arg in each.args if arg.index >= leaf.index} - seen
        seen |= new
        pending += new
    return leaf in seen
