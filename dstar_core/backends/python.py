"""The `python` target: straight-line scalar code, which also compiles under Numba."""

import re
import textwrap
from collections.abc import Iterable
from itertools import groupby

import numpy as np

from dstar_core import primitives as ops
from dstar_core.backends.arguments import read_arguments
from dstar_core.backends.backend import Backend, Routine
from dstar_core.backends.constants import constant_lines, read_constants
from dstar_core.backends.layout import (
    INDENT,
    STANDARD_IMPORTS,
    Names,
    bracketed,
    heading,
    literal,
    rejection,
)
from dstar_core.backends.printer import (
    Language,
    Let,
    Listing,
    Printer,
    Statement,
    Store,
    form,
    lines_of,
    side_by_side,
)
from dstar_core.backends.results import Result, Sparse, mapped, pattern, tupled
from dstar_core.backends.returned import Results, is_mostly_zero, laid_out
from dstar_core.backends.shadowing import BUILTINS, MODULES, unshadowed
from dstar_core.backends.statements import Statements
from dstar_core.ir.interface import Interface
from dstar_core.ir.primitive import Array
from dstar_core.scalar.expansion import entry_name
from dstar_core.scalar.nodes import Node, reachable

_IMPORTS = {
    "builtins": "import builtins",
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
    body = Statements(Printer(PYTHON, _speculative(roots)), names, roots, routine.stage_names)
    statements = read_arguments(interface.arguments, body)
    statements += read_constants(interface.constants, body)
    results = Results(routine, body)
    statements += stages_together(body.assignments(results.rows))

    def built(part: Array | Sparse) -> str | None:
        name = results.next_name()
        opening = f"{name} = " if name else "return "
        if isinstance(part, Sparse):
            statements.extend(_sparse(opening, part.matrix, body))
        elif not part.ndim:
            return body.result(part.item())
        elif is_mostly_zero(part):
            name = name or names.fresh(results.labels[0])
            statements.extend(_stored(name, part, body))
        else:
            statements.append(_dense(opening, part, body))
        return name

    texts = mapped(built, routine.result)
    lines = [*lines_of(statements, PYTHON), *(returning(texts) if texts else [])]
    return module(*defined(interface, lines, PYTHON.helpers_of("\n".join(lines))))


def stages_together(lets: list[Let], depth: int = 1) -> list[Let]:
    """The entries of a short vector share a line, if all of them fit in it."""
    joined: list[Let] = []
    for stem, entries in groupby(lets, lambda each: each.name.rstrip("0123456789")):
        run = list(entries)
        lines = side_by_side(run, depth=depth) if stem[1:] and "_" not in stem[:-1] else run
        joined += lines if len(lines) == 1 else run
    return joined


def _speculative(roots: list[Node]) -> set[Node]:
    """The nodes whose values may go unused, as they only feed selections and tests."""
    nodes, certain = reachable(roots), set(roots)
    for node in reversed(nodes):
        if node in certain and not node.is_test and form(node)[0] is not ops.WHERE:
            certain.update(node.args)
    return set(nodes) - certain


def names_for(interface: Interface) -> Names:
    parameters = (each.name for each in interface.parameters)
    return Names([*parameters, *interface.constants, *BUILTINS, *MODULES])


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
    lines = heading(interface.name, interface.parameters, interface.summary) + lines
    definition = unshadowed("\n".join(lines) + "\n", [p.name for p in interface.parameters])
    constants = constant_lines(interface.constants, definition)
    code = "\n".join([*constants, definition])
    needed = [line for name, line in _IMPORTS.items() if re.search(rf"\b{name}\.\w", code)]
    return needed + constants, definition


def module(head: list[str], definition: str) -> str:
    """`head` holds imports, then constants."""
    groups = groupby(head, lambda line: (line in STANDARD_IMPORTS, line.startswith("import ")))
    text = "\n\n".join("\n".join(lines) for _, lines in groups)
    return f"{text}\n\n\n{definition}" if head else definition


def returning(texts: Result) -> list[str]:
    """The statement that returns an expression, or nested tuples of them."""
    if isinstance(texts, str) or len(texts) == 1:
        return [f"{INDENT}return {tupled(texts)}"]
    lines = bracketed("return (", list(map(tupled, texts)), ")")
    return lines if len(lines) > 1 else [f"{INDENT}return {tupled(texts)[1:-1]}"]


def _dense(opening: str, nodes: Array, body: Statements) -> Statement:
    """From one flat list, which NumPy reads faster than nested ones."""
    closing = f"]).reshape{nodes.shape}" if nodes.ndim > 1 else "])"
    return laid_out(f"{opening}np.array([", nodes, closing, body)


def _stored(name: str, nodes: Array, body: Statements) -> list[Statement]:
    indices = map(tuple, np.argwhere(pattern(nodes)).tolist())
    stores = (Store(entry_name(name, index), body.result(nodes[index])) for index in indices)
    shape = nodes.shape if nodes.ndim > 1 else len(nodes)
    return [Let(name, f"np.zeros({shape})"), *stores]


def _sparse(opening: str, nodes: Array, body: Statements) -> list[Statement]:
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
        Listing(f"{opening}scipy.sparse.csr_matrix(", parts, ")"),
    ]


BACKEND = Backend(source, has_arrays=True, has_sparse=True)
