"""The rules of frameworks, as pairs. A framework is used only if the user's code has imported it.

Each module of `_FRAMEWORKS` has `PACKAGE`, `origins_of` and `rule_of`. Its pairs are made of
adapters, which call the user's own functions as the framework would.
"""

import sys
from collections.abc import Iterator, Mapping
from types import FunctionType
from typing import Any

from dstar_check.frameworks import (
    ase_calculators,
    autograd_rules,
    ipopt_problems,
    jax_rules,
    nlopt_functions,
    openmdao_components,
    sklearn_kernels,
    torch_functions,
)
from dstar_check.frameworks.rules import Calls
from dstar_check.subjects.pairs import Pair
from dstar_core.errors import Span
from dstar_core.source.definitions import definition_of, innermost

__all__ = ["origins_in", "origins_of", "rule_of"]

_FRAMEWORKS = (
    torch_functions,
    jax_rules,
    autograd_rules,
    openmdao_components,
    sklearn_kernels,
    ase_calculators,
    ipopt_problems,
    nlopt_functions,
)


def _in_use() -> Iterator[Any]:
    """A package that is still being imported has nothing to ask yet."""
    for each in _FRAMEWORKS:
        spec = getattr(sys.modules.get(each.PACKAGE), "__spec__", None)
        if not each.PACKAGE or (spec and not getattr(spec, "_initializing", False)):
            yield each


def origins_of(value: object, calls: Calls, span: Span) -> list[Pair]:
    """The pairs of a class, an instance or a function that is a framework's rule.

    `calls` holds real arguments of its forward half, by name. This runs the rule a few times.
    """
    return next(filter(None, (each.origins_of(value, calls, span) for each in _in_use())), [])


def rule_of(function: FunctionType, arguments: dict[str, Any]) -> object | None:
    """The value for `origins_of`, if a function that was just entered is a rule's forward half."""
    found = (each.rule_of(function, arguments) for each in _in_use())
    return next((each for each in found if each is not None), None)


def _defined_in(namespace: Mapping[str, object], file: str) -> dict[str, object]:
    """The classes and functions that this file defines, which may be rules."""
    found: dict[int, tuple[str, object]] = {}
    for name, value in list(namespace.items()):
        if isinstance(value, type):
            is_own = value.__module__ == namespace.get("__name__")
        else:
            is_wrapper = isinstance(value, FunctionType) or type(value).__module__[:3] == "jax"
            inner = getattr(value, "fun", value) if is_wrapper else None  # of autograd's primitive
            definition = definition_of(innermost(inner))
            is_own = definition is not None and definition.file == file
        if is_own:
            found.setdefault(id(value), (name, value))
    return dict(found.values())


def origins_in(namespace: Mapping[str, object], span: Span) -> list[Pair]:
    """The pairs of all the rules that a loaded module defines."""
    values = _defined_in(namespace, span.file).values()
    return [pair for value in values for pair in origins_of(value, [], span)]
