"""The constants that generated code reads from its module by name."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from dstar_core.backends.layout import INDENT, WIDTH, assignment, indexed_name, literal, rejection
from dstar_core.backends.statements import Statements
from dstar_core.scalar.expansion import entry_name

MOST_LISTED = 20_000  # entries of an array that is written out


def shape_checks(constants: Mapping[str, Any]) -> list[str]:
    """Lengths are compiled in, so other data must have the same shape."""
    return [
        line
        for name, value in constants.items()
        if (shape := np.shape(value))
        for line in rejection(f"{name}.shape != {shape}", f"{name} must have the shape {shape}")
    ]


def read_constants(constants: Mapping[str, Any], body: Statements) -> list[str]:
    """Binds the variables of scalar code that stand for constants or their entries."""
    lines = shape_checks(constants)
    for name, value in constants.items():
        for index in np.ndindex(np.shape(value)):
            if (variable := entry_name(name, index)) in body.variables:
                entry = body.names.fresh(indexed_name(name, index)) if index else name
                lines += assignment(entry, f"float({variable})") if index else []
                body.bind(variable, entry)
    return lines


def constant_lines(constants: Mapping[str, Any], definition: str) -> list[str]:
    """Those that the definition reads, so that the source stands alone."""
    words = set(re.findall(r"\w+", definition))
    return [_defined(name, value) for name, value in constants.items() if name in words]


def _defined(name: str, value: Any) -> str:
    if not np.ndim(value):
        return f"{name} = {literal(value)}"
    if value.size > MOST_LISTED:
        return f"# {name} is the module's own array, which is too large to repeat here."
    entries = ", ".join(literal(each).replace("math.", "np.") for each in value.flat)
    rows = textwrap.wrap(entries, WIDTH, initial_indent=INDENT, subsequent_indent=INDENT)
    ending = f".reshape{value.shape}" * (value.ndim > 1)
    return "\n".join([f"{name} = np.array([", *rows, f"]){ending}"])
