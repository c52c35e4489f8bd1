"""Taylor polynomials for the elementwise functions that only NumPy or SciPy can compute.

Their coefficients have no slope. So the calls only supply data, and the elements of a sparse matrix
stay plain formulas.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from dstar_core import primitives as ops
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Elementwise, Primitive
from dstar_core.ir.program import Instruction, Program
from dstar_core.native.bodies import with_bodies
from dstar_core.passes.editor import Editor


def with_expansions(program: Program, order: int, is_spelt: Callable[[Primitive], bool]) -> Program:
    """With the same value, and the same derivatives up to the order, which is 1 or 2."""
    for degree in range(order, 0, -1):
        change = partial(_expanded, degree=degree, is_spelt=is_spelt)
        program = change(with_bodies(program, change))
    return program


def _expanded(program: Program, degree: int, is_spelt: Callable[[Primitive], bool]) -> Program:
    """Degree 2 is the trapezoid rule, whose slope at the far end still needs degree 1."""
    editor = Editor(program)

    def rule(old: Instruction, new: Traced) -> Traced | None:
        op, args = old.op, [editor.traced(each) for each in new.instruction.args]
        if not isinstance(op, Elementwise) or is_spelt(op) or not old.is_real:
            return None
        moving = [k for k, x in enumerate(old.args) if x in program.varying and op.has_slope(k)]
        held = [editor.operate(ops.FROZEN, x) if k in moving else x for k, x in enumerate(args)]
        total = value = editor.operate(op, *held)
        for k in moving:
            slope_at: Any = op.partials[k]
            slope = slope_at(value, *held)
            slope = 0.5 * (slope + slope_at(new, *args)) if degree == 2 else slope
            total = total + slope * (args[k] - held[k])
        return total

    return editor.rewritten(rule)
