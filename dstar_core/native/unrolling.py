"""Taking several steps of a light loop at once.

A step such as `model = model * t + c` does little for each entry that it reads and writes. Several
of them fuse into one pass, and only every so many states go on the tape.
"""

from collections.abc import Sequence
from dataclasses import replace

from dstar_core import primitives as ops
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff.loops import LOOP, PART, part, run
from dstar_core.ir.primitive import Elementwise
from dstar_core.ir.program import Instruction, Program, ancestors
from dstar_core.ir.regions import RANGE, Region
from dstar_core.ir.sizes import is_open
from dstar_core.passes.editor import Editor

FUSED_OPERATIONS, MOST_STEPS = 24, 8  # on whole arrays in one pass, and the steps that it takes


def with_fused_steps(program: Program) -> Program:
    editor, lasts = Editor(program), dict[Instruction, Instruction]()

    def rule(old: Instruction, new: Traced) -> Traced | None:
        if old.op is LOOP and (steps := _steps_at_once(old.params[0])) > 1:
            lasts[old] = _split(editor, new.instruction, steps)
        if old.op is PART and old.args[0] in lasts:
            return part(editor, lasts[old.args[0]], old.params[0])
        return None

    is_light = any(e.op is LOOP and _steps_at_once(e.params[0]) > 1 for e in program.instructions)
    return editor.rewritten(rule) if is_light else program


def _steps_at_once(region: Region) -> int:
    """More than 1 only if each entry of a long state depends on that entry alone."""
    changing = {leaf for leaf in region.state if is_open(*leaf.shape)}
    operations = 0
    if not changing or region.running is not None:
        return 1
    for each in ancestors(region.after):
        if each.op is LOOP:
            return 1
        if not changing.isdisjoint(each.args):
            if not (isinstance(each.op, Elementwise) or each.op in (ops.COPY, ops.SETITEM)):
                return 1
            if each.op is ops.SETITEM and each.params[0] not in ((...,), (slice(None),)):
                return 1
            changing.add(each)
            operations += 1
    return min(FUSED_OPERATIONS // max(operations, 1), MOST_STEPS)


def _split(editor: Editor, loop: Instruction, steps: int) -> Instruction:
    """A loop of so many steps at a time, and then the given one for the few that are left."""
    region: Region = loop.params[0]
    start, stop, step = map(editor.traced, loop.args[:RANGE])
    count = editor.operate(ops.MAXIMUM, -((start - stop) // step), 0)
    middle = start + count // steps * steps * step
    stride = editor.append(ops.PARAMETER, (), ("stride",), step.example, ())
    state = region.state
    for turn in range(steps):
        counter = editor.traced(region.counter) + turn * editor.traced(stride)
        state = _step(editor, region, counter.instruction, state)
    fused = replace(region, captured=(*region.captured, stride), after=state, derived={})
    rest = [editor.traced(each) for each in loop.args[RANGE:]]
    first = run(editor, LOOP, fused, [start, middle, steps * step, *rest, step])
    between = [part(editor, first, position) for position in range(len(state))]
    return run(editor, LOOP, region, [middle, stop, step, *between, *rest[len(state) :]])


def _step(
    editor: Editor, region: Region, counter: Instruction, state: Sequence[Instruction]
) -> tuple[Instruction, ...]:
    """A copy of the body on this counter and this state."""
    twins = {region.counter: counter, **dict(zip(region.state, state, strict=True))}
    for each in ancestors(region.after):
        if each.args:
            args, editor.site = tuple(twins.get(arg, arg) for arg in each.args), each.site
            twins[each] = editor.append(each.op, args, each.params, each.example, each.shape)
    return tuple(twins.get(each, each) for each in region.after)
