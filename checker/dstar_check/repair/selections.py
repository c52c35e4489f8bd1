"""Generated expressions as a person would write them: one test, with a formula on each side.

Generated code gives the untaken side of a branch harmless stand-ins, and weighs the sides by 0 and
1. Within one side the test is known, so all of that folds away (Shannon's expansion).
"""

import ast
import copy
from typing import cast

MOST_TESTS = 3


def _selection(node: ast.AST) -> tuple[ast.expr, list[ast.expr]] | None:
    """The test and the two sides of `a if test else b`, or of `where`, without any `not`."""
    if isinstance(node, ast.IfExp):
        test, sides = node.test, [node.body, node.orelse]
    elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "where":
        test, *sides = node.args
    else:
        return None
    if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
        return test.operand, sides[::-1]
    if isinstance(test, ast.Call) and getattr(test.func, "attr", "") == "logical_not":
        return test.args[0], sides[::-1]
    return test, sides


def _is(node: ast.AST, number: float) -> bool:
    return isinstance(node, ast.Constant) and node.value == number


class _Folder(ast.NodeTransformer):
    def __init__(self, test: str = "", holds: bool = True) -> None:
        self.test, self.holds = test, holds

    def visit(self, node: ast.AST) -> ast.AST:
        if (found := _selection(node)) and ast.unparse(found[0]) == self.test:
            return self.visit(found[1][not self.holds])
        visited: ast.AST = super().visit(node)
        return visited

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        left, right, op = node.left, node.right, type(node.op)
        if op in (ast.Mult, ast.Div) and (_is(left, 0) or _is(right, 1)):
            return left
        if op is ast.Mult and (_is(right, 0) or _is(left, 1)):
            return right
        if op in (ast.Add, ast.Sub) and _is(right, 0):
            return left
        if op in (ast.Add, ast.Sub) and _is(left, 0):
            return right if op is ast.Add else self.visit(ast.UnaryOp(ast.USub(), right))
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        inner = node.operand
        if not isinstance(node.op, ast.USub):
            return node
        if isinstance(inner, ast.BinOp) and isinstance(inner.op, ast.Sub):
            return ast.BinOp(inner.right, ast.Sub(), inner.left)
        if isinstance(inner, ast.UnaryOp) and isinstance(inner.op, ast.USub):
            return inner.operand
        return inner if _is(inner, 0) else node


def folded(node: ast.AST) -> ast.expr:
    return cast(ast.expr, _Folder().visit(copy.deepcopy(node)))


def expanded(node: ast.AST, tests: int = MOST_TESTS) -> ast.expr:
    """Valid where the tests are of scalars, or everything is elementwise."""
    selector = next((each for each in ast.walk(node) if _selection(each)), None)
    found = _selection(selector) if selector and tests and isinstance(node, ast.expr) else None
    if found is None:
        return folded(node)
    test = found[0]
    folders = (_Folder(ast.unparse(test), holds) for holds in (True, False))
    first, second = (expanded(each.visit(copy.deepcopy(node)), tests - 1) for each in folders)
    if isinstance(selector, ast.Call):
        return ast.Call(selector.func, [test, first, second], [])
    return ast.IfExp(test, first, second)
