"""Passes from a program to one of the same value, whose derivatives are right at more points."""

import numpy as np

from dstar_core.ir.program import Program
from dstar_core.passes.clamps import flat_on_poles
from dstar_core.passes.guards import guarded
from dstar_core.passes.roots import without_roots
from dstar_core.passes.tails import with_tails
from dstar_core.passes.ties import agreed


def prepared(program: Program, order: int) -> Program:
    """Fit to be differentiated up to this order. The guards come last: the others add selects."""
    with np.errstate(all="ignore"):
        return guarded(flat_on_poles(with_tails(agreed(without_roots(program), order))))
