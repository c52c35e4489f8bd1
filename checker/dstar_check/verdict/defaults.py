"""Parameters to which a function and its derivative give different defaults."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from dstar_check.subjects.subject import Subject
from dstar_core.source.definitions import Definition, definition_of, innermost


@dataclass(frozen=True, eq=False)
class Drift:
    name: str  # in the derivative
    own: Any
    twin: str  # in the function
    wanted: Any


def drifted_defaults(subject: Subject) -> Iterator[Drift]:
    """Those that nobody declared. Whether the difference matters is for the verdict to see."""
    declaration = subject.declaration
    for name, source in subject.wiring.sources.items():
        parameter = subject.parameters[name]
        is_assumed = source.parameter in declaration.assumed and not source.steps
        if is_assumed and name != "self" and parameter.default is not parameter.empty:
            wanted = declaration.inputs[source.parameter]
            if repr(wanted) != repr(parameter.default):
                yield Drift(name, parameter.default, source.parameter, wanted)


def default_of(function: object, name: str) -> tuple[Definition, ast.expr] | None:
    """The place where a parameter's default is written."""
    if (definition := definition_of(innermost(function))) is None:
        return None
    arguments = definition.node.args
    positional = (*arguments.posonlyargs, *arguments.args)
    pairs = [
        *zip(reversed(positional), reversed(arguments.defaults), strict=False),
        *zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True),
    ]
    return next(((definition, node) for each, node in pairs if each.arg == name and node), None)
