"""The derivatives of a loop. Forward, it is a loop with a larger state; in reverse, a loop that
runs the adjoint of the step from the last state to the first."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dstar_core.arrays.traced import Traced
from dstar_core.autodiff import sweeps
from dstar_core.errors import UnsupportedError
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.ir.regions import RANGE, Region, part, run
from dstar_core.primitives import rules


@dataclass(frozen=True)
class Bundle:
    """Tangents of a loop's arguments, or adjoints of its results, by position."""

    parts: dict[int, Any]

    @property
    def shape(self) -> tuple[int]:
        return (next(iter(self.parts.values())).shape[-1],)

    def __add__(self, other: "Bundle") -> "Bundle":
        both = {at: each + other.parts[at] for at, each in self.parts.items() if at in other.parts}
        return Bundle(dict(sorted((self.parts | other.parts | both).items())))


def _blank(like: Instruction, count: int) -> Any:
    return np.zeros((*like.example.shape, count))


def _sweepable(region: Region) -> tuple[list[Instruction], dict[Instruction, Any]]:
    instructions, recorder = (
        ancestors([*region.after, *region.state, *region.captured]),
        region.recorder,
    )
    return instructions, {each: Traced(recorder, each) for each in instructions}


def _reals(leaves: list[Instruction]) -> list[int]:
    return [position for position, each in enumerate(leaves) if each.is_real]


def _with_tangents(region: Region, moving: tuple[int, ...], count: int) -> Region:
    """Every real part of the state gets a tangent, and so do the captured values that move."""
    if (moving, count) not in region.derived:
        reals, recorder = _reals(region.state), region.recorder
        seeded = [region.state[at] for at in reals] + [region.captured[at] for at in moving]
        leaves = [region.leaf(f"d{each.params[0]}", _blank(each, count) + 1) for each in seeded]
        seeds = {each: Traced(recorder, leaf) for each, leaf in zip(seeded, leaves, strict=True)}
        tangents = sweeps.forward(*_sweepable(region), seeds)
        after = [tangents.get(region.after[at], _blank(region.after[at], count)) for at in reals]
        region.derived[moving, count] = replace(
            region,
            state=region.state + leaves[: len(reals)],
            captured=region.captured + leaves[len(reals) :],
            after=region.after + [recorder.lift(each).instruction for each in after],
            derived={},
        )
    return region.derived[moving, count]


def _push_part(step: rules.Step, position: int, bundle: Bundle) -> Any:
    recorder, loop = step.args[0].tracer, step.args[0].instruction
    if loop.op != "loop":
        raise UnsupportedError("a loop that was reversed cannot be differentiated again", loop.span)
    region, (count,) = loop.params[0], bundle.shape
    outer, reals = RANGE + len(region.state), _reals(region.state)
    moving = tuple(at - outer for at in bundle.parts if at >= outer)
    args = [Traced(recorder, each) for each in loop.args]
    firsts = [bundle.parts.get(RANGE + at, _blank(region.state[at], count)) for at in reals]
    extended = [*args[:outer], *firsts, *args[outer:], *(bundle.parts[outer + at] for at in moving)]
    new = run(recorder, "loop", _with_tangents(region, moving, count), extended)
    return part(recorder, new, len(region.state) + reals.index(step.params[0]))


def _reversed(region: Region, count: int) -> Region:
    if ("reverse", count) not in region.derived:
        recorder, seeds = region.recorder, dict[Instruction, Any]()
        state, captured = (
            [leaves[at] for at in _reals(leaves)] for leaves in (region.state, region.captured)
        )
        bars = [
            region.leaf(f"{each.params[0]}_bar", _blank(each, count) + 1)
            for each in state + captured
        ]
        for at, bar in zip(_reals(region.state), bars, strict=False):
            seeds[region.after[at]] = (
                Traced(recorder, bar) + seeds[region.after[at]]
                if region.after[at] in seeds
                else Traced(recorder, bar)
            )
        adjoints = sweeps.reverse(*_sweepable(region), seeds, state + captured)
        before = [adjoints.get(each, _blank(each, count)) for each in state + captured]
        before[len(state) :] = [
            Traced(recorder, bar) + each
            for bar, each in zip(bars[len(state) :], before[len(state) :], strict=True)
        ]
        lifted = [recorder.lift(each).instruction for each in before]
        region.derived["reverse", count] = replace(region, adjoints=bars, before=lifted, derived={})
    return region.derived["reverse", count]


def _pull_loop(step: rules.Step, position: int, bundle: Bundle) -> Any:
    recorder, region, (count,) = step.result.tracer, step.params[0], bundle.shape
    lasts = [bundle.parts.get(at, _blank(region.state[at], count)) for at in _reals(region.state)]
    new = run(recorder, "reverse_loop", _reversed(region, count), [*step.args, *lasts])
    return part(recorder, new, _reals(region.state + region.captured).index(position - RANGE))


def _gathered(step: rules.Step, position: int, tangent: Any) -> Bundle:
    return Bundle({position: tangent})


MAPS: dict[str, tuple[rules.Map, rules.Map]] = {
    "loop": (_gathered, _pull_loop),
    "reverse_loop": (_gathered, _gathered),
    "part": (_push_part, lambda step, position, adjoint: Bundle({step.params[0]: adjoint})),
}
rules.extend(MAPS)
