"""The constants that generated code reads from its module by name."""

import re
import textwrap
from collections.abc import Mapping

import numpy as np

from dstar_core.backends.layout import INDENT, WIDTH, indexed_name, literal, rejection
from dstar_core.backends.printer import Let, Rejection, Statement
from dstar_core.backends.statements import Statements
from dstar_core.ir.primitive import Operand
from dstar_core.scalar.expansion import entry_name

MOST_LISTED = 20_000  # entries of an array that is written out


def shape_checks(constants: Mapping[str, Operand]) -> list[str]:
    return [line for each in _rejections(constants) for line in rejection(*each)]


def _rejections(constants: Mapping[str, Operand]) -> list[Rejection]:
    """Lengths are compiled in, so other data must have the same shape."""
    return [
        Rejection(f"{name}.shape != {shape}", f"{name} must have the shape {shape}")
        for name, value in constants.items()
        if (shape := np.shape(value))
    ]


def read_constants(constants: Mapping[str, Operand], body: Statements) -> list[Statement]:
    """Binds the variables of scalar code that stand for constants or their entries."""
    statements: list[Statement] = [*_rejections(constants)]
    for name, value in constants.items():
        for index in body.used_entries(name, np.shape(value)):
            variable = entry_name(name, index)
            entry = body.names.fresh(indexed_name(name, index)) if index else name
            statements += [Let(entry, f"float({variable})")] if index else []
            body.bind(variable, entry)
    return statements


def constant_lines(constants: Mapping[str, Operand], definition: str) -> list[str]:
    """Those that the definition reads, so that the source stands alone."""
    words = set(re.findall(r"\w+", definition))
    return [_defined(name, value) for name, value in constants.items() if name in words]


def _defined(name: str, value: Operand) -> str:
    if not isinstance(value, np.ndarray) or not value.ndim:
        return f"{name} = {literal(value)}"
    if value.size > MOST_LISTED:
        return f"# {name} is the module's own array, which is too large to repeat here."
    entries = ", ".join(literal(each).replace("math.", "np.") for each in value.flat)
    rows = textwrap.wrap(entries, WIDTH, initial_indent=INDENT, subsequent_indent=INDENT)
    ending = f".reshape{value.shape}" * (value.ndim > 1)
    return "\n".join([f"{name} = np.array([", *rows, f"]){ending}"])
