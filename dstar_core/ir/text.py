"""A program as text for people to read, and the check of its types."""

from collections.abc import Iterator, Sequence

import numpy as np

from dstar_core.ir.program import Instruction, Program, Stage, ancestors
from dstar_core.ir.regions import Region, nested
from dstar_core.ir.sizes import example_of

LONGEST_SHOWN = 6  # entries of a constant


def printed(program: Program) -> str:
    """One line for each instruction. Values have the user's names where they were given any."""
    conditions = [f"assume {each}" for each in program.sizes.conditions]
    return "\n".join([*conditions, *_lines(program.outputs, program.stages, "")]) + "\n"


def _lines(roots: Sequence[Instruction], stages: Sequence[Stage], margin: str) -> Iterator[str]:
    wishes = {stage.instruction: stage.name for stage in stages}
    names: dict[Instruction, str] = {}
    temporaries = 0
    for each in ancestors(roots):
        is_leaf = not (each.args or each.op.value)
        if is_leaf and not each.params and each.example.size <= LONGEST_SHOWN:
            names[each] = str(each.example.tolist())
            continue
        wish = str(each.params[0]) if is_leaf and each.params else wishes.get(each)
        if wish is None or wish in names.values():
            wish, temporaries = f"%{temporaries}", temporaries + 1
        names[each] = wish
        regions = [part for part in each.params if isinstance(part, Region)]
        listed = [names[arg] for arg in each.args]
        listed += [] if is_leaf or regions else [_parameter(part) for part in each.params]
        call = f"{each.op}({', '.join(listed)})" if listed else str(each.op)
        yield f"{margin}{wish}: {each.type} = {call}"
        for region in regions:
            yield from _lines(region.results, region.stages, margin + "    ")
    yield f"{margin}return {', '.join(names[each] for each in roots)}"


def _parameter(value: object) -> str:
    if isinstance(value, slice):
        ends = ["" if end is None else str(end) for end in (value.start, value.stop, value.step)]
        return ":".join(ends if ends[2] else ends[:2])
    if isinstance(value, tuple):
        return f"[{', '.join(map(_parameter, value))}]"
    if isinstance(value, np.ndarray):
        return str(value.tolist()) if value.size <= LONGEST_SHOWN else f"array{value.shape}"
    return "..." if value is ... else str(value)


def check(program: Program) -> None:
    """Raises `TypeError` where an instruction breaks its type rule: that is a fault of dstar's."""
    for each in nested(program.instructions):
        if any(arg.index >= each.index for arg in each.args):
            raise TypeError(f"`{each.op}` comes before one of its arguments")
        rule = each.op.shape
        expected = rule(*(arg.shape for arg in each.args), *each.params) if rule else each.shape
        if each.shape != expected or example_of(each.shape) != each.example.shape:
            raise TypeError(
                f"`{each.op}` has the type {each.type} and an example of the shape "
                f"{each.example.shape}, but its rule gives {expected}"
            )
