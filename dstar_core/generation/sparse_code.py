"""Sparse and projected matrices as NumPy that assembles them from elements."""

from dataclasses import replace

from dstar_core import primitives as ops
from dstar_core.autodiff import bands, sparsity
from dstar_core.autodiff.derivatives import Wanted, derivative
from dstar_core.autodiff.loops import LOOP
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.traces import Trace
from dstar_core.generation.assembly.module import Assembler
from dstar_core.generation.request import Generated, Request, load
from dstar_core.ir.interface import Interface
from dstar_core.ir.program import Program

METHOD = "assembly from elements, counting one element of each kind"


def has_elements(request: Request, program: Program) -> bool:
    """Whether one matrix is wanted, and a few coloured sweeps do not give it."""
    order = 1 if program.output.shape else 2
    has_products = any(kind.endswith("p") for kind in request.kinds)
    if has_products or max(request.orders) != order or not program.output.example.size:
        return False
    gathers = any(each.example.dtype.kind in "iu" for each in program.inputs.values())
    if gathers or program.variables[1:] or program.has(LOOP):
        return True
    rows = program if order == 1 else derivative(program, Wanted(("gradient",))).program
    finder = bands if program.sizes.examples else sparsity
    return not finder.diagonals(rows.output, program.variables[0])


def assembled(request: Request, trace: Trace) -> tuple[Generated, Interface]:
    if any(each.op is ops.STEP for each in trace.wrt):
        raise UnsupportedError("`projected` cannot follow `perturbed` inputs")
    assembler = Assembler(
        trace.program, request.kinds, request.projected, request.effort, request.as_matrix
    )
    interface, form = request.interface(trace), (request.bare, request.sparse)
    source = assembler.source(interface, *form)
    made = Generated(interface.name, source, load(source, interface), assembler.operations, METHOD)
    if request.projected:
        plain = assembler.source(interface, *form, clamps=False)
        made = replace(made, _verified=load(plain, interface))
    return made, interface
