"""The slips that people make in a derivative, and the planting of one."""

import ast
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from .algebra import is_test, negate, number, parse, value
from .calculus import SUFFIXES
from .cases import Case, marks_of, names_read, render

# The kind of slip, a node, and what stands in its place.
Edit = tuple[str, ast.AST, ast.AST | list[ast.stmt]]

REVERSED = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
STRICTNESS = {ast.Lt: ast.LtE, ast.Gt: ast.GtE, ast.LtE: ast.Lt, ast.GtE: ast.Gt}
CONFUSED = {"sin": "cos", "cos": "sin", "maximum": "minimum", "minimum": "maximum"}
CONFUSED |= {"max": "min", "min": "max", "floor": "ceil"}
# These can be planted in few files, so they are favoured there.
WEIGHTS = {"buffer not cleared": 12, "series coefficient": 8, "flag ignored": 3, "sign(x) lost": 3}
WEIGHTS |= {"mask lost": 2, "threshold moved": 2}


@dataclass(frozen=True)
class Slip:
    kind: str
    source: str


def called(node: ast.AST) -> str:
    """The last part of the name of the function that the node calls."""
    return ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""


def parameter(node: ast.AST, case: Case) -> str | None:
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name) if name in case.parameters:
            return name
    return None


def in_arithmetic(node: ast.AST, case: Case, rng: Random) -> Iterator[Edit]:
    match node:
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            yield "sign", node, operand
        case ast.BinOp(left=a, op=ast.Add() | ast.Sub() as op, right=b):
            yield "sign", node, ast.BinOp(a, ast.Sub() if isinstance(op, ast.Add) else ast.Add(), b)
            hidden = any(parameter(each, case) for each in ast.walk(b))
            yield "parameter forgotten" if hidden else "term forgotten", node, a
        case ast.BinOp(left=a, op=ast.Mult() | ast.Div() as op, right=b):
            for lost, kept in [(b, a), (a, b)] if isinstance(op, ast.Mult) else [(b, a)]:
                if is_test(lost):
                    yield "mask lost", node, kept
                elif called(lost) == "sign":
                    yield "sign(x) lost", node, kept
                elif parameter(lost, case):
                    yield "parameter forgotten", node, kept
                elif (factor := value(lost)) is not None:
                    yield "factor", lost, number(factor * rng.choice((2, 0.5, 1.5, 1.01)))
                elif not is_test(kept):
                    yield "factor forgotten", node, kept
        case ast.BinOp(op=ast.Pow(), right=n):
            if (exponent := value(n)) is not None:
                yield "exponent", n, number(exponent + rng.choice((-1, 1)))
            else:
                yield "exponent", n, n.left if isinstance(n, ast.BinOp) else parse("{n} - 1", n=n)
        case ast.BinOp(left=a, op=ast.Mod()):
            yield "wrap lost", node, a
        case ast.Call(func=function, args=[first, *_]):
            name = called(node)
            if name in CONFUSED:
                other = ast.unparse(function).removesuffix(name) + CONFUSED[name]
                yield "wrong function", function, parse(other)
            if name in ("abs", "clip", "maximum", "minimum", "max", "min"):
                yield "abs or clamp lost", node, first
            if name in ("round", "floor"):
                yield "wrap lost", node, number(0)
    if (read := parameter(node, case)) and not isinstance(case.parameters[read], bool):
        yield "default for parameter", node, number(case.parameters[read])


def in_tests(node: ast.AST, rng: Random) -> Iterator[Edit]:
    match node:
        case ast.Compare(left=left, ops=[op, *more], comparators=others):
            for kind, table in (("test reversed", REVERSED), ("< for <=", STRICTNESS)):
                yield kind, node, ast.Compare(left, [table[type(op)](), *more], others)
            for side in (left, *others):
                if (level := value(side)) is not None:
                    moved = level * rng.choice((0.6, 0.9, 1.1, 2)) if level else 0.5
                    yield "threshold moved", side, number(moved)
        case ast.BoolOp(values=tests):
            yield "condition forgotten", node, rng.choice(tests)
        case ast.BinOp(left=a, op=ast.BitAnd() | ast.BitOr(), right=b):
            yield "condition forgotten", node, rng.choice((a, b))


def in_branches(node: ast.AST, case: Case, rng: Random) -> Iterator[Edit]:
    match node:
        case ast.IfExp(test=test, body=a, orelse=b) | ast.If(test=test, body=a, orelse=b):
            pass
        case ast.Call(args=[test, a, b]) if called(node) == "where":
            pass
        case _:
            return
    if flag := parameter(test, case):
        yield "flag ignored", node, a if case.parameters[flag] else b
        return
    yield "branch forgotten", node, rng.choice((a, b)) or a
    match test:
        case ast.Compare(comparators=[ast.Constant(float(small))]) if 0 < small < 0.25:
            for part in a if isinstance(a, list) else [a]:
                for term in ast.walk(part):
                    match term:
                        case ast.BinOp(op=ast.Div(), right=ast.Constant(int(bottom)) as divisor):
                            wrong = rng.choice((2 * bottom, bottom + 1, 4 * bottom))
                            yield "series coefficient", divisor, number(wrong)


def in_statements(function: ast.FunctionDef, rng: Random) -> Iterator[Edit]:
    for default in function.args.defaults:
        old = ast.literal_eval(default)
        yield "default drifted", default, parse(repr(not old if type(old) is bool else 2 * old + 1))
    stages = {"x"} & {argument.arg for argument in function.args.args}
    simple = (each for each in ast.walk(function) if isinstance(each, ast.Assign | ast.Return))
    for statement in sorted(simple, key=lambda each: each.lineno):
        text, result = ast.unparse(statement), statement.value
        if text.startswith("self.buffer[:]"):
            yield "buffer not cleared", statement, []
        elif result and "zeros" not in text and not text.startswith("t, v"):
            yield "sign", result, negate(result)
            reads = (each for each in ast.walk(result) if isinstance(each, ast.Name))
            for read in reads:
                if read.id in stages and (others := sorted(stages - {read.id})):
                    yield "wrong variable", read, parse(rng.choice(others))
        names = {each.id for each in ast.walk(statement) if isinstance(each, ast.Name)}
        stages |= names - names_read(statement) - {"grad"}
        if text.startswith(("t = ", "t, v")):
            stages.discard("x")
    for node in ast.walk(function):
        match node:
            case ast.AugAssign(target=target, op=ast.Sub(), value=term):
                yield "sign", node, ast.AugAssign(target, ast.Add(), term)
                yield "= for +=", node, ast.parse(ast.unparse(node).replace("-= ", "= -")).body
            case ast.For(iter=ast.Call(args=[count])):
                yield "range", count, parse("{n} - 1", n=count)


class Replace(ast.NodeTransformer):
    def __init__(self, old: ast.AST, new: ast.AST | list[ast.stmt]) -> None:
        self.old, self.new = old, new

    def visit(self, node: ast.AST) -> ast.AST | list[ast.stmt]:
        return self.new if node is self.old else self.generic_visit(node)


def plant(case: Case, rng: Random) -> Slip:
    """The case with one slip, in a derivative or in a subroutine that only derivatives call."""
    tree, sites = ast.parse(case.source), defaultdict(list)
    for function in ast.walk(tree):
        if not isinstance(function, ast.FunctionDef):
            continue
        if function.name in case.functions[1:] or function.name.endswith(SUFFIXES[1:]):
            edits = list(in_statements(function, rng))
            for node in ast.walk(function):
                edits += in_arithmetic(node, case, rng)
                edits += in_tests(node, rng)
                edits += in_branches(node, case, rng)
            for kind, old, new in edits:
                sites[kind].append((old, new))
    kind = rng.choices(list(sites), [WEIGHTS.get(kind, 1) for kind in sites])[0]
    Replace(*rng.choice(sites[kind])).visit(tree)
    source = render(tree, marks_of(case.source))
    return Slip(kind, source) if source != case.source else plant(case, rng)
