"""The `numpy` target: the same statements on arrays, over any leading batch axes."""

from dstar_core import primitives as ops
from dstar_core.backends.backend import Backend, Routine
from dstar_core.backends.constants import read_constants
from dstar_core.backends.layout import Names, indexed_name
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
)
from dstar_core.backends.python import defined, module, names_for, returning
from dstar_core.backends.results import mapped
from dstar_core.backends.statements import Statements
from dstar_core.ir.interface import Argument, Interface
from dstar_core.ir.primitive import Array
from dstar_core.scalar.expansion import entry_name

NUMPY = Language(
    "numpy", {op: op.numpy for op in ops.ELEMENTWISE.values() if isinstance(op.numpy, str)}
)


def source(routine: Routine) -> str:
    interface = routine.interface
    names = names_for(interface)
    labels = iter([names.fresh(label) for label in routine.labels])
    body = Statements(Printer(NUMPY), names, routine.roots, routine.stage_names, depth=2)
    before, arrays, batch = _read(interface.arguments, names)
    before += read_constants(interface.constants, body)
    for argument, array in zip(interface.arguments, arrays, strict=True):
        for index in body.used_entries(argument.path, argument.shape):
            entry = names.fresh(indexed_name(array, index)) if index else array
            if index:
                before.append(Let(entry, f"{array}[..., {', '.join(map(str, index))}]"))
            body.bind(entry_name(argument.path, index), entry)
    quiet: list[Statement] = [*body.assignments()]
    after: list[Statement] = []

    def built(nodes: Array) -> str:
        """Filled with the batch axes last, so that each entry is written in one piece."""
        name, entries = next(labels), {i: n for i, n in enumerate(nodes.flat) if n.number != 0}
        maker = "zeros" if len(entries) < nodes.size else "empty"
        before.append(Let(name, f"np.{maker}(({nodes.size}, *{batch}))"))
        quiet.extend(Store(f"{name}[{i}]", body.result(node)) for i, node in entries.items())
        if not nodes.ndim:
            return f"{name}[0]"
        shape = f".reshape(*{batch}, {', '.join(map(str, nodes.shape))})" * (nodes.ndim > 1)
        after.append(Let(name, f"np.moveaxis({name}, 0, -1){shape}"))
        return name

    returned = returning(mapped(built, routine.result))
    before += [Compound('with np.errstate(all="ignore")', quiet)] if quiet else []
    return module(*defined(interface, [*lines_of(before + after, NUMPY), *returned]))


def reader(interface: Interface) -> str:
    """A function that checks its arguments, and returns the batch shape and their arrays."""
    statements, arrays, batch = _read(interface.arguments, names_for(interface))
    return module(*defined(interface, [*lines_of(statements, NUMPY), *returning((batch, *arrays))]))


def _read(arguments: list[Argument], names: Names) -> tuple[list[Statement], list[str], str]:
    """The statements, the names of the arrays, and the name of their common batch shape."""
    statements: list[Statement] = []
    arrays, leading = [], []
    for argument in arguments:
        path, shape = argument.path, argument.shape
        name = path if path.isidentifier() else names.fresh(path)
        statements.append(Let(name, f"np.asarray({path}, float)"))
        if shape:
            message = f"{path} must have the shape (..., {', '.join(map(str, shape))})"
            statements.append(Rejection(f"{name}.shape[-{len(shape)}:] != {shape}", message))
        arrays.append(name)
        leading.append(f"{name}.shape[:-{len(shape)}]" if shape else f"{name}.shape")
    batch = names.fresh("batch")
    common = Listing(f"{batch} = np.broadcast_shapes(", leading, ")")
    return [*statements, Let(batch, leading[0]) if len(leading) == 1 else common], arrays, batch


BACKEND = Backend(source)
