"""The usual slips, undone: signs, operators, exponents, transposes, calls and names."""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from dstar_check.blame.hooks import is_inexact, is_real
from dstar_check.blame.suspects import own_nodes
from dstar_check.loader.effects import called_name
from dstar_check.repair.edits import (
    ATOM,
    MOST_DIGITS,
    SUM,
    Candidate,
    Source,
    Splice,
    arithmetic_in,
    factors,
    is_op,
    number,
    spelt,
    within,
)
from dstar_check.repair.indices import index_edits
from dstar_check.repair.priors import Cost, Extra, Size
from dstar_check.repair.scopes import Scope

MOST_SWAPPED, MOST_EXCHANGED = 6, 12  # items and names of which every pair is tried
_OPERATORS: dict[type, dict[str, float]] = {
    ast.Mult: {"/": Cost.OPERATOR, "@": Cost.OPERATOR, "+": Cost.SUM_FOR_PRODUCT},
    ast.Div: {"*": Cost.OPERATOR},
    ast.MatMult: {"*": Cost.OPERATOR},
    ast.Add: {"*": Cost.SUM_FOR_PRODUCT},
    ast.FloorDiv: {"/": Cost.OPERATOR},
    ast.BitXor: {"**": Cost.OPERATOR},
}
_CONFUSED = [
    pair.split()
    for pair in (
        *("sin cos", "sinh cosh", "tan tanh", "sin sinh", "cos cosh", "exp expm1", "log log1p"),
        *("log log10 log2", "exp log", "sum mean", "max min", "maximum minimum", "outer dot"),
        *("zeros ones empty", "zeros_like ones_like empty_like", "abs sign", "triu tril"),
        *("gammaln digamma gamma", "lgamma gamma", "erf erfc", "pdf cdf", "cumsum cumprod"),
        *("int round", "floor ceil round", "arcsin arccos arctan", "asin acos atan", "std var"),
        *("argmax argmin", "hstack vstack column_stack", "repeat tile", "inv det"),
        *("fft ifft", "fft2 ifft2", "fftn ifftn", "fftshift ifftshift", "real imag", "dot vdot"),
    )
]


def mutations(source: Source, statement: ast.AST, scope: Scope) -> Iterator[Candidate]:
    yield from _of_assignment(source, statement, scope)
    yield from _from_function(source, statement, scope)
    yield from index_edits(source, statement, scope)
    nodes = arithmetic_in(statement)
    yield from _exchanges(source, nodes, scope)
    yield from _other_arrays(source, statement, scope)
    for node in nodes:
        value = scope.examples.get(node)
        is_number = is_inexact(value) or number(node) or hasattr(value, "tocoo")
        if is_number or node not in scope.examples:
            yield from _of_value(source, node, value)
        if isinstance(node, ast.BinOp):
            yield from _of_operator(source, node, value)
        elif isinstance(node, ast.Call):
            yield from _of_call(source, node, nodes, scope)
        elif isinstance(node, ast.List | ast.Tuple):
            yield from _of_sequence(source, node)
        elif isinstance(node, ast.Name | ast.Attribute):
            yield from _renamings(source, node, nodes, scope)


def _from_function(source: Source, statement: ast.AST, scope: Scope) -> Iterator[Candidate]:
    """A value that is computed again, and not as the function computes it."""
    if not isinstance(statement, ast.Assign):
        return
    for target in statement.targets:
        name, text = ast.unparse(target), ast.unparse(statement.value)
        for new in scope.definitions.get(name, ()):
            if new != text:
                reason = f"in the function it is `{new}`"
                yield source.edit(statement.value, new, Cost.UNLIKE_FUNCTION, reason)


def _of_assignment(source: Source, statement: ast.AST, scope: Scope) -> Iterator[Candidate]:
    target: Any
    if isinstance(statement, ast.AugAssign):
        target = statement.target
        scalings = dict.fromkeys(("*=", "/="), Cost.SCALING_OPERATOR)
        options = {"=": Cost.STRAY_ACCUMULATION} if is_op(statement, ast.Add, ast.Sub) else scalings
    elif isinstance(statement, ast.Assign) and len(statement.targets) == 1:
        target, options = statement.targets[0], {"+=": Cost.OVERWRITE, "-=": Cost.LOST_SUBTRACTION}
    else:
        return
    value, at = statement.value, source.operator(target, statement.value)
    old = source.whole[slice(*at)]
    for new, cost in options.items():
        what = "overwrites what should be accumulated" if old == "=" else f"should be `{new}`"
        yield Candidate(source, statement, (Splice(*at, new),), cost, f"`{old}` {what}")
    buffers = scope.evidence.subject.buffers
    if buffers and old == "=" and source.text(target) in buffers.names:
        reason = "this binds the name to a new array, and leaves the caller's as it was"
        splice = Splice(*source.range(target), f"{source.text(target)}[:]")
        yield Candidate(source, statement, (splice,), Cost.REBOUND_BUFFER, reason)
    if isinstance(target, ast.Subscript) and scope.numpy and old in ("=", "+=", "-="):
        index = source.text(target.slice)
        index = f"({index})" if isinstance(target.slice, ast.Tuple) else index
        call = f"{scope.numpy}.{'subtract' if old == '-=' else 'add'}.at"
        text = f"{call}({source.text(target.value)}, {index}, {source.text(value)})"
        reason = f"`{old}` counts a repeated index once; `{call}` counts each"
        splice = Splice(*source.range(statement), text)
        yield Candidate(source, statement, (splice,), Cost.REPEATED_INDEX, reason)
    if isinstance(value, ast.Name | ast.Attribute | ast.Subscript) and old == "=":
        reason = f"{source.quoted(value)} is shared, where a copy is needed"
        yield source.edit(value, f"{source.text(value)}.copy()", Cost.LOST_COPY, reason)
    if isinstance(target, ast.Tuple):
        yield from (
            replace(each, cost=Cost.UNPACKING_ORDER) for each in _swaps(source, target, target.elts)
        )


def _of_value(source: Source, node: ast.AST, value: object) -> Iterator[Candidate]:
    if isinstance(node, ast.List | ast.Tuple | ast.Compare | ast.Starred | ast.GeneratorExp):
        return
    text, quoted, parent = (
        within(source.text(node), ATOM),
        source.quoted(node),
        source.parents[node],
    )
    if source.is_term(node):
        splice, removes = source.negation(node)
        rescales = isinstance(parent, ast.AugAssign) and is_op(parent, ast.Mult, ast.Div)
        added = Cost.LOST_MINUS + Extra.SLIGHT * isinstance(parent, ast.Call)
        cost = Cost.STRAY_MINUS if removes else Cost.SIGN_OF_RESCALING if rescales else added
        cost += Extra.CLEAR * splice.text.startswith("-(") + Extra.IN_TEST * isinstance(
            parent, ast.Compare
        )
        cost += Extra.SLIGHT * (
            not removes and isinstance(parent, ast.Assign) and _is_magnitude(node)
        )
        yield Candidate(source, node, (splice,), cost, f"sign flipped on {quoted}")
    is_whole = isinstance(parent, ast.Assign | ast.List) and number(node) != 0
    is_choice = isinstance(parent, ast.Call | ast.IfExp | ast.Return) and bool(number(node))
    if source.is_term(node) and (is_whole or is_choice):
        yield source.edit(node, "0.0", Cost.NOT_ZERO, f"{quoted} should be zero")
    if isinstance(node, ast.Attribute) and node.attr == "T":
        reason = f"{quoted} should not be transposed"
        yield source.edit(node, source.text(node.value), Cost.STRAY_TRANSPOSE, reason)
    elif isinstance(node, ast.Attribute) and node.attr in ("real", "imag"):
        other = within(source.text(node.value), ATOM) + (".imag", ".real")[node.attr == "imag"]
        yield source.edit(node, other, Cost.SIMILAR_FUNCTION, f"{quoted} should be `{other}`")
    elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "t" and not node.args:
        owner = source.text(node.func.value)  # type: ignore[attr-defined]
        yield source.edit(node, owner, Cost.STRAY_TRANSPOSE, f"{quoted} should not be transposed")
    elif len(getattr(value, "shape", ())) == 2 and getattr(parent, "attr", "") != "t":
        cost = Cost.LOST_TRANSPOSE + Extra.FAINT * isinstance(node, ast.Call)
        yield source.edit(node, f"{text}.T", cost, f"{quoted} is transposed")
    if isinstance(parent, ast.BinOp | ast.AugAssign) and getattr(value, "ndim", 0) == 1:
        reason = f"{quoted} is broadcast along the wrong axis"
        yield source.edit(node, f"{text}[:, None]", Cost.AXIS, reason)
    if isinstance(node, ast.Subscript) and "None" in source.text(node.slice):
        reason = f"{quoted} is broadcast along the wrong axis"
        yield source.edit(node, source.text(node.value), Cost.AXIS, reason)
    is_base = is_op(parent, ast.Pow) or is_op(node, ast.Pow, ast.Mult, ast.Div, ast.USub)
    if not is_base and number(node) is None:
        for power, cost in ((2, Cost.LOST_SQUARE), (3, Cost.LOST_CUBE)):
            reason = f"{quoted} should be raised to the power {power}"
            yield source.edit(node, _power(text, power), cost, reason)


def _is_magnitude(node: ast.AST) -> bool:
    """People give a name to a square or a length, and seldom to its negative."""
    if isinstance(node, ast.BinOp) and is_op(node, ast.Pow):
        return number(node.right) == 2
    return isinstance(node, ast.Call) and called_name(node) in ("norm", "sqrt", "abs", "hypot")


def _power(base: str, exponent: int) -> str:
    return f"{base}**{exponent}" if base.isidentifier() else f"{base} ** {exponent}"


def _of_operator(source: Source, node: ast.BinOp, value: object) -> Iterator[Candidate]:
    at, (left, right) = source.operator(node.left, node.right), source.sides(node)
    old = source.whole[slice(*at)]
    for new, cost in _OPERATORS.get(type(node.op), {}).items():
        reason = f"`{old}` should be `{new}` in {source.quoted(node)}"
        yield Candidate(source, node, (Splice(*at, new),), cost, reason)
    if is_op(node, ast.Pow):
        exponent = number(node.right)
        for step in (1, -1, 2, -2):
            new = f"{source.text(node.right)} {'+-'[step < 0]} {abs(step)}"
            new = new if exponent is None else repr(round(exponent + step, MOST_DIGITS))
            reason = f"the exponent in {source.quoted(node)} should be `{new}`"
            splice = source.replace(*((node, left) if new in ("1", "1.0") else (node.right, new)))
            yield Candidate(
                source, node, (splice,), Cost.EXPONENT + Extra.STRONG * abs(step), reason
            )
        return
    what = "term" if is_op(node, ast.Add, ast.Sub) else "factor"
    for operand in (node.left, node.right):
        reason = f"the {what} {source.quoted(operand)} does not belong"
        # A number is left to the wrong-factor test, which says how large the error is.
        cost = Cost.STRAY_PART + Size.NODE * len(list(ast.walk(operand)))
        cost += Extra.WHOLE_SLIP * (number(operand) is not None)
        splice, is_removal = source.without(node, operand), what == "term" and is_real(value)
        yield Candidate(source, operand, (splice,), cost, reason, is_removal=is_removal)
    if is_op(node, ast.Div, ast.MatMult):
        reason = f"the operands of {source.quoted(node)} are swapped"
        yield source.edit(
            node, f"{right} {old} {within(left, ATOM - 1)}", Cost.SWAPPED_OPERANDS, reason
        )
    for term in (node.left, node.right) if is_op(node, ast.Add, ast.Sub) else ():
        if isinstance(term, ast.BinOp) and is_op(term, ast.Mult, ast.Div):
            first, second = source.sides(term)
            inner = source.whole[slice(*source.operator(term.left, term.right))]
            new = f"({left} {old} {first}) {inner} {second}"
            new = f"{first} {inner} ({second} {old} {right})" if term is node.left else new
            reason = f"brackets are missing in {source.quoted(node)}"
            yield source.edit(node, new, Cost.LOST_BRACKETS, reason)


def _of_call(
    source: Source, node: ast.Call, nodes: list[ast.expr], scope: Scope
) -> Iterator[Candidate]:
    callee = source.text(node.func)
    prefix, dot, name = callee.rpartition(".")
    others = [
        (prefix + dot + n, Cost.SUM_FOR_MEAN if "mean" in group else Cost.SIMILAR_FUNCTION)
        for group in _CONFUSED
        if name in group
        for n in group
    ]
    others += [(sibling, Cost.OTHER_HELPER) for sibling in scope.siblings(callee)]
    for other, cost in others:
        if other != callee:
            reason = f"`{callee}` should be `{other}`"
            renamed = Splice(*source.range(node.func), other)
            yield Candidate(source, node, (renamed,), cost, reason)
            negated = "-" + other + source.text(node)[len(callee) :]
            yield source.edit(
                node, negated, cost + Extra.WHOLE_SLIP, f"`{callee}` should be `-{other}`"
            )
    if len(node.args) == 1 and not isinstance(node.args[0], ast.Starred | ast.GeneratorExp):
        reason = f"{source.quoted(node)} should be {source.quoted(node.args[0])}"
        yield from everywhere(
            source, node, nodes, source.text(node.args[0]), Cost.STRAY_CALL, reason
        )
    if isinstance(node.func, ast.Attribute) and name in ("conj", "conjugate") and not node.args:
        reason = f"{source.quoted(node.func.value)} should not be conjugated"
        plain = within(source.text(node.func.value), ATOM)
        yield source.edit(node, plain, Cost.STRAY_CALL, reason)
    yield from _without_options(source, node)
    alike = node.args[1:] if name == "where" else node.args  # a condition is no value
    yield from _swaps(source, node, alike) if name != "range" else ()


def _without_options(source: Source, call: ast.Call) -> Iterator[Candidate]:
    """Each keyword dropped, with the comma before it."""
    ends = [source.range(each)[1] for each in (*call.args, *call.keywords)]
    for keyword in call.keywords:
        start, end = source.range(keyword)
        before = max((each for each in ends if each <= start), default=start)
        if source.whole[before:start].strip() in (",", ""):
            reason = f"{source.quoted(keyword)} does not belong"
            yield Candidate(source, keyword, (Splice(before, end, ""),), Cost.STRAY_PART, reason)


def _of_sequence(source: Source, node: ast.List | ast.Tuple) -> Iterator[Candidate]:
    unpacked = isinstance(getattr(source.parents[node], "targets", [0])[0], ast.Tuple)
    for swap in _swaps(source, node, node.elts):
        yield replace(swap, cost=Cost.UNPACKING_ORDER) if unpacked else swap
    plain = [e for e in node.elts if not isinstance(e, ast.List | ast.Tuple | ast.Starred)]
    if splices := tuple(source.negation(each)[0] for each in plain if number(each) != 0):
        yield Candidate(
            source, node, splices, Cost.SIGN_OF_ALL, f"sign flipped on {source.quoted(node)}"
        )


def _swaps(source: Source, node: ast.expr, items: Sequence[ast.AST]) -> Iterator[Candidate]:
    for (i, a), (j, b) in combinations(enumerate(items), 2):
        if (j - i == 1 or len(items) <= MOST_SWAPPED) and source.text(a) != source.text(b):
            splices = (
                Splice(*source.range(a), source.text(b)),
                Splice(*source.range(b), source.text(a)),
            )
            reason = f"{source.quoted(a)} and {source.quoted(b)} are swapped"
            one_line = node.lineno == node.end_lineno
            cost = Cost.SWAPPED_NEIGHBOURS + Size.PLACE * (j - i)
            yield Candidate(source, node if one_line else a, splices, cost, reason)


def _renamings(
    source: Source, node: ast.AST, nodes: list[ast.expr], scope: Scope
) -> Iterator[Candidate]:
    old = source.text(node)
    for new, cost in scope.lookalikes(old, scope.examples.get(node)):
        yield from everywhere(source, node, nodes, new, cost, f"`{old}` should be `{new}`")


def _other_arrays(source: Source, statement: ast.AST, scope: Scope) -> Iterator[Candidate]:
    """Another variable to index, or to add into."""
    names = [node.value for node in own_nodes(statement) if isinstance(node, ast.Subscript)]
    for node in [*names, *([statement.target] if isinstance(statement, ast.AugAssign) else [])]:
        old = source.text(node)
        if isinstance(node, ast.Name | ast.Attribute) and old in scope.numbers:
            for new, cost in scope.lookalikes(old, scope.numbers[old]):
                yield source.edit(node, new, cost, f"`{old}` should be `{new}`")
        elif type(scope.variables.get(old)) is list:
            for new in (
                n for n, each in scope.variables.items() if type(each) is list and n != old
            ):
                yield source.edit(node, new, Cost.OTHER_LIST, f"`{old}` should be `{new}`")


def everywhere(
    source: Source, node: ast.AST, nodes: list[ast.expr], new: str, cost: float, reason: str
) -> Iterator[Candidate]:
    """Replace this occurrence, and then all in the statement."""
    yield source.edit(node, new, cost, reason)
    twins = [each for each in nodes if type(each) is type(node) and spelt(each) == spelt(node)]
    if twins[0] is node and twins[1:] and within(new, SUM) == new:
        splices = tuple(source.replace(each, new) for each in twins)
        yield Candidate(source, node, splices, cost + Extra.SLIGHT, reason)


def _exchanges(source: Source, nodes: list[ast.expr], scope: Scope) -> Iterator[Candidate]:
    """Two variables, or two factors of a matrix product, each in the other's place."""
    names = [n for n in nodes if isinstance(n, ast.Name) and is_real(scope.examples.get(n))]
    for a, b in combinations(names if len(names) <= MOST_EXCHANGED else [], 2):
        if a.id != b.id and np.shape(scope.examples[a]) == np.shape(scope.examples[b]):
            yield from (
                replace(each, cost=Cost.SWAPPED_NAMES, node=a) for each in _swaps(source, a, [a, b])
            )
    for node in nodes:
        if is_op(node, ast.MatMult) and source.is_term(node):
            yield from _swaps(source, node, [factor for factor, _ in factors(node)])
