"""The source of what generated code calls without tracing it, so that the code stands alone."""

import ast
import builtins
import copy
import inspect
import sys
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from dstar_core.backends.arraycode.constants import spell_array
from dstar_core.backends.layout import literal
from dstar_core.errors import UnsupportedError
from dstar_core.source.definitions import definition_of
from dstar_core.source.purity import free_value


def embedded(called: dict[str, Any]) -> tuple[list[str], list[str]]:
    """The imports, and the constants and definitions, with all that they use in turn."""
    imports, blocks, pending, seen = [], [], list(called.items()), dict[str, Any]()
    while pending:
        name, value = pending.pop()
        if name in seen and seen[name] is not value:
            raise UnsupportedError(f"the code would need two things that are both called `{name}`")
        if name in seen or getattr(builtins, name, None) is value is not None:
            continue
        seen[name] = value
        definition = definition_of(value)
        if definition and isinstance(definition.node, ast.FunctionDef):
            node = _plain(definition.node, name, value)
            blocks.append(ast.unparse(node))
            outside = inspect.getclosurevars(value).nonlocals.keys() | value.__globals__.keys()
            names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
            used = sorted(
                names & outside - {*value.__code__.co_varnames, *value.__code__.co_cellvars}
            )
            pending += [(each, free_value(value, each)) for each in used]
        elif line := _import(name, value):
            imports.append(line)
        else:
            blocks.append(f"{name} = {_constant(name, value)}")
    return imports, blocks[::-1]


def _plain(node: ast.FunctionDef, name: str, function: FunctionType) -> ast.FunctionDef:
    """Without decorators and annotations, and with its defaults as they are now."""
    node = copy.deepcopy(node)
    node.name, node.decorator_list, node.returns = name, [], None
    for each in ast.walk(node.args):
        if isinstance(each, ast.arg):
            each.annotation = None
    values = [
        ast.parse(_constant(name, each), mode="eval").body for each in function.__defaults__ or ()
    ]
    node.args.defaults = values
    return node


def _import(name: str, value: object) -> str | None:
    if isinstance(value, ModuleType):
        return f"import {value.__name__}" + f" as {name}" * (name != value.__name__)
    own = getattr(value, "__name__", "")
    parts = (getattr(value, "__module__", None) or "scipy.special").split(".")
    for home in (".".join(parts[:count]) for count in range(1, len(parts) + 1)):
        if (
            own
            and getattr(sys.modules.get(home), own, None) is value
            and not home.startswith(("dstar_", "__"))
        ):
            return f"from {home} import {own}" + f" as {name}" * (name != own)
    return None


def _constant(name: str, value: object) -> str:
    if isinstance(value, np.ndarray) and value.ndim:
        return spell_array(value)
    text = (
        literal(value).replace("math.", "np.")
        if isinstance(value, float | np.number)
        else repr(value)
    )
    try:
        ast.literal_eval(text.replace("np.inf", "0").replace("np.nan", "0"))
    except (ValueError, SyntaxError):
        raise UnsupportedError(f"`{name}` cannot be written into code that stands alone") from None
    return text
