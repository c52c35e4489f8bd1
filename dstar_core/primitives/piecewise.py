"""Functions with kinks or steps, selections and tests."""

from typing import Any

import numpy as np

from dstar_core.backends import helpers
from dstar_core.primitives.table import apply, define, infix, is_zero


def _at_integer(x: Any) -> Any:
    return x == np.rint(x)


# Piecewise functions. The slope of `abs` at 0 is 0; a tie goes to the first argument.
define("absolute", "abs({})", lambda y, x: np.sign(x), kink=is_zero, c="fabs({})")
define(
    "sign",
    "1.0 if {0} > 0.0 else -1.0 if {0} < 0.0 else {0}",
    None,
    kink=is_zero,
    c="{0} > 0.0 ? 1.0 : {0} < 0.0 ? -1.0 : {0}",
)
for _name in ("floor", "ceil", "trunc"):
    define(_name, f"float(np.{_name}({{}}))", None, kink=_at_integer, c=_name + "({})")
define("rint", "float(np.rint({}))", None, kink=lambda x: _at_integer(x + 0.5), c="rint({})")
define(
    "remainder",
    "{} % {}",
    lambda y, a, b: 1.0,
    lambda y, a, b: -np.rint((a - y) / b),
    kink=lambda a, b: np.remainder(a, b) == 0,
    total="{0} % {1} if {1} else math.nan",
    c="dstar_remainder({}, {})",
    helpers={"c": helpers.C_REMAINDER},
)
define(
    "maximum",
    "{0} if {0} >= {1} or {0} != {0} else {1}",
    lambda y, a, b: 1.0 * np.greater_equal(a, b),
    lambda y, a, b: 1.0 * np.less(a, b),
    kink=np.equal,
    c="({0} >= {1}) | ({0} != {0}) ? {0} : {1}",
)
define(
    "minimum",
    "{0} if {0} <= {1} or {0} != {0} else {1}",
    lambda y, a, b: 1.0 * np.less_equal(a, b),
    lambda y, a, b: 1.0 * np.greater(a, b),
    kink=np.equal,
    c="({0} <= {1}) | ({0} != {0}) ? {0} : {1}",
)
define(
    "where",
    "{1} if {0} else {2}",
    None,
    lambda y, c, a, b: apply("where", c, 1.0, 0.0),
    lambda y, c, a, b: apply("where", c, 0.0, 1.0),
    c="{} ? {} : {}",
    conditions=1,
)

# Tests
for _name, _sign in {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}.items():
    infix(_name, f"{{}} {_sign} {{}}", None, None, kink=np.equal, is_test=True)
define("logical_and", "{} and {}", None, None, c="{} & {}", is_test=True, conditions=2)
define("logical_or", "{} or {}", None, None, c="{} | {}", is_test=True, conditions=2)
define("logical_xor", "{} != {}", None, None, is_test=True, conditions=2)
define("logical_not", "not {}", None, c="!{}", is_test=True, conditions=1)
for _name in ("isnan", "isinf", "isfinite"):
    define(_name, f"math.{_name}({{}})", None, c=f"{_name}({{}}) != 0", is_test=True)

# Of tests, these become logical operations. Elsewhere `~` has no spelling: a float does not tell
# whether it stands for a truth value or an integer.
for _name, _sign in {"bitwise_and": "&", "bitwise_or": "|"}.items():
    define(
        _name,
        f"float(int({{}}) {_sign} int({{}}))",
        None,
        None,
        numpy=f"(np.int64({{}}) {_sign} np.int64({{}})) * 1.0",
        c=f"(double)((int64_t){{}} {_sign} (int64_t){{}})",
    )
define("invert", None, None, numpy=None)
