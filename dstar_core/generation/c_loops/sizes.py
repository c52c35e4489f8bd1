"""Formulas in the open sizes, from Python to C."""

import ast
from collections.abc import Mapping

from dstar_core.errors import UnsupportedError

_SIGNS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.And: "&&",
    ast.Or: "||",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.USub: "-",
    ast.UAdd: "+",
    ast.Not: "!",
}
_OF_WHOLES: dict[type, str] = {
    ast.FloorDiv: "dstar_quotient({0}, {1})",
    ast.Mod: "({0} - {1} * dstar_quotient({0}, {1}))",
}
_OF_REALS: dict[type, str] = {
    ast.Div: "((double){0} / {1})",
    ast.FloorDiv: "floor((double){0} / {1})",
    ast.Mod: "({0} - {1} * floor((double){0} / {1}))",
    ast.Pow: "pow((double){0}, (double){1})",
}
_ROUNDINGS = {"int": "trunc", "round": "rint", "floor": "floor", "ceil": "ceil"}
_FUNCTIONS = ("sqrt", "cbrt", "log", "log2", "log10", "exp", "rint", "trunc")


def in_c(formula: str, names: Mapping[str, str]) -> str:
    """`names` has the name in C of each size."""

    def spelt(node: ast.expr) -> tuple[str, bool]:
        """It needs no more parentheses. The flag says whether it is an integer."""
        match node:
            case ast.Name(id=name) if name in names:
                return names[name], True
            case ast.Constant(value=int() | float() as number):
                return repr(number + 0), isinstance(number, int)
            case ast.UnaryOp(op, operand) if type(op) in _SIGNS:
                text, is_whole = spelt(operand)
                return f"({_SIGNS[type(op)]}{text})", is_whole
            case ast.BoolOp(op, values):
                return f"({f' {_SIGNS[type(op)]} '.join(spelt(each)[0] for each in values)})", True
            case ast.Compare(left, [op], [right]) if type(op) in _SIGNS:
                return f"({spelt(left)[0]} {_SIGNS[type(op)]} {spelt(right)[0]})", True
            case ast.BinOp(left, op, right) if type(op) in _SIGNS | _OF_REALS:
                (a, first), (b, second) = spelt(left), spelt(right)
                if type(op) in _SIGNS:
                    return f"({a} {_SIGNS[type(op)]} {b})", first and second
                is_whole = first and second and type(op) in _OF_WHOLES
                return (_OF_WHOLES if is_whole else _OF_REALS)[type(op)].format(a, b), is_whole
            case ast.Call(ast.Name(id="max" | "min" as name), [left, right]):
                (a, first), (b, second) = spelt(left), spelt(right)
                return f"({a} {'>' if name == 'max' else '<'} {b} ? {a} : {b})", first and second
            case ast.Call(ast.Name(id=name) | ast.Attribute(attr=name), [argument]):
                text, is_whole = spelt(argument)
                if name in _ROUNDINGS:
                    return f"{_ROUNDINGS[name]}((double){text})", False
                if name in _FUNCTIONS:
                    return f"{name}((double){text})", False
                if name == "abs":
                    return f"({text} < 0 ? -{text} : {text})", is_whole
        raise UnsupportedError(f"the size `{formula}` cannot be written in C")

    return spelt(ast.parse(formula, mode="eval").body)[0]
