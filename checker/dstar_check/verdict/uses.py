"""How the code uses an option: what it is compared with, and what effects it switches on."""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from types import FunctionType
from typing import Any

from dstar_check.loader.effects import called_name
from dstar_check.subjects.variations import Option, Scalar, is_scalar
from dstar_core.source.definitions import Definition

# Flags and calls with effects beyond the result. A check must never switch these on.
_EFFECTS = re.compile(
    r"(^|_)(plot|show|draw|save\w*|write\w*|dump|export|verbose|debug|disp|open|input|sleep"
    r"|mkdir|makedirs|unlink|rmtree|system|to_csv|tofile|breakpoint)(_|$)"
)


Code = Mapping[Definition, FunctionType]  # what has run


def _names(node: ast.AST, option: Option) -> bool:
    return getattr(node, "id", getattr(node, "attr", "")) == option.name


def _mentions(node: ast.AST, option: Option) -> bool:
    return any(_names(each, option) for each in ast.walk(node))


def has_effects(node: ast.AST) -> bool:
    """Whether some code calls a function that plots, writes or waits."""
    calls = (each for each in ast.walk(node) if isinstance(each, ast.Call))
    return any(_EFFECTS.search(called_name(each)) for each in calls)


def switches_effects(option: Option, code: Iterable[Definition]) -> bool:
    tests = (node for each in code for node in ast.walk(each.node) if isinstance(node, ast.If))
    guarded = (each for each in tests if _mentions(each.test, option))
    return bool(_EFFECTS.search(option.name)) or any(map(has_effects, guarded))


def _keys(option: Option, code: Code) -> Iterator[Any]:
    """Of the tables in which the code looks an option up."""
    for definition, function in code.items():
        for node in ast.walk(definition.node):
            if isinstance(node, ast.Subscript) and _names(node.slice, option):
                table = function.__globals__.get(getattr(node.value, "id", ""))
                yield from table if type(table) is dict else ()
                yield from (getattr(e, "value", None) for e in getattr(node.value, "keys", ()))


def compared_with(option: Option, code: Code) -> list[Scalar]:
    """The literals that the code compares an option with, and the keys that it may be."""
    found: list[Scalar] = [each for each in _keys(option, code) if isinstance(each, str)]
    for node in (node for each in code for node in ast.walk(each.node)):
        if isinstance(node, ast.Compare):
            sides: list[Any] = [node.left, *node.comparators]
        elif isinstance(node, ast.Match):
            sides = [node.subject, *(case.pattern for case in node.cases)]
        else:
            continue
        if any(_names(each, option) for each in sides):
            parts = (part for side in sides for part in ast.walk(side))
            found += [e.value for e in parts if isinstance(e, ast.Constant) and is_scalar(e.value)]  # type: ignore[misc]
    is_text = isinstance(option.default, str)
    return list(dict.fromkeys(each for each in found if isinstance(each, str) == is_text))
