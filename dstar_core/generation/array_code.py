"""Derivatives as whole-array NumPy, for one size or for all."""

from dataclasses import replace

from dstar_core import primitives as ops
from dstar_core.autodiff.derivatives import derivative
from dstar_core.backends.arraycode.module import Form, Module
from dstar_core.backends.layout import Names
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.traces import Trace
from dstar_core.generation.request import Generated, Request, load
from dstar_core.ir.interface import Interface
from dstar_core.ir.primitive import Elementwise


def vectorised(request: Request, trace: Trace) -> tuple[Generated, Interface]:
    if not trace.output.example.size:
        raise UnsupportedError("the function returns an empty array")
    sizes = list(trace.program.sizes.examples)
    wanted = request.wanted([*sizes, *trace.constants])
    colours = Names(wanted.taken).fresh("colours")
    derived = derivative(trace.program, replace(wanted, colours=colours))
    interface = derived.extended(request.interface(trace))
    module = Module(derived, interface, Form(request.bare, request.checkpoints, wanted.is_staged))
    method = "forward, in stages" if wanted.is_staged else "array sweeps"
    if sizes or module.has_loops:  # no count of scalar operations holds for every call
        operations = module.array_operations
        method += ", counting each operation on whole arrays once"
    else:
        operations = sum(
            each.example.size
            for each in derived.program.instructions
            if isinstance(each.op, Elementwise) and each.op is not ops.NEGATIVE
        )
    source = module.source()
    return Generated(interface.name, source, load(source, interface), operations, method), interface
