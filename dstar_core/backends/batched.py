"""The `numpy` target: the same statements on arrays, over any leading batch axes."""

import numpy as np

from dstar_core import primitives as ops
from dstar_core.backends.arguments import unpacked
from dstar_core.backends.backend import Backend, Routine
from dstar_core.backends.constants import read_constants
from dstar_core.backends.layout import Names
from dstar_core.backends.printer import (
    Compound,
    Language,
    Let,
    Listing,
    Printer,
    Rejection,
    Statement,
    Store,
    lines_of,
    side_by_side,
)
from dstar_core.backends.python import defined, module, names_for, returning, stages_together
from dstar_core.backends.results import mapped
from dstar_core.backends.statements import Statements
from dstar_core.ir.interface import Argument, Interface
from dstar_core.ir.primitive import Array

NUMPY = Language(
    "numpy", {op: op.numpy for op in ops.ELEMENTWISE.values() if isinstance(op.numpy, str)}
)


def source(routine: Routine) -> str:
    interface = routine.interface
    names = names_for(interface)
    labels = iter([names.fresh(label) for label in routine.result_names or routine.labels])
    body = Statements(Printer(NUMPY), names, routine.roots, routine.stage_names, depth=2)
    before, arrays, batch = _read(interface.arguments, names)
    before += read_constants(interface.constants, body)
    for argument, array in zip(interface.arguments, arrays, strict=True):
        if argument.shape:
            before += unpacked(argument, array, "{}[..., {}]", body)
        elif body.used_entries(argument.path, ()):
            body.bind(argument.path, array)
    quiet: list[Statement] = [*stages_together(body.assignments(), depth=2)]

    def built(nodes: Array) -> str:
        """Filled with the batch axes last, so that each entry is written in one piece."""
        name, entries = next(labels), {i: n for i, n in np.ndenumerate(nodes) if n.number != 0}
        maker = "zeros" if len(entries) < nodes.size else "empty"
        shape = f"({', '.join(map(str, nodes.shape))}, *{batch})" if nodes.ndim else batch
        before.append(Let(name, f"np.{maker}({shape})"))
        for index, node in entries.items():
            quiet.append(Store(f"{name}[{', '.join(map(str, index)) or '...'}]", body.result(node)))
        if nodes.ndim < 2:
            return f"np.moveaxis({name}, 0, -1)" if nodes.ndim else f"{name}[()]"
        return f"np.moveaxis({name}, {tuple(range(nodes.ndim))}, {tuple(range(-nodes.ndim, 0))})"

    returned = returning(mapped(built, routine.result))
    before += [Compound('with np.errstate(all="ignore")', quiet)] if quiet else []
    return module(*defined(interface, [*lines_of(before, NUMPY), *returned]))


def reader(interface: Interface) -> str:
    """A function that checks its arguments, and returns the batch shape and their arrays."""
    statements, arrays, batch = _read(interface.arguments, names_for(interface))
    return module(*defined(interface, [*lines_of(statements, NUMPY), *returning((batch, *arrays))]))


def _read(arguments: list[Argument], names: Names) -> tuple[list[Statement], list[str], str]:
    """The statements, the names of the arrays, and the name of their common batch shape."""
    lets, checks, arrays, leading = [], [], [], []
    for argument in arguments:
        path, shape = argument.path, argument.shape
        name = path if path.isidentifier() else names.fresh(path)
        lets.append(Let(name, f"np.asarray({path}, float)"))
        if shape:
            message = f"{path} must have the shape (..., {', '.join(map(str, shape))})"
            checks.append(Rejection(f"{name}.shape[-{len(shape)}:] != {shape}", message))
        arrays.append(name)
        leading.append(f"{name}.shape[:-{len(shape)}]" if shape else f"{name}.shape")
    batch = names.fresh("batch")
    common = Listing(f"{batch} = np.broadcast_shapes(", leading, ")")
    found = Let(batch, leading[0]) if len(leading) == 1 else common
    return [*side_by_side(lets), *checks, found], arrays, batch


BACKEND = Backend(source)
