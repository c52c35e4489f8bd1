"""Rewriting a function so that both sides of a branch can run, one after the other.

The hooks decide at each test whether one side runs or both. With both, they hand back the
variables to restore before the second, and to merge after it. `return`, `break`, `continue` and
`raise` end only the side that they are on.
"""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

from dstar_core.source.definitions import Definition
from dstar_core.source.rewriter import HOOKS, SITES, Instrumented, Rewriter, instrument

FRAME = "__dstar_frame__"
_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef, ast.comprehension)
_JUMPS = (ast.Return, ast.Break, ast.Continue, ast.Raise)


def instrument_forking(definition: Definition) -> Instrumented:
    node = definition.node
    rewriter = _Forker(definition, statement=node.body if isinstance(node, ast.Lambda) else node)
    tree = ast.fix_missing_locations(rewriter.visit(node))
    try:
        return Instrumented(definition.compile(tree, (HOOKS, SITES)), tuple(rewriter.sites))
    except SyntaxError:  # blocks nested too deeply for the compiler; their branches are refused
        return instrument(definition)


def own_nodes(nodes: Sequence[ast.AST], apart: tuple[type, ...] = ()) -> Iterator[ast.AST]:
    """The nodes and their descendants, without entering inner scopes or the types in `apart`."""
    pending = list(nodes)
    while pending:
        yield (node := pending.pop())
        pending += [] if isinstance(node, _SCOPES + apart) else ast.iter_child_nodes(node)


def summed_clause(node: ast.AST) -> ast.comprehension | None:
    """The one clause of a sum over a comprehension that has no filter."""
    if not isinstance(node, ast.Call) or len(node.args) != 1 or node.keywords:
        return None
    (terms,) = node.args
    if not isinstance(terms, ast.GeneratorExp | ast.ListComp) or terms.generators[1:]:
        return None
    is_sum = ast.unparse(node.func) in ("sum", "np.sum", "numpy.sum", "math.fsum")
    binds = any(isinstance(each, ast.NamedExpr) for each in ast.walk(terms))
    return terms.generators[0] if is_sum and not (binds or terms.generators[0].ifs) else None


def _assigned(nodes: Sequence[ast.AST]) -> tuple[str, ...]:
    found = list(own_nodes(nodes))
    names = {n.id for n in found if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return tuple(sorted(names | {n.name for n in found if isinstance(n, ast.FunctionDef)}))


def _filled(template: str, at: Any, **holes: Any) -> list[Any]:
    """Statements from a template, whose names in capitals stand for expressions or blocks."""

    class Filler(ast.NodeTransformer):
        def visit_Expr(self, node: ast.Expr) -> ast.AST | Sequence[ast.AST]:
            hole = holes.get(getattr(node.value, "id", ""))
            return (hole or [ast.Pass()]) if isinstance(hole, list) else self.generic_visit(node)

        def visit_Name(self, node: ast.Name) -> ast.AST | Sequence[ast.AST]:
            filling: ast.AST = holes.get(node.id, node)
            return filling

    tree = ast.parse(template.replace("$", HOOKS).replace("@", FRAME))
    for part in ast.walk(tree):
        ast.copy_location(part, at)
    return Filler().visit(tree).body  # type: ignore[no-any-return]


@dataclass
class _Forker(Rewriter):
    has_frame: bool = False
    loops: list[str] = field(default_factory=list)
    count: int = 0

    def _expression(
        self, template: str, at: ast.AST, **holes: ast.AST | Sequence[ast.AST]
    ) -> ast.expr:
        statement: ast.Expr = _filled(template, at, **holes)[0]
        return statement.value

    def _fresh(self) -> str:
        self.count += 1
        return f"__dstar_{self.count}__"

    def _site(self, node: ast.AST) -> ast.expr:
        return self.hook("site", node).args[0]

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.FunctionDef:
        own = list(own_nodes(node.body))
        outer, self.loops = (self.has_frame, self.loops), []
        self.has_frame = any(isinstance(each, ast.If | ast.For) for each in own)
        self.has_frame &= not any(isinstance(each, ast.Yield | ast.YieldFrom) for each in own)
        new = super().visit_FunctionDef(node)
        if self.has_frame:
            template = "@ = $.frame()\ntry:\n BODY\nexcept $.Jump:\n @.died()\nreturn @.result()"
            new.body = _filled(template, node, BODY=new.body)
        self.has_frame, self.loops = outer
        return new

    def _catching(self, block: list[ast.stmt], owner: str, at: ast.AST) -> list[ast.stmt]:
        body = self.visit(block)
        if not any(isinstance(each, _JUMPS) for each in own_nodes(block)):
            return body  # type: ignore[no-any-return]
        return _filled(f"try:\n BODY\nexcept $.Jump:\n {owner}.died()", at, BODY=body)

    def visit_If(self, node: ast.If) -> ast.stmt | list[ast.stmt]:
        if not self.has_frame:
            return super().visit_If(node)
        fork, names = self._fresh(), _assigned(node.body + node.orelse)
        targets = f"[{', '.join(names)}]"
        template = (
            f"{fork} = @.fork(SITE, TEST, {names})\n"
            f"if {fork}.first:\n BODY\n if {fork}.is_open: {targets} = {fork}.switch()\n"
            f"if {fork}.second:\n ELSE\n if {fork}.is_open: {targets} = {fork}.join()"
        )
        leaves = any(isinstance(each, ast.Break | ast.Return) for each in node.body + node.orelse)
        outer, self.ends_loop = self.ends_loop, self.in_loop and leaves
        site, test = self._site(node.test), self.visit(node.test)
        self.ends_loop = outer
        body, orelse = (self._catching(block, fork, node) for block in (node.body, node.orelse))
        return _filled(template, node, SITE=site, TEST=test, BODY=body, ELSE=orelse)

    def visit_For(self, node: Any) -> Any:
        own = own_nodes(node.body, (ast.For, ast.While))
        if not (self.has_frame and any(isinstance(e, ast.Break | ast.Continue) for e in own)):
            return self._counted(node, super().visit_For(node))
        loop, names = self._fresh(), _assigned([node])
        targets = f"[{', '.join(names)}]"
        new: Any = (
            self.rebuilt(node, "target", "iter", "orelse")
            if isinstance(node, ast.For)
            else self.rebuilt(node, "orelse")
        )
        outer, self.in_loop = self.in_loop, True
        if isinstance(node, ast.While):
            self.ends_loop, ended = True, self.ends_loop
            new.test = self.hook("branch", node.test, self.visit(node.test))
            self.ends_loop = ended
        self.loops.append(loop)
        new.body = self._catching(node.body, loop, node) + _filled(
            f"{targets} = {loop}.next()", node
        )
        self.loops.pop()
        self.in_loop = outer
        template = (
            f"{loop} = @.loop({names})\ntry:\n LOOP\nexcept $.Jump:\n {loop}.died()\n"
            f"{targets} = {loop}.end()"
        )
        return _filled(template, node, LOOP=[new])

    visit_While = visit_For

    def _counted(self, node: Any, new: Any) -> Any:
        """A loop over a range, or over the entries of arrays, may be traced once and kept."""
        leaves = any(isinstance(each, ast.Return | ast.Yield) for each in own_nodes(node.body))
        if not isinstance(node, ast.For) or node.orelse or leaves:
            return new
        if any(isinstance(each, ast.Attribute | ast.Subscript) for each in ast.walk(node.target)):
            return new
        loop, item, own = self._fresh(), self._fresh(), _assigned([node.target])
        names = tuple(dict.fromkeys((*own, *_assigned(node.body))))
        targets = f"[{', '.join(names)}]"
        template = (
            f"{loop} = $.rolling(SITE, STEPS, {names}, {len(own)})\n"
            f"for {item} in {loop}:\n if {loop}.is_rolled: {targets} = {loop}.begin()\n"
            f" TARGET = {loop}.item({item})\n BODY\n"
            f"if {loop}.is_rolled: {targets} = {loop}.end()"
        )
        holes = {"STEPS": new.iter, "TARGET": new.target, "BODY": new.body}
        return _filled(template, node, SITE=self._site(node.iter), **holes)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        new = super().visit_Call(node)
        if not (clause := summed_clause(node)):
            return new
        item, terms = self._fresh(), cast(ast.GeneratorExp, node.args[0])
        template = f"$.summed(SITE, SUM, lambda {item}: [TERM for TARGET in ({item},)][0], ITEMS)"
        holes = {"TERM": self.visit(terms.elt), "ITEMS": self.visit(clause.iter)}
        return self._expression(
            template,
            node,
            SITE=self._site(node),
            SUM=cast(ast.Call, new).func,
            TARGET=clause.target,
            **holes,
        )

    def visit_Subscript(self, node: ast.Subscript | ast.Attribute) -> ast.Subscript | ast.Attribute:
        new = super().visit_Subscript(node)
        if isinstance(node.ctx, ast.Del):
            new.value = self.hook("target", node, new.value)
        if isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Load):
            new.value = self._expression("$.indexable(TABLE)", node, TABLE=new.value)
        return new

    def visit_Break(self, node: ast.Break | ast.Continue) -> ast.stmt | list[ast.stmt]:
        if not self.loops:
            return node
        return _filled(f"{self.loops[-1]}.leave({isinstance(node, ast.Break)})", node)

    visit_Continue = visit_Break

    def visit_Return(self, node: ast.Return) -> ast.Return:
        new = self.rebuilt(node)
        if self.has_frame:
            new.value = self._expression(
                "@.returning(VALUE)", node, VALUE=new.value or ast.Constant(None)
            )
        return new

    def visit_Raise(self, node: ast.Raise) -> ast.stmt | list[ast.stmt]:
        raised = node.exc or ast.Name("Exception", ast.Load())
        told = _filled("@.raising(lambda: RAISED)" * self.has_frame, node, RAISED=raised)
        return [*told, self.rebuilt(node)]

    def visit_Try(self, node: ast.Try) -> ast.Try:
        new: ast.Try = self.rebuilt(node)
        if node.handlers:
            types = [each.type or ast.Name("BaseException", ast.Load()) for each in node.handlers]
            holes: dict[str, ast.AST | list[ast.stmt]] = {
                "SITE": self._site(node),
                "TYPES": ast.Tuple(types, ast.Load()),
                "BODY": new.body,
            }
            template = "try:\n with $.attempt(SITE, lambda: TYPES):\n  BODY\nexcept $.Jump:\n raise"
            (wrapper,) = _filled(template, node, **holes)
            new.body, new.handlers = wrapper.body, wrapper.handlers + new.handlers
        return new

    def visit_withitem(self, node: ast.withitem) -> ast.withitem:
        new: ast.withitem = self.rebuilt(node)
        new.context_expr = self._expression(
            "$.managed(MANAGER)", node.context_expr, MANAGER=new.context_expr
        )
        return new

    def visit_NamedExpr(self, node: ast.NamedExpr) -> ast.NamedExpr:
        new: ast.NamedExpr = self.rebuilt(node, "value")
        new.value = self.hook("rebound", node, new.value, name=node.target.id)
        return new

    def visit_Assert(self, node: ast.Assert) -> ast.Assert:
        new = self.rebuilt(node)
        new.test = self._expression("$.assumed(TEST)", node, TEST=new.test)
        return new

    def visit_Global(self, node: ast.Global | ast.Nonlocal) -> ast.stmt | list[ast.stmt]:
        return [node, ast.copy_location(ast.Expr(self.hook("shares_variables", node)), node)]

    visit_Nonlocal = visit_Global

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        template = "$.chosen(A if $.choose(SITE, TEST) else None, B if $.otherwise() else None)"
        parts = map(self.visit, (node.test, node.body, node.orelse))
        holes = dict(zip(("TEST", "A", "B"), parts, strict=True))
        return self._expression(template, node, SITE=self._site(node.test), **holes)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return self._connected(node, isinstance(node.op, ast.And), [*map(self.visit, node.values)])

    def _connected(self, node: ast.AST, is_and: bool, values: list[ast.expr]) -> ast.expr:
        if len(values) == 1:
            return values[0]
        template = f"$.connected(REST if $.connect(SITE, FIRST, {is_and}) else None)"
        rest = self._connected(node, is_and, values[1:])
        return self._expression(template, node, SITE=self._site(node), FIRST=values[0], REST=rest)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        new = super().visit_Compare(node)
        if (
            type(node.ops[0]) in (ast.Is, ast.IsNot)
            and isinstance(new, ast.Compare)
            and type(getattr(node.comparators[0], "value", None)) is bool
        ):
            new.left = self._expression("$.identified(VALUE)", node, VALUE=new.left)
        return self._connected(node, True, new.values) if isinstance(new, ast.BoolOp) else new

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        new = self.rebuilt(node)
        is_not = isinstance(node.op, ast.Not)
        return self._expression("$.negated(TEST)", node, TEST=new.operand) if is_not else new
