"""Arithmetic on syntax trees, tidied as a person would tidy it."""

import ast
import math


def parse(text: str, **parts: ast.expr) -> ast.expr:
    """The expression, with a tree in place of each `{name}`."""
    filled = text.format(**{name: f"({ast.unparse(part)})" for name, part in parts.items()})
    return ast.parse(filled, mode="eval").body


def value(node: ast.AST) -> float | None:
    """The number that the node spells, if any."""
    match node:
        case ast.Constant(value=int(number) | float(number)) if not isinstance(number, bool):
            return number
        case ast.UnaryOp(op=ast.USub(), operand=operand) if (inner := value(operand)) is not None:
            return -inner
    return None


def number(amount: float) -> ast.expr:
    return parse(repr(round(amount, 10)))


def is_test(node: ast.AST) -> bool:
    joined = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
    return joined or isinstance(node, ast.Compare | ast.BoolOp)


def is_negative(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(op=ast.Mult() | ast.Div(), left=left):
            return is_negative(left)
    return isinstance(node, ast.UnaryOp)


def negate(a: ast.expr) -> ast.expr:
    match a:
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return operand
        case ast.BinOp(op=ast.Mult() | ast.Div() as op, left=left, right=right):
            return ast.BinOp(negate(left), op, right)
    return a if value(a) == 0 else ast.UnaryOp(ast.USub(), a)


def add(a: ast.expr, b: ast.expr) -> ast.expr:
    if value(a) == 0 or value(b) == 0:
        return b if value(a) == 0 else a
    if is_negative(b):
        return ast.BinOp(a, ast.Sub(), negate(b))
    return ast.BinOp(a, ast.Add(), b)


def multiply(a: ast.expr, b: ast.expr) -> ast.expr:
    left, right = value(a), value(b)
    if left == 0 or right == 0:
        return number(0)
    if left is not None and right is not None:
        return number(left * right)
    if right is not None:
        return multiply(b, a)
    if left == 1:
        # NumPy adds two bare masks as `or`, and refuses to negate one.
        return ast.BinOp(number(1.0), ast.Mult(), b) if is_test(b) else b
    match b:
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return negate(multiply(a, operand))
        case ast.BinOp(op=ast.Mult(), left=first, right=second):
            return multiply(multiply(a, first), second)
        case ast.BinOp(op=ast.Div(), left=first, right=second):
            return divide(multiply(a, first), second)
    return negate(b) if left == -1 and not is_test(b) else ast.BinOp(a, ast.Mult(), b)


def divide(a: ast.expr, b: ast.expr) -> ast.expr:
    match a, value(b):
        case ast.BinOp(op=ast.Mult(), left=ast.Constant(int(top)), right=rest), int(bottom):
            common = math.gcd(top, bottom)
            a, b = multiply(number(top // common), rest), number(bottom // common)
    return a if value(a) == 0 or value(b) == 1 else ast.BinOp(a, ast.Div(), b)


def power(a: ast.expr, n: ast.expr) -> ast.expr:
    return a if value(n) == 1 else ast.BinOp(a, ast.Pow(), n)
