"""Rewriting the smooth uses of `svd` and `eigh` so that their derivatives hold at repeated values.

Each becomes its Taylor polynomial of degree 2 about the matrix at run time. The coefficients are
frozen divided differences with their limits, and the ordinary sweeps do the rest.
"""

from dataclasses import replace

from dstar_core.arrays.recorder import Recorder
from dstar_core.ir.program import Instruction
from dstar_core.passes.spectral.decompositions import Editor, decompositions, live
from dstar_core.passes.spectral.energies import expand_values
from dstar_core.passes.spectral.matrix_functions import expand_product
from dstar_core.passes.spectral.patterns import orientations, products

__all__ = ["smoothed"]


def smoothed(recorder: Recorder, output: Instruction) -> Instruction:
    """An instruction with the same value as the output, and fit to be differentiated twice."""
    if not any(each.op in ("svd_s", "eigh_w") for each in recorder.program.instructions):
        return output
    editor = Editor(recorder, output)
    editor.substitute({each: editor.frozen(each).instruction for each in orientations(output)})
    # Last first, since a substitution renews all that comes after it.
    for found in reversed(decompositions(editor.output)):
        while product := next(products(found, editor.output), None):
            editor.substitute({product.result: expand_product(editor, found, product)})
    for found in reversed(decompositions(editor.output)):
        if found.values and set(found.vectors).isdisjoint(live([editor.output])):
            expand_values(editor, found)
    recorder.program.stages[:] = [
        replace(stage, instruction=editor.latest(stage.instruction))
        for stage in recorder.program.stages
    ]
    return editor.total(editor.corrections)
