"""`try` statements that fall back on another formula where arithmetic fails.

Traced arithmetic never raises, so the handler would go unseen, and the derivative of the body may
well be finite where the body is not: 1/x, for the logarithm of a negative number.
"""

import ast
import functools
import re
from collections.abc import Iterable

from dstar_core.ir.program import Instruction
from dstar_core.primitives.arrays import MOVES
from dstar_core.source.definitions import Definition

REFUSAL = (
    "a `try` that falls back where arithmetic fails cannot be followed; "
    "test the domain with an `if`"
)
_ARITHMETIC = re.compile(
    r"\b((Value|Arithmetic|ZeroDivision|Overflow|FloatingPoint|LinAlg|Assertion|Runtime)Error"
    r"|(Runtime)?Warning|(Base)?Exception)\b"
)
_NO_VALUE = re.compile(r"-?(\w+\.(inf|nan)|inf|nan|float\('-?(inf|nan)'\))|None")
_HARMLESS = {*MOVES, "constant", "size", "astype", "add", "subtract", "multiply", "negative", "sum"}


def may_raise(instructions: Iterable[Instruction]) -> bool:
    return any(each.op not in _HARMLESS for each in instructions)


@functools.lru_cache(maxsize=512)
def guarded_statements(definition: Definition) -> frozenset[ast.AST]:
    """Those whose failure would lead to another value."""
    return frozenset(
        inner
        for node in ast.walk(definition.node)
        if isinstance(node, ast.Try) and any(map(_falls_back, node.handlers))
        for statement in node.body
        for inner in ast.walk(statement)
        if isinstance(inner, ast.stmt)
    )


def _falls_back(handler: ast.ExceptHandler) -> bool:
    """A handler that raises, or returns no number, only marks the edge of the domain."""
    if handler.type and not _ARITHMETIC.search(ast.unparse(handler.type)):
        return False
    last = handler.body[-1]
    if isinstance(last, ast.Return):
        return bool(last.value and not _NO_VALUE.fullmatch(ast.unparse(last.value)))
    return not isinstance(last, ast.Raise)
