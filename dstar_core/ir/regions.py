"""A loop as a closed program for one step.

A loop's instruction takes the start, stop and step of its range, then the first state, then the
values that the body reads from outside. Each of its parts is one value of the last state.
"""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field

from dstar_core.ir.program import Instruction, Stage, ancestors

RANGE = 3  # arguments


@dataclass(frozen=True, eq=False)
class Region:
    counter: Instruction
    state: tuple[Instruction, ...]
    captured: tuple[Instruction, ...]
    after: tuple[Instruction, ...]  # the state after the step
    stages: tuple[Stage, ...]
    # Of a reverse loop: the adjoints after the step, then the sums for what is captured.
    adjoints: tuple[Instruction, ...] = ()
    before: tuple[Instruction, ...] = ()  # the same, before the step
    # The place in the state of a truth value. Once it is false, no step changes the state.
    running: int | None = None
    derived: dict[Hashable, "Region"] = field(default_factory=dict)  # a cache

    @property
    def leaves(self) -> tuple[Instruction, ...]:
        return (self.counter, *self.state, *self.captured, *self.adjoints)

    @property
    def results(self) -> tuple[Instruction, ...]:
        return self.before or self.after


def nested(instructions: Iterable[Instruction]) -> Iterator[Instruction]:
    """The instructions, and those of the bodies of their loops."""
    for each in instructions:
        yield each
        for region in (part for part in each.params if isinstance(part, Region)):
            yield from nested(ancestors([*region.after, *region.before]))
