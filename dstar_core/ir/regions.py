"""A loop as a closed program for one step.

The instruction "loop" takes the start, stop and step of its range, then the first state, then the
values that the body reads from outside. Each "part" of it is one value of the last state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.program import Instruction, Program

RANGE = 3  # arguments


@dataclass(eq=False)
class Region:
    recorder: Recorder
    counter: Instruction
    state: list[Instruction]
    captured: list[Instruction]
    after: list[Instruction]  # the state after the step
    derived: dict[Any, "Region"] = field(default_factory=dict)
    # Of a reverse loop: the adjoints after the step, then the sums for what is captured.
    adjoints: list[Instruction] = field(default_factory=list)
    before: list[Instruction] = field(default_factory=list)  # the same, before the step

    @property
    def program(self) -> Program:
        return self.recorder.program

    def leaf(self, name: str, example: Any) -> Instruction:
        """An input of the body, under a name that no other has."""
        while name in self.program.inputs:
            name += "_"
        self.program.inputs[name] = self.recorder.append(
            "input", (), (name, "of a loop"), example
        ).instruction
        return self.program.inputs[name]


def run(recorder: Recorder, op: str, region: Region, args: Sequence[Any]) -> Instruction:
    lifted = tuple(recorder.lift(each).instruction for each in args)
    return recorder.append(op, lifted, (region,), np.float64(0)).instruction


def part(recorder: Recorder, loop: Instruction, position: int) -> Traced:
    """Its example is the value after one step, which serves for the shape."""
    region = loop.params[0]
    example = (region.after if loop.op == "loop" else region.before)[position].example
    return recorder.append("part", (loop,), (position,), example.copy())
