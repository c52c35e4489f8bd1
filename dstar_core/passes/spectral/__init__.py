"""Rewriting the smooth uses of `svd` and `eigh` so that their derivatives hold at repeated values.

Each becomes its Taylor polynomial of degree 2 about the matrix at run time. The coefficients are
frozen divided differences with their limits, and the ordinary sweeps do the rest.
"""

from dataclasses import replace

from dstar_core.ir.program import Program, live
from dstar_core.passes.spectral.decompositions import Expander, decompositions
from dstar_core.passes.spectral.energies import expand_values
from dstar_core.passes.spectral.matrix_functions import expand_product
from dstar_core.passes.spectral.patterns import orientations, products
from dstar_core.primitives.spectral import OF_SVD, VALUES, VECTORS

__all__ = ["smoothed"]


def smoothed(program: Program) -> Program:
    """With the same output, and fit to be differentiated twice."""
    if not program.has(*OF_SVD, *VECTORS, *VALUES):
        return program
    editor, output = Expander(program), program.output
    editor.substitute({each: editor.frozen(each).instruction for each in orientations(output)})
    # Last first, since a substitution renews all that comes after it.
    for found in reversed(decompositions(editor.output)):
        while product := next(products(found, editor.output), None):
            editor.substitute({product.result: expand_product(editor, found, product)})
    for found in reversed(decompositions(editor.output)):
        if found.values and set(found.vectors).isdisjoint(live([editor.output])):
            expand_values(editor, found)
    latest = {stage.instruction: editor.latest(stage.instruction) for stage in program.stages}
    return replace(program.renewed(latest), outputs=(editor.total(editor.corrections),))
