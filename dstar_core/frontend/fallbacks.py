"""`try` and `contextlib.suppress`, where they fall back on another value.

Traced arithmetic never raises, so the handler would go unseen, and the derivative of the body may
well be finite where the body is not: 1/x, for the logarithm of a negative number.
"""

import ast
import re
from collections.abc import Sequence

import numpy as np

from dstar_core import primitives as ops
from dstar_core.ir.indices import Slot
from dstar_core.ir.primitive import Params, Primitive
from dstar_core.ir.program import Instruction

Errors = tuple[type[BaseException], ...]

REFUSAL = (
    "a `try` or a `suppress` that falls back where this fails cannot be followed; "
    "test the domain with an `if`"
)
_ARITHMETIC: Errors = (
    *(ValueError, ZeroDivisionError, OverflowError, FloatingPointError),
    *(np.linalg.LinAlgError, RuntimeWarning),
)
_NO_VALUE = re.compile(r"-?(\w+\.(inf|nan)|inf|nan|float\('-?(inf|nan)'\))|None")


def errors_of(op: Primitive, args: Sequence[Instruction], params: Params) -> Errors:
    """What the user's own code for this operation may raise, at other arguments."""
    if op is ops.CALL:
        return (*_ARITHMETIC, RuntimeError, AssertionError)
    if op in (ops.GETITEM, ops.SETITEM, ops.ADD_AT):
        return (IndexError,) if Slot in map(type, params[0]) else ()
    if op.harmless is None:
        return (
            (ValueError, OverflowError)
            if op is ops.ASTYPE and args[0].is_real and params[0].kind == "i"
            else ()
        )
    if op is ops.POWER and args[1].op is ops.CONSTANT and np.all(args[1].example % 1 == 0):
        return (OverflowError,) if np.all(args[1].example >= 0) else _ARITHMETIC
    return () if args[op.harmless[0]].op is ops.CONSTANT and op is not ops.POWER else _ARITHMETIC


def falls_back(handler: ast.ExceptHandler) -> bool:
    """A handler that raises, or returns no number, only marks the edge of the domain."""
    last = handler.body[-1]
    if isinstance(last, ast.Return):
        return bool(last.value and not _NO_VALUE.fullmatch(ast.unparse(last.value)))
    return not isinstance(last, ast.Raise)
