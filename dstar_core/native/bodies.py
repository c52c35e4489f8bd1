"""Applying a pass to the bodies of loops."""

from collections.abc import Callable
from dataclasses import replace

from dstar_core.arrays.traced import Traced
from dstar_core.autodiff.loops import LOOP, run
from dstar_core.ir.program import Instruction, Program
from dstar_core.ir.regions import Region
from dstar_core.passes.editor import Editor


def with_bodies(program: Program, change: Callable[[Program], Program]) -> Program:
    """The body of each loop is changed as a program of its own, the innermost first."""
    editor = Editor(program)

    def rule(old: Instruction, new: Traced) -> Traced | None:
        if old.op is not LOOP:
            return None
        region: Region = old.params[0]
        reals = tuple(each for each in region.leaves if each.is_real)
        body = Program(region.after, {}, reals, program.sizes, region.stages)
        body = change(with_bodies(body, change))
        if body.outputs == region.after:
            return None
        region = replace(region, after=body.outputs, stages=body.stages, derived={})
        args = [editor.traced(each) for each in new.instruction.args]
        return editor.traced(run(editor, LOOP, region, args))

    return editor.rewritten(rule) if program.has(LOOP) else program
