"""Rewriting a function so that both sides of a branch can run, one after the other.

The hooks decide at each test whether one side runs or both. With both, they hand back the
variables to restore before the second, and to merge after it. `return`, `break`, `continue` and
`raise` end only the side that they are on.
"""

import ast
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from textwrap import indent
from typing import Any, cast

from dstar_core.source.definitions import Definition
from dstar_core.source.outlines import assigned, jumps, outline_of, own_nodes
from dstar_core.source.rewriter import HOOKS, SITES, Instrumented, Rewriter, instrument

FRAME = "__dstar_frame__"
_JUMPS = (ast.Return, ast.Break, ast.Continue, ast.Raise)


def instrument_forking(definition: Definition) -> Instrumented:
    node = definition.node
    rewriter = _Forker(definition, statement=node.body if isinstance(node, ast.Lambda) else node)
    tree = ast.fix_missing_locations(rewriter.visit(node))
    try:
        return Instrumented(definition.compile(tree, (HOOKS, SITES)), tuple(rewriter.sites))
    except SyntaxError:  # blocks nested too deeply for the compiler; their branches are refused
        return instrument(definition)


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
        fork, names = self._fresh(), assigned(node.body + node.orelse)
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
        """A loop over a range, or over the entries of arrays, may be traced once and kept."""
        is_left = bool(jumps(node.body))
        if is_left and not self.has_frame:
            return super().visit_For(node)
        scope = next(each for each in reversed(self.parents) if type(each) is ast.FunctionDef)
        outline = outline_of(node, scope)
        loop, rolling, item = self._fresh(), self._fresh(), self._fresh()
        targets = f"[{', '.join(names := assigned([node]))}]"
        holes = self._heading(node)
        outer, self.in_loop = self.in_loop, True
        if is_left:
            self.loops.append(loop)
            body = self._catching(node.body, loop, node)
            holes["BODY"] = body + _filled(f"{targets} = {loop}.next()", node)
            self.loops.pop()
        else:
            holes["BODY"] = self.visit(node.body)
        self.in_loop = outer
        holes["ELSE"] = self.visit(node.orelse)
        opening, given = "", ""
        if outline:
            state, is_rolled = f"[{', '.join(outline.names)}]", f"if {rolling}.is_rolled:"
            opening, given = f"{rolling} = $.rolling(SITE, STEPS, *{astuple(outline)})\n", rolling
            holes["SITE"] = self._site(node.iter)
            template = (
                f"for {item} in {rolling}:\n {is_rolled} {state} = {rolling}.begin()\n"
                f" TARGET = {rolling}.item({item})\n BODY\n"
                f"{is_rolled}\n {state} = {rolling}.end()\n"
                + f" {loop}.part({bool(node.orelse)})\n"
                * is_left
            )
        else:
            template = "for TARGET in STEPS:" if isinstance(node, ast.For) else "while TEST:"
            template += "\n BODY\n"
        template += "ELSE\n" * bool(node.orelse)
        if is_left:
            template = (
                f"{loop} = @.loop({names}, {given})\ntry:\n{indent(template, ' ')}"
                f"except $.Jump:\n {loop}.died()\n{targets} = {loop}.end()"
            )
        return _filled(opening + template, node, **holes)

    visit_While = visit_For

    def _heading(self, node: ast.For | ast.While) -> dict[str, Any]:
        if isinstance(node, ast.For):
            return {"TARGET": self.visit(node.target), "STEPS": self.visit(node.iter)}
        ended, self.ends_loop = self.ends_loop, True
        test = self.hook("branch", node.test, self.visit(node.test))
        self.ends_loop = ended
        return {"TEST": test}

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
