"""Proving that a function's result depends on its arguments alone, so that calls can be shared."""

import ast
import builtins
import math
from types import FunctionType
from typing import Any

import numpy as np

from dstar_core.source.definitions import definition_of

_PURE_BUILTINS = (abs, float, int, max, min, pow, range, sum)
_PURE_SYNTAX = (
    *(ast.Assign, ast.AugAssign, ast.Return, ast.If, ast.For, ast.Expr, ast.Pass),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Call, ast.Tuple),
    *(ast.Name, ast.Attribute, ast.Constant, ast.keyword),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.expr_context),
)
Variable = tuple[FunctionType, str]


def free_value(function: FunctionType, name: str) -> object:
    """What a name that is not local means in a function now."""
    code = function.__code__
    if name in code.co_freevars and function.__closure__:
        return function.__closure__[code.co_freevars.index(name)].cell_contents
    return function.__globals__.get(name, getattr(builtins, name, None))


def pure_dependencies(function: FunctionType) -> list[Variable] | None:
    """The outside names that a scalar function and its callees read; None if it may do more."""
    variables: list[Variable] = []
    pending, seen = [function], {function}
    while pending:
        current = pending.pop()
        names = _free_names(current)
        if names is None:
            return None
        for name in names:
            value = free_value(current, name)
            if isinstance(value, FunctionType):
                pending += [] if value in seen else [value]
                seen.add(value)
            elif not (value is math or value is np or _is_pure(value)):
                return None
            variables.append((current, name))
    return variables


def _free_names(function: FunctionType) -> list[str] | None:
    definition = definition_of(function)
    if definition is None or not all(map(_is_pure, function.__defaults__ or ())):
        return None
    body: Any = definition.node.body
    nodes = [
        node for part in (body if isinstance(body, list) else [body]) for node in ast.walk(part)
    ]
    local = function.__code__.co_varnames
    for node in nodes:
        if not isinstance(node, _PURE_SYNTAX) or function.__kwdefaults__:
            return None
        if isinstance(node, ast.Attribute):
            name = getattr(node.value, "id", None)
            module = free_value(function, name) if name and name not in local else None
            known = (module is math or module is np) and isinstance(node.ctx, ast.Load)
            if not (known and _is_pure(getattr(module, node.attr, None))):
                return None
    return sorted({node.id for node in nodes if isinstance(node, ast.Name)} - set(local))


def _is_pure(value: object) -> bool:
    if isinstance(value, int | float | np.ufunc) or getattr(value, "__self__", None) is math:
        return True
    return any(value is builtin for builtin in _PURE_BUILTINS)
