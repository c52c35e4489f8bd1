"""The `numpy` target: the same statements on arrays, over any leading batch axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dstar_core.backends.constants import read_constants
from dstar_core.backends.layout import INDENT, Names, assignment, bracketed, indexed_name, rejection
from dstar_core.backends.python import defined, names_for, returning
from dstar_core.backends.results import Result, labels, mapped, nodes_of
from dstar_core.backends.statements import Statements
from dstar_core.ir.interface import Argument, Interface
from dstar_core.scalar.expansion import entry_name
from dstar_core.scalar.nodes import Node


def emit(
    interface: Interface, result: Result, stage_names: Mapping[Node, str], kinds: Sequence[str] = ()
) -> tuple[list[str], str]:
    """The import lines, and the definition of a function that returns `result`."""
    names = names_for(interface)
    wishes = iter([names.fresh(label) for label in labels(result, kinds)])
    body = Statements("numpy", names, list(nodes_of(result)), stage_names, depth=2)
    lines, arrays, batch = _read(interface.arguments, names)
    lines += read_constants(interface.constants, body)
    for argument, array in zip(interface.arguments, arrays, strict=True):
        for index in np.ndindex(argument.shape):
            if (variable := entry_name(argument.path, index)) in body.variables:
                entry = names.fresh(indexed_name(array, index)) if index else array
                if index:
                    lines += assignment(entry, f"{array}[..., {', '.join(map(str, index))}]")
                body.bind(variable, entry)
    quiet, after = body.lines(), []

    def built(nodes: Any) -> str:
        """Filled with the batch axes last, so that each entry is written in one piece."""
        name, size = next(wishes), nodes.size
        maker = "zeros" if any(node.number == 0 for node in nodes.flat) else "empty"
        lines.extend(assignment(name, f"np.{maker}(({size}, *{batch}))"))
        for i, node in enumerate(nodes.flat):
            if node.number != 0:
                quiet.extend(assignment(f"{name}[{i}]", body.result(node), depth=2))
        if not nodes.ndim:
            return f"{name}[0]"
        shape = f".reshape(*{batch}, {', '.join(map(str, nodes.shape))})" * (nodes.ndim > 1)
        after.extend(assignment(name, f"np.moveaxis({name}, 0, -1){shape}"))
        return name

    returned = returning(mapped(built, result))
    lines += [f'{INDENT}with np.errstate(all="ignore"):', *quiet] if quiet else []
    return defined(interface, lines + after + returned, body.speller.helpers)


def reader(interface: Interface) -> tuple[list[str], str]:
    """A function that checks its arguments, and returns the batch shape and their arrays."""
    lines, arrays, batch = _read(interface.arguments, names_for(interface))
    return defined(interface, lines + returning((batch, *arrays)))


def _read(arguments: list[Argument], names: Names) -> tuple[list[str], list[str], str]:
    """The lines, the names of the arrays, and the name of their common batch shape."""
    lines: list[str] = []
    arrays, leading = [], []
    for argument in arguments:
        path, shape = argument.path, argument.shape
        name = path if path.isidentifier() else names.fresh(path)
        lines += assignment(name, f"np.asarray({path}, float)")
        if shape:
            message = f"{path} must have the shape (..., {', '.join(map(str, shape))})"
            lines += rejection(f"{name}.shape[-{len(shape)}:] != {shape}", message)
        arrays.append(name)
        leading.append(f"{name}.shape[:-{len(shape)}]" if shape else f"{name}.shape")
    batch = names.fresh("batch")
    if len(leading) == 1:
        return lines + assignment(batch, leading[0]), arrays, batch
    return lines + bracketed(f"{batch} = np.broadcast_shapes(", leading, ")"), arrays, batch
