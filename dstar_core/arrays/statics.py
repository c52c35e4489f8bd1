"""Static values: the numbers and tests that the user's code computes from open sizes alone."""

import operator
from collections.abc import Callable, Sequence

from dstar_core import primitives as ops
from dstar_core.ir.polynomials import Quotient
from dstar_core.ir.primitive import Elementwise, Primitive
from dstar_core.ir.program import Instruction, ancestors
from dstar_core.ir.sizes import Dim, Scope, Size, differ, greatest, least, product

SMALL = 24  # a test against no larger a number sets apart only a few small sizes
HIGHEST_POWER = 4

_ARITHMETIC: dict[Primitive, Callable[..., Size]] = {
    ops.ADD: operator.add,
    ops.SUBTRACT: operator.sub,
    ops.MULTIPLY: operator.mul,
    ops.FLOOR_DIVIDE: operator.floordiv,
    ops.REMAINDER: operator.mod,
    ops.NEGATIVE: operator.neg,
    ops.ABSOLUTE: abs,
    ops.MAXIMUM: greatest,
    ops.MINIMUM: least,
}
_COMPARISONS: dict[Primitive, Callable[[Size, Size], bool]] = {
    ops.LESS: operator.lt,
    ops.LESS_EQUAL: operator.le,
    ops.GREATER: operator.gt,
    ops.GREATER_EQUAL: operator.ge,
    ops.EQUAL: differ,
    ops.NOT_EQUAL: differ,
}
_KEEPING_SIGN = (
    *(ops.ADD, ops.MULTIPLY, ops.DIVIDE, ops.FLOOR_DIVIDE, ops.SQRT, ops.POWER, ops.ASTYPE),
    *(ops.COPY, ops.FLOOR, ops.CEIL, ops.TRUNC, ops.RINT, ops.MAXIMUM, ops.MINIMUM),
)


def is_static(each: Instruction, known: set[Instruction]) -> bool:
    """Given the static instructions before it."""
    if each.op is ops.SIZE or each.shape or known.isdisjoint(each.args):
        return each.op is ops.SIZE
    is_simple = isinstance(each.op, Elementwise) or each.op in (ops.ASTYPE, ops.COPY)
    return is_simple and all(arg in known or arg.op is ops.CONSTANT for arg in each.args)


def _size(each: Instruction) -> Size | None:
    if each.op is ops.SIZE:
        return each.params[0]  # type: ignore[no-any-return]
    is_whole = each.op is ops.CONSTANT and not each.shape and each.example.dtype.kind in "iu"
    return int(each.example) if is_whole else None


def folded(op: Primitive, args: Sequence[Instruction]) -> Size | None:
    """The formula for an operation on sizes, where it has one."""
    sizes = [size for arg in args if (size := _size(arg)) is not None]
    if len(sizes) < len(args):
        return None
    if op is ops.POWER and isinstance(sizes[1], int) and 0 <= sizes[1] <= HIGHEST_POWER:
        return product([sizes[0]] * sizes[1])
    return _ARITHMETIC[op](*sizes) if op in _ARITHMETIC else None


def size_of(each: Instruction, scope: Scope) -> Size:
    """Of a static whole number."""
    if (size := _size(each)) is not None:
        return size
    text = spelt(each)
    return scope.formula(text if text.startswith("int(") else f"int({text})", _is_natural(each))


def _is_natural(each: Instruction) -> bool:
    if each.op is ops.SIZE:
        return bool(each.params[0].scope.is_known(each.params[0].formula))
    if each.op is ops.CONSTANT:
        return bool(each.example >= 0)
    return each.op in _KEEPING_SIGN and all(map(_is_natural, each.args))


def require(test: Instruction, scope: Scope) -> None:
    """Make it a condition of the code that a static test comes out as for the example."""
    scope.exclude_empty(spelt(test))
    sizes = [size for arg in test.args if (size := _size(arg)) is not None]
    if test.op in _COMPARISONS and len(sizes) == 2:
        _COMPARISONS[test.op](*sizes)
    elif test.op is ops.ASTYPE and sizes:
        differ(sizes[0], 0)
    elif test.op is ops.LOGICAL_NOT and test.args[0].example.dtype == bool:
        require(test.args[0], scope)
    else:
        scope.assume(spelt(test) if test.example else f"not {_within(test)}")


def is_early(test: Instruction) -> bool:
    """Whether a static test only compares sizes with one another, or with small numbers."""
    for each in ancestors([test]):
        size = _size(each)
        if isinstance(size, Dim):
            formula = size.formula
            if abs(formula.offset) > SMALL or any(type(a) is Quotient for a in formula.atoms):
                return False
        elif each.example.dtype != bool and (size is None or abs(size) > SMALL):
            return False
    return True


def spelt(each: Instruction) -> str:
    """As Python that makes the same calls as the user's code."""
    if not each.args:
        return str(each.params[0]) if each.op is ops.SIZE else repr(each.example.item())
    if each.op is ops.COPY:
        return spelt(each.args[0])
    if each.op is ops.ASTYPE:
        kind, (arg,) = {"b": "bool", "f": "float"}.get(each.example.dtype.kind, "int"), each.args
        return f"{kind}({spelt(arg.args[0] if kind == 'int' and arg.op is ops.TRUNC else arg)})"
    template = str(each.op.numpy)
    return template.format(*map(spelt if template.startswith("np.") else _within, each.args))


def _within(each: Instruction) -> str:
    text = spelt(each)
    return text if text.replace(".", "").isalnum() else f"({text})"
