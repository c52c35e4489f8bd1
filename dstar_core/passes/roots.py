"""An even function of sqrt(s) is smooth at 0, so it is written without the root."""

from collections import defaultdict
from math import factorial

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.traced import Traced
from dstar_core.ir.program import Instruction, Program
from dstar_core.passes.editor import Editor
from dstar_core.passes.needs import ALWAYS, needs

SMALL = 0.01  # below this, cos(sqrt(s)) is six terms of its series
_COSINE = [(-1) ** k / factorial(2 * k) for k in reversed(range(6))]


def without_roots(program: Program) -> Program:
    if not program.has(ops.SQRT):
        return program
    editor = Editor(program)
    return _with_series(
        editor.rewritten(lambda old, new: _even(editor, new.instruction), is_exact=False)
    )


def _radicand(instruction: Instruction) -> Instruction | None:
    while instruction.op in (ops.COPY, ops.ASTYPE) and instruction.is_real:
        instruction = instruction.args[0]
    return instruction.args[0] if instruction.op is ops.SQRT else None


def _even(editor: Editor, product: Instruction) -> Traced | None:
    if product.op is ops.POWER:
        a, b = product.args
        is_even = b.op is ops.CONSTANT and not b.shape and b.example > 0 and not b.example % 2
        if is_even and (inner := _radicand(a)):
            return (
                editor.traced(inner) ** float(b.example / 2)
                if b.example > 2
                else editor.traced(inner)
            )
    elif product.op is ops.MULTIPLY and (inner := _radicand(product.args[1])):
        a, b = product.args
        if a is b:
            return editor.traced(inner)
        if a.op is ops.MULTIPLY and b in a.args:  # as in 0.5 * r * r
            return editor.traced(a.args[a.args[0] is b]) * editor.traced(inner)
    return None


def _with_series(program: Program) -> Program:
    cosines = {
        e: s for e in program.instructions if e.op is ops.COS and (s := _radicand(e.args[0]))
    }
    if not cosines:
        return program
    editor, slopes, users = Editor(program), needs(program.outputs)[0], defaultdict(list)
    for each in slopes:
        for arg in each.args:
            users[arg].append(each)

    def series(old: Instruction, new: Traced) -> Traced | None:
        # The series costs operations, and is of no use beside another pole at the same place.
        if old not in cosines or any(
            u not in cosines and u.op is not ops.WHERE and slopes[u] == ALWAYS
            for u in users[old.args[0]]
        ):
            return None
        s = editor.now(cosines[old])
        return editor.operate(ops.WHERE, s < SMALL, np.polyval(_COSINE, s), np.cos(np.sqrt(s)))

    return editor.rewritten(series, is_exact=False)
