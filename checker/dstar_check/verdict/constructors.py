"""What a class's constructor stores, and what it derives from each attribute."""

import ast
import inspect
from collections.abc import Iterator
from contextlib import suppress

from dstar_check.loader.effects import called_name
from dstar_core.source.definitions import Definition, definition_of


def stands_alone(name: str, setup: list[Definition]) -> bool:
    """Whether the constructor makes an array itself, and takes no more than a shape from it."""
    nodes = [node for each in setup for node in ast.walk(each.node)]
    shaped = {
        e.args[0] for e in nodes if isinstance(e, ast.Call) and e.args and "_like" in called_name(e)
    }
    shaped |= {
        e.value for e in nodes if isinstance(e, ast.Attribute) and e.attr in ("shape", "size")
    }
    loads = (each for one in setup for each in _attributes(one.node, ast.Load))
    values = [
        value
        for each in setup
        for target, value in _assignments(each.node)
        if any(part.attr == name for part in _attributes(target, ast.Store))
    ]
    is_new = all(isinstance(each, ast.Call | ast.Tuple | ast.List) for each in values)
    return bool(values) and is_new and all(each in shaped for each in loads if each.attr == name)


def constructor_parameters(owner: type) -> dict[str, inspect.Parameter]:
    with suppress(TypeError, ValueError):
        found = inspect.signature(owner).parameters.items()
        return {name: each for name, each in found if each.kind is not each.POSITIONAL_ONLY}
    return {}


def _attributes(node: ast.AST, context: type) -> Iterator[ast.Attribute]:
    nodes = (each for each in ast.walk(node) if isinstance(each, ast.Attribute))
    return (e for e in nodes if getattr(e.value, "id", "") == "self" and type(e.ctx) is context)


def stored(node: ast.AST) -> list[str]:
    return [each.attr for each in _attributes(node, ast.Store)]


def run_by_constructor(methods: list[Definition]) -> list[Definition]:
    found = [each for each in methods if each.code.co_name in ("__init__", "__post_init__")]
    for caller in found:
        called = {each.attr for each in _attributes(caller.node, ast.Load)}
        found += [each for each in methods if each.code.co_name in called and each not in found]
    return found


def independent_source(name: str, setup: list[Definition], owner: type) -> str | None:
    """The parameter from which an attribute is set, or "" for a literal.

    None unless it can be changed alone: nothing else in the object is derived from it.
    """
    if any(each.attr == name for one in setup for each in _attributes(one.node, ast.Load)):
        return None
    stores = [
        (each, value)
        for each in setup
        for target, value in _assignments(each.node)
        if any(part.attr == name for part in _attributes(target, ast.Store))
    ]
    if not stores:
        return "" if hasattr(owner, name) and not _is_used_in_class(name, owner) else None
    (definition, value), *others = stores
    names = [each.id for each in ast.walk(value) if isinstance(each, ast.Name)]
    names = [each for each in names if each not in ("float", "int", "bool")]
    if others or names[1:] or any(isinstance(each, ast.BinOp) for each in ast.walk(value)):
        return None
    uses = [each for each in ast.walk(definition.node) if getattr(each, "id", 0) in names]
    return "".join(names) if len(uses) <= 1 else None


def _assignments(node: ast.AST) -> Iterator[tuple[ast.expr, ast.expr]]:
    for each in ast.walk(node):
        if isinstance(each, ast.Assign | ast.AnnAssign | ast.AugAssign) and each.value:
            for target in each.targets if isinstance(each, ast.Assign) else [each.target]:
                if isinstance(target, ast.Tuple) and isinstance(each.value, ast.Tuple):
                    yield from zip(target.elts, each.value.elts, strict=False)
                else:
                    yield target, each.value


def _is_used_in_class(name: str, owner: type) -> bool:
    """Whether the body of a class derives something from a class attribute."""
    definitions = (definition_of(each) for base in owner.__mro__ for each in vars(base).values())
    classes = {base.__name__ for base in owner.__mro__}
    for text in {"".join(each.lines) for each in definitions if each}:
        owners = (each for each in ast.walk(ast.parse(text)) if isinstance(each, ast.ClassDef))
        body = [each for one in owners if one.name in classes for each in one.body]
        values = (each.value for each in body if isinstance(each, ast.Assign | ast.AnnAssign))
        if any(getattr(part, "id", "") == name for v in values if v for part in ast.walk(v)):
            return True
    return False
