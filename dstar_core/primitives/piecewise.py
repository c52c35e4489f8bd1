"""Functions with kinks or steps, selections and tests.

Alone, `abs` has the slope 0 at 0, and a tie goes to the first argument. `passes.ties` makes the
kinks of one program agree.
"""

import numpy as np

from dstar_core.ir.primitive import Array, Elementwise, Step
from dstar_core.primitives.table import define, infix, is_zero


def _at_integer(x: Array) -> Array:
    return np.equal(x, np.rint(x))


def _rounding(name: str, kink: object = _at_integer) -> Elementwise:
    return define(name, f"float(np.{name}({{}}))", None, kink=kink, jumps=True)


def _selected(step: Step, position: int, t: Array) -> Array:
    """Not a product with a mask, which would let a NaN on the other side through."""
    condition = step.args[0][..., None]
    return np.where(condition, t, 0.0) if position == 1 else np.where(condition, 0.0, t)


def _divides(a: Array, b: Array) -> Array:
    return is_zero(np.remainder(a, b))


ABSOLUTE = define(
    "absolute",
    "abs({})",
    lambda y, x: np.sign(x),
    kink=is_zero,
    numpy="np.abs({})",
    parity=1,
)
ABSOLUTE_RIGHT = define(  # at 0, as on the positive side
    "absolute_right",
    "abs({})",
    lambda y, x: WHERE(np.less(x, 0.0), -1.0, 1.0),
    value=np.abs,
    kink=is_zero,
    numpy="np.abs({})",
)
SIGN = define(
    "sign",
    "1.0 if {0} > 0.0 else -1.0 if {0} < 0.0 else {0}",
    None,
    kink=is_zero,
    parity=-1,
    jumps=True,
    is_exact=True,
)
FLOOR, CEIL, TRUNC = map(_rounding, ("floor", "ceil", "trunc"))
RINT = _rounding("rint", lambda x: _at_integer(x + 0.5))
REMAINDER = infix(
    "remainder",
    "{} % {}",
    lambda y, a, b: 1.0,
    lambda y, a, b: -np.rint((a - y) / b),
    kink=_divides,
    total="{0} % {1} if {1} else math.nan",
    safe=0.5,
    jumps=True,
)
FMOD = define(
    "fmod",
    "float(np.fmod({}, {}))",  # Numba lacks math.fmod
    lambda y, a, b: 1.0,
    lambda y, a, b: -np.rint((a - y) / b),
    kink=_divides,
    total="float(np.fmod({0}, {1})) if {1} and abs({0}) < math.inf else math.nan",
    safe=0.5,
    jumps=True,
)
FLOOR_DIVIDE = infix(
    "floor_divide",
    "{} // {}",
    None,
    None,
    kink=_divides,
    total="{0} // {1} if {1} else {0} * math.copysign(math.inf, {1})",
    safe=0.5,
    jumps=True,
)
MAXIMUM = define(
    "maximum",
    "{0} if {0} >= {1} or {0} != {0} else {1}",
    lambda y, a, b: 1.0 * np.greater_equal(a, b),
    lambda y, a, b: 1.0 * np.less(a, b),
    kink=np.equal,
)
MINIMUM = define(
    "minimum",
    "{0} if {0} <= {1} or {0} != {0} else {1}",
    lambda y, a, b: 1.0 * np.less_equal(a, b),
    lambda y, a, b: 1.0 * np.greater(a, b),
    kink=np.equal,
)
WHERE: Elementwise = define(
    "where",
    "{1} if {0} else {2}",
    None,
    lambda y, c, a, b: WHERE(c, 1.0, 0.0),
    lambda y, c, a, b: WHERE(c, 0.0, 1.0),
    rule=_selected,
    conditions=1,
)


def _comparison(name: str, sign: str) -> Elementwise:
    return infix(name, f"{{}} {sign} {{}}", None, None, kink=np.equal, is_test=True)


def _classification(name: str) -> Elementwise:
    return define(name, f"math.{name}({{}})", None, is_test=True)


def _bitwise(name: str, sign: str) -> Elementwise:
    return define(
        name,
        f"float(int({{}}) {sign} int({{}}))",
        None,
        None,
        numpy=f"(np.int64({{}}) {sign} np.int64({{}})) * 1.0",
    )


LESS, LESS_EQUAL = _comparison("less", "<"), _comparison("less_equal", "<=")
GREATER, GREATER_EQUAL = _comparison("greater", ">"), _comparison("greater_equal", ">=")
EQUAL, NOT_EQUAL = _comparison("equal", "=="), _comparison("not_equal", "!=")
LOGICAL_AND = define("logical_and", "{} and {}", None, None, is_test=True, conditions=2)
LOGICAL_OR = define("logical_or", "{} or {}", None, None, is_test=True, conditions=2)
LOGICAL_XOR = define("logical_xor", "{} != {}", None, None, is_test=True, conditions=2)
LOGICAL_NOT = define("logical_not", "not {}", None, is_test=True, conditions=1)
ISNAN, ISINF, ISFINITE = map(_classification, ("isnan", "isinf", "isfinite"))
SIGNBIT = define(
    "signbit",
    "math.copysign(1.0, {}) < 0.0",
    None,
    kink=is_zero,
    is_test=True,
)

# Of tests, these become logical operations. Elsewhere `~` has no spelling: a float does not tell
# whether it stands for a truth value or an integer.
BITWISE_AND, BITWISE_OR = _bitwise("bitwise_and", "&"), _bitwise("bitwise_or", "|")
BITWISE_XOR = _bitwise("bitwise_xor", "^")
INVERT = define("invert", None, None, numpy=None)


def entrywise(op: Elementwise, x: Array) -> Array:
    """Of an array of scalar expressions."""
    return np.asarray(np.frompyfunc(op, 1, 1)(x), object)


def truth(x: Array) -> Array:
    """Of an array of scalar expressions: each entry as a test."""
    tested = np.frompyfunc(lambda e: e if e.is_test else NOT_EQUAL(e, 0.0), 1, 1)
    return np.asarray(tested(x), object)
