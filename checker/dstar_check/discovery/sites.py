"""Where the calls of a file stand, and what they pass for a parameter."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

from dstar_check.loader.effects import called_name, effects_of, parameters


@dataclass(frozen=True)
class CallSite:
    call: ast.Call
    scope: ast.FunctionDef | None = None  # the outermost function around it
    owner: ast.ClassDef | None = None  # the class of that function

    @property
    def _positional(self) -> list[str]:
        arguments = (*self.scope.args.posonlyargs, *self.scope.args.args) if self.scope else ()
        return [each.arg for each in arguments]

    @property
    def locals(self) -> set[str]:
        return locals_of(self.scope)

    @property
    def receiver(self) -> str | None:
        """The name of `self`, in a method."""
        is_static = self.scope and "staticmethod" in map(ast.unparse, self.scope.decorator_list)
        return next(iter(self._positional), None) if self.owner and not is_static else None

    def passed_by(self, call: ast.Call, name: str) -> ast.expr | None:
        """The argument for a parameter of the scope, if this is a call of the scope."""
        is_constructor = self.owner and self.scope and self.scope.name == "__init__"
        callee = self.owner if is_constructor else self.scope
        is_method = bool(self.owner) and not is_constructor
        if not callee or called_name(call) != callee.name:
            return None
        if isinstance(call.func, ast.Attribute) != is_method:
            return None
        if name == self.receiver:
            return getattr(call.func, "value", None)
        plain = takewhile(lambda each: not isinstance(each, ast.Starred), call.args)
        given = dict(zip(self._positional[bool(self.receiver) :], plain, strict=False))
        return (given | {str(each.arg): each.value for each in call.keywords}).get(name)

    def default_of(self, name: str) -> ast.expr | None:
        assert self.scope
        own = self.scope.args
        last = dict(zip(reversed(self._positional), reversed(own.defaults), strict=False))
        named = dict(zip((each.arg for each in own.kwonlyargs), own.kw_defaults, strict=True))
        return last.get(name) or named.get(name)


def locals_of(scope: ast.FunctionDef | None) -> set[str]:
    return effects_of(*scope.body).binds.union(parameters(scope)) if scope else set()


def site_at(tree: ast.Module, line: int) -> CallSite:
    """Where a call on this line would stand."""
    call = ast.Call(ast.Name("read"), [], [], lineno=line)
    node: ast.AST | None = tree
    owner = None
    while node and not isinstance(node, ast.FunctionDef):
        owner = node if isinstance(node, ast.ClassDef) else owner
        inner = (e for e in ast.iter_child_nodes(node) if isinstance(e, ast.stmt))
        node = next((e for e in inner if e.lineno <= line <= (e.end_lineno or 0)), None)
    return CallSite(call, node, owner) if isinstance(node, ast.FunctionDef) else CallSite(call)


def calls_in(tree: ast.Module) -> Iterator[CallSite]:
    """In the order of the text."""
    pending: list[tuple[ast.AST, ast.FunctionDef | None, ast.ClassDef | None]] = [
        (tree, None, None)
    ]
    while pending:
        node, scope, owner = pending.pop()
        if isinstance(node, ast.Call):
            yield CallSite(node, scope, owner if scope else None)
        owner = node if isinstance(node, ast.ClassDef) and not scope else owner
        scope = scope or (node if isinstance(node, ast.FunctionDef) else None)
        pending += [(child, scope, owner) for child in reversed(list(ast.iter_child_nodes(node)))]
