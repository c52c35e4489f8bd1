"""The `python` target: straight-line scalar code, which also compiles under Numba."""

import re
import textwrap
from collections.abc import Iterable
from itertools import groupby

import numpy as np

from dstar_core import primitives as ops
from dstar_core.backends.backend import Backend, Routine
from dstar_core.backends.constants import constant_lines, read_constants
from dstar_core.backends.layout import (
    INDENT,
    Names,
    bracketed,
    heading,
    indexed_name,
    literal,
    rejection,
)
from dstar_core.backends.printer import (
    Language,
    Let,
    Listing,
    Printer,
    Rejection,
    Statement,
    Store,
    form,
    lines_of,
)
from dstar_core.backends.results import Result, Sparse, mapped, pattern, tupled
from dstar_core.backends.statements import Statements
from dstar_core.errors import UnsupportedError
from dstar_core.ir.interface import Argument, Interface
from dstar_core.ir.primitive import Array
from dstar_core.scalar.expansion import entry_name
from dstar_core.scalar.nodes import Node, reachable

_OUTSIDE_NAME = r"(?<![\w.])((?:np|math|scipy)(?=\.)|(?:abs|int|isinstance|len)(?=\()|float\b)"
_IMPORTS = {
    "math": "import math",
    "np": "import numpy as np",
    "scipy.sparse": "import scipy.sparse",
    "scipy.special": "import scipy.special",
}
_POWER = """\
def dstar_power(x, p):
    if x < 0.0 and p % 1.0:
        return math.nan
    if p * math.log(abs(x)) > 709.782712893384 if x else p < 0.0:
        return -math.inf if x < 0.0 and p % 2.0 == 1.0 else math.inf
    return math.pow(x, p)
"""
PYTHON = Language(
    "python",
    {op: op.python for op in ops.ELEMENTWISE.values() if op.python},
    {op: op.total for op in ops.ELEMENTWISE.values() if op.total},
    {"dstar_power": _POWER},
)


def source(routine: Routine) -> str:
    interface, roots = routine.interface, routine.roots
    names = names_for(interface)
    labels = iter([names.fresh(label) for label in routine.labels])
    body = Statements(Printer(PYTHON, _speculative(roots)), names, roots, routine.stage_names)
    statements = [each for argument in interface.arguments for each in _read(argument, body)]
    statements += read_constants(interface.constants, body)
    statements += body.assignments()

    def built(part: Array | Sparse) -> str:
        name = next(labels)
        if isinstance(part, Sparse):
            statements.extend(_sparse(name, part.matrix, body))
        elif part.ndim:
            statements.extend(_dense(name, part, body))
        else:
            return body.result(part.item())
        return name

    returned = returning(mapped(built, routine.result))
    lines = [*lines_of(statements, PYTHON), *returned]
    return module(*defined(interface, lines, PYTHON.helpers_of("\n".join(lines))))


def _speculative(roots: list[Node]) -> set[Node]:
    """The nodes whose values may go unused, as they only feed selections and tests."""
    nodes, certain = reachable(roots), set(roots)
    for node in reversed(nodes):
        if node in certain and not node.is_test and form(node)[0] is not ops.WHERE:
            certain.update(node.args)
    return set(nodes) - certain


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


def returning(texts: Result) -> list[str]:
    """The statement that returns an expression, or nested tuples of them."""
    if isinstance(texts, str) or len(texts) == 1:
        return [f"{INDENT}return {tupled(texts)}"]
    lines = bracketed("return (", list(map(tupled, texts)), ")")
    return lines if len(lines) > 1 else [f"{INDENT}return {tupled(texts)[1:-1]}"]


def _read(argument: Argument, body: Statements) -> list[Statement]:
    """Check an argument's shape, and take the entries that are used as Python floats."""
    path, shape = argument.path, argument.shape
    indices = body.used_entries(path, shape)
    if not indices and not path.isidentifier():
        return []
    name = path if path.isidentifier() else body.names.fresh(path)
    statements: list[Statement]
    if shape:
        check = Rejection(f"{name}.shape != {shape}", f"{path} must have the shape {shape}")
        statements = [Let(name, f"np.asarray({path})"), check]
    else:
        slow = f"not isinstance({path}, float) and np.shape({path}) != ()"
        statements = [Rejection(slow, f"{path} must be a scalar")]
    for index in indices:
        entry = body.names.fresh(indexed_name(name, index)) if shape else name
        statements.append(Let(entry, f"float({entry_name(name if shape else path, index)})"))
        body.bind(entry_name(path, index), entry)
    return statements


def _dense(name: str, nodes: Array, body: Statements) -> list[Statement]:
    """From one flat list, which NumPy reads faster than nested ones; or zeros, then the rest."""
    filled = pattern(nodes)
    if 2 * filled.sum() <= nodes.size:
        indices = map(tuple, np.argwhere(filled).tolist())
        stores = (Store(entry_name(name, index), body.result(nodes[index])) for index in indices)
        return [Let(name, f"np.zeros({nodes.shape})"), *stores]
    closing = f"]).reshape({nodes.shape})" if nodes.ndim > 1 else "])"
    return [Listing(f"{name} = np.array([", list(map(body.result, nodes.flat)), closing)]


def _sparse(name: str, nodes: Array, body: Statements) -> list[Statement]:
    filled = pattern(nodes)
    data, columns, starts = map(body.names.fresh, ("entries", "columns", "starts"))
    places = {columns: np.nonzero(filled)[1], starts: np.cumsum([0, *filled.sum(axis=1)])}
    parts = [f"({data}, {columns}, {starts})", f"shape={nodes.shape}"]
    return [
        Listing(f"{data} = np.array([", list(map(body.result, nodes[filled])), "])"),
        *(
            Listing(f"{k} = np.array([", list(map(str, v)), "], np.int32)")
            for k, v in places.items()
        ),
        Listing(f"{name} = scipy.sparse.csr_matrix(", parts, ")"),
    ]


BACKEND = Backend(source, has_arrays=True, has_sparse=True)
