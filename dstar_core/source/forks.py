"""Rewriting a function so that both sides of a branch can run, one after the other.

The hooks decide at each test whether one side runs or both. With both, they hand back the
variables to restore before the second, and to merge after it. `return`, `break`, `continue` and
`raise` end only the side that they are on.
"""

import ast
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from textwrap import indent
from typing import Any

from dstar_core.source.definitions import Definition
from dstar_core.source.outlines import (
    Count,
    Outline,
    assigned,
    clauses_of,
    count_of,
    is_sum,
    jumps,
    outline_of,
    own_nodes,
)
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
        self.has_frame = any(isinstance(each, ast.If | ast.For | ast.While) for each in own)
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
        count = count_of(node)
        is_left = bool(jumps(node.body) or (count and count.others))
        if is_left and not self.has_frame:
            return super().visit_For(node)
        outline = outline_of(node, self.parents)
        loop, rolling = self._fresh(), self._fresh()
        targets = f"[{', '.join(names := assigned([node]))}]"
        holes = self._heading(node, count)
        outer, self.in_loop = self.in_loop, True
        self.loops += [loop] * is_left
        body = self._further_tests(count, rolling) + self.visit(node.body)
        if is_left:
            self.loops.pop()
            step = f"try:\n BODY\nexcept $.Jump:\n {loop}.died()\n{targets} = {loop}.next()"
            body = _filled(step, node, BODY=body)
        self.in_loop = outer
        if outline:
            opening, template = self._rollable(rolling, outline, count)
            template += f" {loop}.part({bool(node.orelse)})\n" * is_left
        else:
            opening, rolling = "", ""
            template = "for TARGET in STEPS:" if isinstance(node, ast.For) else "while TEST:"
            template += "\n BODY\n"
        template += "ELSE\n" * bool(node.orelse)
        if is_left:
            template = (
                f"{loop} = @.loop({names}, {rolling})\ntry:\n{indent(template, ' ')}"
                f"except $.Jump:\n {loop}.died()\n{targets} = {loop}.end()"
            )
        return _filled(opening + template, node, BODY=body, ELSE=self.visit(node.orelse), **holes)

    visit_While = visit_For

    def _heading(self, node: ast.For | ast.While, count: Count | None) -> dict[str, Any]:
        if isinstance(node, ast.For):
            target, steps = self.visit(node.target), self.visit(node.iter)
            return {"TARGET": target, "STEPS": steps, "SITE": self._site(node.iter)}
        ended, self.ends_loop = self.ends_loop, True
        holes = {"TEST": self.hook("branch", node.test, self.visit(node.test))}
        self.ends_loop = ended
        if not count:
            return holes
        limit, step = self.visit(count.limit), count.step
        return holes | {"SITE": self._site(node.test), "LIMIT": limit, "STEP": step}

    def _further_tests(self, count: Count | None, rolling: str) -> list[ast.stmt]:
        """In `while i < n and test`, the second test leads to a `break`."""
        found: list[ast.stmt] = []
        for test in count.others if count else ():
            leaving = ast.If(test, [ast.Pass()], [ast.Break()])
            for part in (leaving, *leaving.body, *leaving.orelse):
                ast.copy_location(part, test)
            found += _filled(f"if {rolling}.is_rolled:\n BODY", test, BODY=self.visit([leaving]))
        return found

    def _rollable(self, rolling: str, outline: Outline, count: Count | None) -> tuple[str, str]:
        """Templates of the statement that decides whether the loop is kept, and of the loop."""
        state, is_rolled = f"[{', '.join(outline.names)}]", f"if {rolling}.is_rolled:"
        item, ending = self._fresh(), f"{is_rolled}\n {state} = {rolling}.end()\n"
        heading = f"for {item} in {rolling}:\n {is_rolled}\n  {state} = {rolling}.begin()\n"
        if not count:
            return (
                f"{rolling} = $.rolling(SITE, STEPS, *{astuple(outline)})\n",
                f"{heading} TARGET = {rolling}.item({item})\n BODY\n{ending}",
            )
        given = f"({count.name}, LIMIT, STEP, {count.comparison!r})"
        return (
            f"{rolling} = $.counting(SITE, {given}, *{astuple(outline)})\n",
            f"{heading}  {count.name} = {item}\n  {rolling}.require_limit(LIMIT)\n"
            f" elif not TEST: break\n BODY\n{ending}"
            + f" {count.name} = {rolling}.beyond()\n"
            * (not outline.ends_early),
        )

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if not clauses_of(node):
            return super().visit_Call(node)
        callee, (terms,) = node.func, node.args
        function = self.hook("callee", node, self.rebuilt(callee))
        if is_sum(node):
            return self._collected(
                "$.summed(SITE, SUM)", terms, SITE=self._site(node), SUM=function
            )
        items = self._collected("$.listed()", terms)
        return self._expression("CALLEE(ITEMS)", node, CALLEE=function, ITEMS=items)

    def visit_ListComp(self, node: ast.ListComp) -> ast.expr:
        return self._collected("$.listed()", node) if clauses_of(node) else self.rebuilt(node)

    def _collected(self, collector: str, node: Any, **holes: ast.expr) -> ast.expr:
        """A comprehension as calls of a collector, with a function for what each clause runs."""
        own = self._fresh()
        inner = self._expression(f"{own}.add(TERM)", node, TERM=self.visit(node.elt))
        for clause in reversed(node.generators):
            for test in reversed(clause.ifs):
                parts = {"SITE": self._site(test), "TEST": self.visit(test), "INNER": inner}
                inner = self._expression(f"{own}.when(SITE, TEST, lambda: INNER)", node, **parts)
            item = self._fresh()
            inner = self._expression(
                f"{own}.each(SITE, ITEMS, lambda {item}: [INNER for TARGET in ({item},)])",
                node,
                SITE=self._site(clause.iter),
                ITEMS=self.visit(clause.iter),
                INNER=inner,
                TARGET=clause.target,
            )
        return self._expression(
            f"{collector}.result(lambda {own}: INNER)", node, INNER=inner, **holes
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
