"""Telling a loop that runs until it converges from one that looks something up."""

from dstar_core import primitives as ops
from dstar_core.ir.program import TOLERANCE, Instruction


def is_tolerance(test: Instruction) -> bool:
    """Whether it compares real numbers for equality, or with a tiny one."""
    if not all(arg.is_real for arg in test.args):
        return any(map(is_tolerance, test.args))
    near = [each for arg in test.args for each in (arg, *arg.args)]
    limits = (
        each.example for each in near if each.op in (ops.CONSTANT, ops.INPUT) and each.is_real
    )
    return test.op is ops.EQUAL or any(((each > 0) & (each <= TOLERANCE)).all() for each in limits)
