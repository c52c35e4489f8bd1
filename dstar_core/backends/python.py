"""The `python` target: straight-line scalar code, which also compiles under Numba."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from dstar_core.backends.constants import constant_lines, read_constants
from dstar_core.backends.layout import (
    INDENT,
    Names,
    assignment,
    bracketed,
    heading,
    indexed_name,
    literal,
    rejection,
)
from dstar_core.backends.results import Result, Sparse, labels, mapped, nodes_of, pattern
from dstar_core.backends.statements import Statements
from dstar_core.errors import UnsupportedError
from dstar_core.ir.interface import Argument, Interface
from dstar_core.scalar.expansion import entry_name
from dstar_core.scalar.nodes import Node

_OUTSIDE_NAME = r"(?<![\w.])((?:np|math|scipy)(?=\.)|(?:abs|int|isinstance|len)(?=\()|float\b)"
_IMPORTS = {
    "math": "import math",
    "np": "import numpy as np",
    "scipy.sparse": "import scipy.sparse",
    "scipy.special": "import scipy.special",
}


def emit(
    interface: Interface, result: Result, stage_names: Mapping[Node, str], kinds: Sequence[str] = ()
) -> tuple[list[str], str]:
    """The import lines, and the definition of a function that returns `result`."""
    names = names_for(interface)
    wishes = iter([names.fresh(label) for label in labels(result, kinds)])
    body = Statements("python", names, list(nodes_of(result)), stage_names)
    lines = [line for argument in interface.arguments for line in _read(argument, body)]
    lines += read_constants(interface.constants, body)
    lines += body.lines()

    def built(part: Any) -> str:
        name = next(wishes)
        if isinstance(part, Sparse):
            lines.extend(_sparse(name, part.matrix, body))
        elif part.ndim:
            lines.extend(_dense(name, part, body))
        else:
            return body.result(part[()])
        return name

    lines += returning(mapped(built, result))
    return defined(interface, lines, body.speller.helpers)


def names_for(interface: Interface) -> Names:
    parameters = (each.name for each in interface.parameters)
    return Names([*parameters, *interface.constants, "int", "isinstance", "scipy"])


def defined(
    interface: Interface, body: list[str], helpers: Iterable[str] = ()
) -> tuple[list[str], str]:
    """The imports and the definition, which first checks the values that are compiled in."""
    lines: list[str] = []
    for helper in helpers:
        lines += ["", *textwrap.indent(helper, INDENT).splitlines(), ""]
    for fixed in interface.fixed:
        test = "is not" if fixed.value is None else "!="
        message = f"this code was generated for {fixed.expression} = {fixed.value!r}"
        condition = f"{fixed.expression} {test} {literal(fixed.value)}"
        if isinstance(fixed.value, bool):
            condition = "not " * fixed.value + fixed.expression
        lines += rejection(condition, message)
    lines += body
    parameters = {parameter.name for parameter in interface.parameters}
    if clash := set(re.findall(_OUTSIDE_NAME, "\n".join(lines))) & parameters:
        raise UnsupportedError(
            f"a parameter called `{min(clash)}` hides a name that the code needs"
        )
    lines = heading(interface.name, interface.parameters, interface.summary) + lines
    definition = "\n".join(lines) + "\n"
    constants = constant_lines(interface.constants, definition)
    code = "\n".join([*constants, definition])
    needed = [line for name, line in _IMPORTS.items() if re.search(rf"\b{name}\.\w", code)]
    return needed + constants, definition


def module(head: list[str], definition: str) -> str:
    """`head` holds imports, then constants."""
    groups = groupby(head, lambda line: (line == "import math", line.startswith("import ")))
    text = "\n\n".join("\n".join(lines) for _, lines in groups)
    return f"{text}\n\n\n{definition}" if head else definition


def returning(texts: Any) -> list[str]:
    """The statement that returns an expression, or nested tuples of them."""

    def joined(each: Any) -> str:
        if isinstance(each, str):
            return each
        return f"({', '.join(map(joined, each))}{',' * (len(each) == 1)})"

    if isinstance(texts, str) or len(texts) == 1:
        return [f"{INDENT}return {joined(texts)}"]
    lines = bracketed("return (", list(map(joined, texts)), ")")
    return lines if len(lines) > 1 else [f"{INDENT}return {joined(texts)[1:-1]}"]


def _read(argument: Argument, body: Statements) -> list[str]:
    """Check an argument's shape, and take the entries that are used as Python floats."""
    path, shape = argument.path, argument.shape
    indices = [i for i in np.ndindex(shape) if entry_name(path, i) in body.variables]
    if not indices and not path.isidentifier():
        return []
    name = path if path.isidentifier() else body.names.fresh(path)
    if shape:
        lines = assignment(name, f"np.asarray({path})")
        lines += rejection(f"{name}.shape != {shape}", f"{path} must have the shape {shape}")
    else:
        slow = f"not isinstance({path}, float) and np.shape({path}) != ()"
        lines = rejection(slow, f"{path} must be a scalar")
    for index in indices:
        entry = body.names.fresh(indexed_name(name, index)) if shape else name
        lines += assignment(entry, f"float({entry_name(name if shape else path, index)})")
        body.bind(entry_name(path, index), entry)
    return lines


def _dense(name: str, nodes: Any, body: Statements) -> list[str]:
    """From one flat list, which NumPy reads faster than nested ones; or zeros, then the rest."""
    filled = pattern(nodes)
    if 2 * filled.sum() <= nodes.size:
        lines = assignment(name, f"np.zeros({nodes.shape})")
        for index in map(tuple, np.argwhere(filled).tolist()):
            lines += assignment(entry_name(name, index), body.result(nodes[index]))
        return lines
    closing = f"]).reshape({nodes.shape})" if nodes.ndim > 1 else "])"
    return bracketed(f"{name} = np.array([", list(map(body.result, nodes.flat)), closing)


def _sparse(name: str, nodes: Any, body: Statements) -> list[str]:
    filled = pattern(nodes)
    data, columns, starts = map(body.names.fresh, ("entries", "columns", "starts"))
    places: dict[str, Any] = {
        columns: np.nonzero(filled)[1],
        starts: [0, *np.cumsum(filled.sum(axis=1))],
    }
    lines = bracketed(f"{data} = np.array([", list(map(body.result, nodes[filled])), "])")
    for each, numbers in places.items():
        lines += bracketed(f"{each} = np.array([", list(map(str, numbers)), "], np.int32)")
    parts = [f"({data}, {columns}, {starts})", f"shape={nodes.shape}"]
    return lines + bracketed(f"{name} = scipy.sparse.csr_matrix(", parts, ")")
