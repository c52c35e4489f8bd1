"""Rewriting a function so that its values, calls, stores and branches pass through hooks."""

import ast
import copy
from dataclasses import dataclass, field
from functools import cached_property
from types import CodeType
from typing import Any, TypeVar

from dstar_core.errors import Span
from dstar_core.source.definitions import Definition, FunctionNode

HOOKS, SITES = "__dstar_hooks__", "__dstar_sites__"
COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_VALUES = (ast.Name, ast.Attribute, ast.Subscript, ast.BinOp, ast.UnaryOp, ast.Call, ast.IfExp)
_Simple = ast.Assign | ast.AugAssign | ast.AnnAssign | ast.Return | ast.Expr
N = TypeVar("N", bound=ast.AST)
Branch = TypeVar("Branch", bound=ast.If | ast.IfExp | ast.While)


@dataclass(eq=False)
class Site:
    """A place in the user's source at which a hook is called."""

    definition: Definition
    node: Any
    parent: Any
    statement: Any  # the enclosing statement, or the body of a lambda that has none
    ends_loop: bool = False  # within a test that decides whether a loop goes on
    name: str = ""  # what an assignment binds or updates

    @cached_property
    def span(self) -> Span:
        return self.definition.span(self.node)


@dataclass
class Instrumented:
    code: CodeType
    sites: tuple[Site, ...]


def instrument(definition: Definition, node: FunctionNode | None = None) -> Instrumented:
    """Code for a definition, or for an edited `node` of it, with two more cells in its closure."""
    node = node or definition.node
    rewriter = Rewriter(definition, statement=node.body if isinstance(node, ast.Lambda) else node)
    tree = ast.fix_missing_locations(rewriter.visit(node))
    return Instrumented(definition.compile(tree, (HOOKS, SITES)), tuple(rewriter.sites))


@dataclass
class Rewriter:
    """Builds a new tree and leaves the old one, which the sites refer to, untouched."""

    definition: Definition
    statement: Any
    sites: list[Site] = field(default_factory=list)
    parents: list[Any] = field(default_factory=lambda: [None])
    in_loop: bool = False
    ends_loop: bool = False

    def visit(self, node: Any) -> Any:
        """The rewritten form of any field of a node: a node, a list of them or a plain value."""
        if isinstance(node, list):
            visited = map(self.visit, node)
            return [one for each in visited for one in (each if type(each) is list else [each])]
        if not isinstance(node, ast.AST):
            return node
        outer = self.statement
        if isinstance(node, ast.stmt):
            self.statement = node
        self.parents.append(node)
        new: Any = getattr(self, f"visit_{type(node).__name__}", self.rebuilt)(node)
        self.parents.pop()
        if _is_value(node):
            new = self.hook("value", node, new)
        elif isinstance(node, _Simple):
            new = self.with_statement_hooks(node, new)
        self.statement = outer
        return new

    def rebuilt(self, node: N, *fields: str) -> N:
        new = copy.copy(node)
        for name in fields or node._fields:
            setattr(new, name, self.visit(getattr(node, name, None)))
        return new

    def hook(self, method: str, node: ast.AST, *arguments: ast.expr, name: str = "") -> ast.Call:
        parent = self.parents[-2] if self.parents[-1] is node else self.parents[-1]
        self.sites.append(Site(self.definition, node, parent, self.statement, self.ends_loop, name))
        site = ast.Subscript(_load(SITES), ast.Constant(len(self.sites) - 1), ast.Load())
        callee = ast.Attribute(_load(HOOKS), method, ast.Load())
        return ast.copy_location(ast.Call(callee, [site, *arguments], []), node)

    def with_statement_hooks(self, node: _Simple, new: ast.stmt) -> list[ast.stmt]:
        block: list[ast.stmt] = [ast.Expr(self.hook("before", node))]
        if isinstance(node, ast.AugAssign) and isinstance(node.target, ast.Name):
            # `x += y` loads x unseen, so load it once in sight.
            current = self.hook("value", node.target, _load(node.target.id))
            block.append(ast.Assign([ast.Name(node.target.id, ast.Store())], current))
        block.append(new)
        for target in _assigned(node):
            value = ast.parse(ast.unparse(target), mode="eval").body
            for part in ast.walk(value):
                ast.copy_location(part, target)
            block.append(ast.Expr(self.hook("bound", node, value, name=ast.unparse(target))))
        return [each if each is new else ast.copy_location(each, node) for each in block]

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.FunctionDef:
        outer, self.in_loop = self.in_loop, False
        new = self.rebuilt(node, "body")
        self.in_loop = outer
        return new

    def visit_Lambda(self, node: ast.Lambda) -> ast.Lambda:
        return self.rebuilt(node, "body")

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AnnAssign:
        return self.rebuilt(node, "target", "value")

    def visit_match_case(self, node: ast.match_case) -> ast.match_case:
        return self.rebuilt(node, "guard", "body")

    def visit_JoinedStr(self, node: ast.AST) -> ast.AST:
        return node

    visit_ClassDef = visit_TemplateStr = visit_JoinedStr

    def visit_Call(self, node: ast.Call) -> ast.expr:
        new = self.rebuilt(node, "args", "keywords")
        callee = node.func
        # The callee is no value of the computation, though the object that it belongs to is.
        seen = self.rebuilt(callee) if isinstance(callee, ast.Name | ast.Attribute) else None
        new.func = self.hook("callee", node, seen or self.visit(callee))
        return new

    def visit_Subscript(self, node: ast.Subscript | ast.Attribute) -> ast.Subscript | ast.Attribute:
        new = self.rebuilt(node)
        if isinstance(node.ctx, ast.Store):
            new.value = self.hook("target", node, new.value)
        return new

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        new = self.visit_Subscript(node)
        if isinstance(node.ctx, ast.Load) and not node.attr.startswith("__"):
            return self.hook("attribute", node, new.value, ast.Constant(node.attr))
        return new

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        operands = [node.left, *node.comparators]
        repeatable = not any(
            isinstance(part, ast.Call | ast.NamedExpr)
            for middle in operands[1:-1]
            for part in ast.walk(middle)
        )
        if not (repeatable and all(isinstance(op, COMPARISONS) for op in node.ops)):
            return self.rebuilt(node)
        links: list[ast.expr] = [
            self.hook("compare", node, self.visit(a), self.visit(b), name=type(op).__name__)
            for a, op, b in zip(operands, node.ops, operands[1:], strict=False)
        ]
        return links[0] if len(links) == 1 else ast.BoolOp(ast.And(), links)

    def visit_For(self, node: ast.For | ast.While) -> ast.stmt | list[ast.stmt]:
        outer, self.in_loop = self.in_loop, True
        new = self.branching(node, True) if isinstance(node, ast.While) else self.rebuilt(node)
        self.in_loop = outer
        return new

    visit_While = visit_For

    def visit_If(self, node: ast.If) -> ast.stmt | list[ast.stmt]:
        leaves = any(isinstance(each, ast.Break | ast.Return) for each in node.body + node.orelse)
        return self.branching(node, self.in_loop and leaves)

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        return self.branching(node, self.ends_loop)

    def branching(self, node: Branch, ends_loop: bool) -> Branch:
        outer, self.ends_loop = self.ends_loop, ends_loop
        test = self.hook("branch", node.test, self.visit(node.test))
        self.ends_loop = outer
        new = self.rebuilt(node, "body", "orelse")
        new.test = test
        return new


def _load(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def _is_value(node: ast.AST) -> bool:
    if isinstance(node, ast.Constant):
        return type(node.value) in (int, float)
    loaded = isinstance(getattr(node, "ctx", ast.Load()), ast.Load)
    return loaded and isinstance(node, (*_VALUES, ast.List, ast.ListComp))


def target_named(statement: ast.AST, name: str) -> ast.expr | None:
    found = _assigned(statement) if isinstance(statement, _Simple) else []
    return next((target for target in found if ast.unparse(target) == name), None)


def _assigned(node: _Simple) -> list[ast.expr]:
    """The names and attributes that a statement binds, or stores into by index."""
    if isinstance(node, ast.Return) or node.value is None:
        return []
    found = []
    if isinstance(node, ast.Expr):
        pending = _changed_by(node.value)
    else:
        pending = list(node.targets) if isinstance(node, ast.Assign) else [node.target]
    while pending:
        target = pending.pop(0)
        if isinstance(target, ast.Tuple | ast.List):
            pending[:0] = target.elts
        elif isinstance(target, ast.Subscript | ast.Starred):
            pending.insert(0, target.value)
        elif all(
            isinstance(p, ast.Name | ast.Attribute | ast.expr_context) for p in ast.walk(target)
        ):
            found.append(target)
    return found


def _changed_by(call: ast.expr) -> list[ast.expr]:
    """What a call such as `np.add.at(a, i, v)` or `rows.append(v)` writes into."""
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Attribute)):
        return []
    name = call.func.attr
    if name in ("append", "extend", "fill"):
        return [call.func.value]
    return call.args[:1] if name in ("at", "fill_diagonal", "copyto") else []
