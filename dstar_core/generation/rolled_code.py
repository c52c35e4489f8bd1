"""The choice among the forms of code that are not unrolled."""

from contextlib import suppress

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.frontend.traces import Trace
from dstar_core.generation.array_code import vectorised
from dstar_core.generation.c_loops.function import with_loops
from dstar_core.generation.request import Generated, Request
from dstar_core.generation.sparse_code import assembled, has_elements
from dstar_core.ir.interface import Interface


@np.errstate(all="ignore")  # the passes compute with examples that may mean nothing
def rolled(request: Request, trace: Trace) -> tuple[Generated, Interface]:
    if request.target == "c":
        return with_loops(request, trace)
    if request.projected:
        return assembled(request, trace)
    if request.sparse and request.target == "python" and has_elements(request, trace.program):
        with suppress(UnsupportedError):  # sweeps serve every program, through a dense matrix
            return assembled(request, trace)
    return vectorised(request, trace)
