"""The primitives of loops, with their derivatives.

The JVP of a loop is a loop with a larger state. Its VJP is a loop that runs the adjoint of the
step from the last state to the first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.extender import traced_values
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff import sweeps
from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array, Primitive, Step, each_argument
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.ir.regions import RANGE, Region
from dstar_core.ir.sizes import Shape, Size, example_of


@dataclass(frozen=True)
class Bundle:
    """Tangents of a loop's arguments, or adjoints of its results, by position."""

    parts: dict[int, Array]

    @property
    def shape(self) -> tuple[Size]:
        return (next(iter(self.parts.values())).shape[-1],)

    def __add__(self, other: "Bundle") -> "Bundle":
        both = {at: each + other.parts[at] for at, each in self.parts.items() if at in other.parts}
        return Bundle(dict(sorted((self.parts | other.parts | both).items())))


def run(recorder: Recorder, op: Primitive, region: Region, args: Sequence[object]) -> Instruction:
    lifted = tuple(recorder.lift(each).instruction for each in args)
    return recorder.append(op, lifted, (region,), np.zeros(()))


def part(recorder: Recorder, loop: Instruction, position: int) -> Traced:
    """Its example is the value after one step."""
    like = loop.params[0].results[position]
    return Traced(
        recorder, recorder.append(PART, (loop,), (position,), like.example.copy(), like.shape)
    )


def parameter(
    recorder: Recorder, name: str, example: Array, shape: Shape, taken: set[str]
) -> Instruction:
    """An input of a loop's body, under a name that no other has."""
    while name in taken:
        name += "_"
    taken.add(name)
    return recorder.append(ops.PARAMETER, (), (name,), example, shape)


def _directions(
    recorder: Recorder, region: Region, likes: Sequence[Instruction], name: str, count: Size
) -> tuple[Instruction, ...]:
    taken = {each.params[0] for each in region.leaves}
    shapes = [(*each.shape, count) for each in likes]
    return tuple(
        parameter(recorder, name.format(each.params[0]), np.ones(example_of(shape)), shape, taken)
        for each, shape in zip(likes, shapes, strict=True)
    )


def _or_zero(recorder: Recorder, found: object, like: Instruction, count: Size) -> Traced:
    return recorder.full((*like.shape, count), 0.0) if found is None else recorder.lift(found)


def _sweepable(recorder: Recorder, region: Region) -> tuple[list[Instruction], sweeps.Values]:
    instructions = ancestors([*region.after, *region.state, *region.captured])
    return instructions, traced_values(recorder, instructions)


def _reals(leaves: Sequence[Instruction]) -> list[int]:
    return [position for position, each in enumerate(leaves) if each.is_real]


def _with_tangents(
    recorder: Recorder, region: Region, moving: tuple[int, ...], count: Size
) -> Region:
    """Every real part of the state gets a tangent, and so do the captured values that move."""
    if (key := (moving, str(count))) not in region.derived:
        reals = _reals(region.state)
        seeded = [region.state[at] for at in reals] + [region.captured[at] for at in moving]
        leaves = _directions(recorder, region, seeded, "d{}", count)
        seeds = dict(zip(seeded, traced_values(recorder, leaves).values(), strict=True))
        tangents = sweeps.forward(*_sweepable(recorder, region), seeds)
        lasts = [region.after[at] for at in reals]
        after = (_or_zero(recorder, tangents.get(each), each, count) for each in lasts)
        region.derived[key] = replace(
            region,
            state=region.state + leaves[: len(reals)],
            captured=region.captured + leaves[len(reals) :],
            after=(*region.after, *(each.instruction for each in after)),
            derived={},
        )
    return region.derived[key]


def _reversed(recorder: Recorder, region: Region, count: Size) -> Region:
    if (key := str(count)) not in region.derived:
        sources = [each for each in region.state + region.captured if each.is_real]
        bars, reals = _directions(recorder, region, sources, "{}_bar", count), _reals(region.state)
        given, seeds = traced_values(recorder, bars), dict[Instruction, Array]()
        for at, bar in zip(reals, bars, strict=False):
            last = region.after[at]
            seeds[last] = given[bar] + seeds[last] if last in seeds else given[bar]
        adjoints = sweeps.reverse(*_sweepable(recorder, region), seeds, sources)
        before = [_or_zero(recorder, adjoints.get(each), each, count) for each in sources]
        for at in range(len(reals), len(bars)):  # what is captured gets a share from every step
            before[at] = recorder.traced(bars[at]) + before[at]
        results = tuple(each.instruction for each in before)
        region.derived[key] = replace(region, adjoints=bars, before=results, derived={})
    return region.derived[key]


def _part_jvp(step: Step, position: int, bundle: Any) -> Any:
    recorder, loop = step.args[0].recorder, step.args[0].instruction  # type: ignore[attr-defined]
    if loop.op is not LOOP:
        raise UnsupportedError("a loop that was reversed cannot be differentiated again", loop.span)
    region, (count,) = loop.params[0], bundle.shape
    outer, reals = RANGE + len(region.state), _reals(region.state)
    moving = tuple(at - outer for at in bundle.parts if at >= outer)
    args = [Traced(recorder, each) for each in loop.args]
    firsts = [
        _or_zero(recorder, bundle.parts.get(RANGE + at), region.state[at], count) for at in reals
    ]
    extended = [*args[:outer], *firsts, *args[outer:], *(bundle.parts[outer + at] for at in moving)]
    new = run(recorder, LOOP, _with_tangents(recorder, region, moving, count), extended)
    return part(recorder, new, len(region.state) + reals.index(step.params[0]))


def _loop_vjp(step: Step, position: int, bundle: Any) -> Any:
    recorder, region, (count,) = step.result.recorder, step.params[0], bundle.shape  # type: ignore[attr-defined]
    lasts = [
        _or_zero(recorder, bundle.parts.get(at), region.state[at], count)
        for at in _reals(region.state)
    ]
    new = run(recorder, REVERSE_LOOP, _reversed(recorder, region, count), [*step.args, *lasts])
    return part(recorder, new, _reals(region.state + region.captured).index(position - RANGE))


def _bundled(step: Step, position: int, tangent: Array) -> Any:
    return Bundle({step.params[0] if step.op is PART else position: tangent})


LOOP = Primitive("loop", jvp=each_argument(_bundled), vjp=_loop_vjp)
REVERSE_LOOP = Primitive("reverse_loop", jvp=each_argument(_bundled), vjp=_bundled)
PART: Primitive = Primitive("part", jvp=each_argument(_part_jvp), vjp=_bundled)  # (position)
