"""A module's named floats and tables of data, and the places that read them."""

import ast
import math
from collections.abc import Container
from typing import Any

import numpy as np

from dstar_core.source.definitions import Definition, definition_of, innermost
from dstar_core.source.rewriter import Site

# A short table of indices, or one that is mostly zeros, is structure: as numbers it folds away.
MOST_SPARSE, MOST_INDICES = 40, 200


def _is_data(value: object) -> bool:
    if type(value) is not np.ndarray or not value.ndim:
        return False
    if value.dtype == float:
        return value.size > MOST_SPARSE or 2 * int(np.count_nonzero(value)) > value.size
    return value.dtype.kind in "iu" and value.size > MOST_INDICES


class Constants:
    """Those of the function's own module, since code written there can use no others."""

    def __init__(self, function: Any, parameters: Container[str] = (), arrays: bool = True) -> None:
        plain = innermost(function)
        definition = definition_of(plain)
        self.file = definition.file if definition else None
        self.values: dict[str, Any] = {
            name: value
            for name, value in (plain.__globals__ if definition else {}).items()
            if (isinstance(value, float) and math.isfinite(value)) or (arrays and _is_data(value))
            if name not in parameters
        }
        self._locals: dict[Definition, set[str]] = {}

    def read_at(self, site: Site, value: object) -> str | None:
        name, definition = getattr(site.node, "id", ""), site.definition
        if (
            name not in self.values
            or self.values[name] is not value
            or definition.file != self.file
        ):
            return None
        # Equal literals of a module are one object, so a local can pass the test above.
        if definition not in self._locals:
            self._locals[definition] = _bound_in(definition)
        return None if name in self._locals[definition] else name


def _bound_in(definition: Definition) -> set[str]:
    nodes = list(ast.walk(definition.node))
    stored = (n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))
    parameters = (n.arg for n in nodes if isinstance(n, ast.arg))
    code = definition.code
    return {*stored, *parameters, *code.co_freevars, *code.co_varnames}
