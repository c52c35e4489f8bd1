"""The textbook rules of differentiation, which write each drawn function's right derivative."""

import ast
from itertools import pairwise
from random import Random

from .algebra import add, divide, is_test, multiply, negate, number, parse, power, value

SUFFIXES = ("", "_slope", "_curvature")
SLOPES = {
    "np.sin": "np.cos({u})",
    "np.cos": "-np.sin({u})",
    "np.exp": "np.exp({u})",
    "np.tanh": "1 - np.tanh({u}) ** 2",
    "np.log": "1 / {u}",
    "np.sqrt": "0.5 / np.sqrt({u})",
    "np.arctan": "1 / (1 + {u} ** 2)",
    "np.abs": "np.sign({u})",
    "np.sign": "0",
    "np.floor": "0",
    "np.round": "0",
}


class Derivative:
    """Differentiates by one variable. A stage `u` has the derivative `du`, or `u_x` by `suffix`."""

    def __init__(self, rng: Random, variable: str, scalar: bool, suffix: bool) -> None:
        self.rng, self.variable, self.scalar, self.suffix = rng, variable, scalar, suffix
        self.known: dict[str, ast.expr] = {variable: number(1)}

    def name(self, stage: str) -> str:
        if not self.suffix:
            return f"d{stage}"
        return stage + ("" if "_" in stage else "_") + self.variable

    def statements(self, body: list[ast.stmt], order: int, nested: bool = False) -> list[ast.stmt]:
        """The statements, each followed by its derivatives up to `order`."""
        found: list[ast.stmt] = []
        for statement in body:
            match statement:
                case ast.If(test=test, body=then, orelse=otherwise):
                    arms = (self.statements(arm, order, True) for arm in (then, otherwise))
                    found.append(ast.If(test, *arms))
                case ast.Return(value=ast.expr() as result):
                    found.append(ast.Return(self.repeated(result, order)))
                case ast.Assign(targets=[ast.Name(id=stage)], value=result):
                    found.append(statement)
                    for _ in range(order):
                        result, name = self.of(result), self.name(stage)
                        if value(result) is not None and not nested:
                            self.known[stage] = result
                            break
                        self.known[stage], stage = parse(name), name
                        found += ast.parse(f"{name} = {ast.unparse(result)}").body
        return found

    def repeated(self, node: ast.expr, order: int) -> ast.expr:
        return self.repeated(self.of(node), order - 1) if order else node

    def of(self, node: ast.expr) -> ast.expr:
        match node:
            case ast.Name(id=name):
                return self.known.get(name, number(0))
            case ast.UnaryOp(operand=operand):
                return negate(self.of(operand))
            case ast.IfExp(test=test, body=then, orelse=otherwise):
                return ast.IfExp(test, self.of(then), self.of(otherwise))
            case ast.BinOp(left=a, op=op, right=b) if not is_test(node):
                return self.arithmetic(a, op, b)
            case ast.Call(func=function, args=arguments):
                return self.call(ast.unparse(function), arguments)
        return number(0)

    def arithmetic(self, a: ast.expr, op: ast.operator, b: ast.expr) -> ast.expr:
        """Exponents and periods are constant."""
        da, db = self.of(a), self.of(b)
        match op:
            case ast.Add():
                return add(da, db)
            case ast.Sub():
                return add(da, negate(db))
            case ast.Mult():
                return add(multiply(da, b), multiply(a, db))
            case ast.Div() if value(db) == 0:
                return divide(da, b)
            case ast.Div():
                return divide(add(multiply(da, b), negate(multiply(a, db))), power(b, number(2)))
            case ast.Pow():
                lower = parse("{n} - 1", n=b) if (n := value(b)) is None else number(n - 1)
                return multiply(multiply(b, power(a, lower)), da)
            case ast.Mod():
                return da
        raise NotImplementedError(op)

    def call(self, function: str, arguments: list[ast.expr]) -> ast.expr:
        match function, arguments:
            case _, [u] if function in SLOPES:
                return multiply(self.of(u), parse(SLOPES[function], u=u))
            case "np.where", [test, a, b]:
                return self.select(test, self.of(a), self.of(b))
            case "np.maximum" | "np.minimum", [a, b]:
                test = parse("{a} > {b}" if function == "np.maximum" else "{a} < {b}", a=a, b=b)
                return self.select(test, self.of(a), self.of(b))
            case "np.clip", [u, low, high]:
                return self.select(self.between(u, low, high), self.of(u), number(0))
            case "special.huber", [t, u]:
                return multiply(self.of(u), parse("np.clip({u}, -{t}, {t})", u=u, t=t))
            case "np.interp", [u, knots, levels]:
                total = number(0)
                points = zip(ast.literal_eval(knots), ast.literal_eval(levels), strict=True)
                for (x0, y0), (x1, y1) in pairwise(points):
                    inside = self.between(u, number(x0), number(x1))
                    total = add(total, multiply(number((y1 - y0) / (x1 - x0)), inside))
                return multiply(self.of(u), total)
        # A subroutine of the file's own: its first argument alone varies.
        stem = function.partition("_")[0]
        slope = stem + SUFFIXES[SUFFIXES.index(function.removeprefix(stem)) + 1]
        return multiply(self.of(arguments[0]), ast.Call(parse(slope), arguments, []))

    def between(self, u: ast.expr, low: ast.expr, high: ast.expr) -> ast.expr:
        form = "{low} < {u} < {high}" if self.scalar else "({u} > {low}) & ({u} < {high})"
        return parse(form, u=u, low=low, high=high)

    def select(self, test: ast.expr, a: ast.expr, b: ast.expr) -> ast.expr:
        if self.scalar and value(a) == value(b) == 0:
            return a
        if value(b) == 0 and value(a) != 0 and self.rng.random() < 0.6:
            return multiply(a, test)
        a, b = (each if (n := value(each)) is None else number(float(n)) for each in (a, b))
        form = "{a} if {test} else {b}" if self.scalar else "np.where({test}, {a}, {b})"
        return parse(form, test=test, a=a, b=b)
