"""Arithmetic, powers, logarithms, and the circular and hyperbolic functions."""

import math
from typing import Any

import numpy as np

from dstar_core.backends import helpers
from dstar_core.primitives.table import define, infix, is_zero, within

_FINITE = "abs({0}) < math.inf"
_LOG_LARGEST = 709.782712893384


def _is_constant(instruction: Any, depth: int = 8) -> bool:
    if instruction.op == "constant":
        return True
    parts = instruction.args + instruction.indices
    return bool(parts and depth) and all(_is_constant(each, depth - 1) for each in parts)


def _may_be_zero(x: Any) -> bool:
    """A traced example counts only where it is a constant: the code must hold at every point."""
    if hasattr(x, "tracer"):
        return not _is_constant(x.instruction) or not np.all(x.example)
    known = getattr(x, "number", x)
    return known is None or not np.all(known)


def _raised_where_zero(value: Any, *tested: Any) -> Any:
    """One more where all the tested are 0, which keeps 0 * inf out of a partial."""
    if not all(map(_may_be_zero, tested)):
        return value
    return value + math.prod(1.0 * np.equal(x, 0) for x in tested)


# Arithmetic
infix("add", "{} + {}", lambda y, a, b: 1.0, lambda y, a, b: 1.0)
infix("subtract", "{} - {}", lambda y, a, b: 1.0, lambda y, a, b: -1.0)
infix("multiply", "{} * {}", lambda y, a, b: b, lambda y, a, b: a)
infix(
    "divide",
    "{} / {}",
    lambda y, a, b: 1.0 / b,
    lambda y, a, b: -y / b,
    total="{0} / {1} if {1} else {0} * math.copysign(math.inf, {1})",
)
infix("negative", "-{}", lambda y, x: -1.0)
infix("frozen", "{}", None, value=lambda x: x)  # its argument, without a slope

# Powers and logarithms
define(
    "power",
    "math.pow({}, {})",
    lambda y, x, p: p * x ** _raised_where_zero(p - 1.0, p, x),  # x**0 is flat, even at 0
    lambda y, x, p: y * np.log(_raised_where_zero(x, x)),  # and so is 0**p
    kink=lambda x, p: (x == 0) & (p < 2),
    total="dstar_power({}, {})",
    helpers={"total": helpers.PYTHON_POWER},
)
define(
    "sqrt",
    "math.sqrt({})",
    lambda y, x: 0.5 / y,
    kink=is_zero,
    total=within("{0} >= 0.0", "sqrt"),
)
define("cbrt", "float(np.cbrt({}))", lambda y, x: 1.0 / (3.0 * y * y), kink=is_zero, c="cbrt({})")
define(
    "hypot",
    "math.hypot({}, {})",
    lambda y, a, b: a / y,
    lambda y, a, b: b / y,
    kink=lambda a, b: (a == 0) & (b == 0),
)
define(
    "exp",
    "math.exp({})",
    lambda y, x: y,
    total=within(f"{{0}} <= {_LOG_LARGEST}", "exp", "{0} * math.inf"),
)
define(
    "expm1",
    "math.expm1({})",
    lambda y, x: np.exp(x),
    total=within(f"{{0}} <= {_LOG_LARGEST}", "expm1", "{0} * math.inf"),
)
define(
    "log",
    "math.log({})",
    lambda y, x: 1.0 / x,
    total=within("{0} > 0.0", "log", "math.nan if {0} else -math.inf"),
)
define(
    "log1p",
    "math.log1p({})",
    lambda y, x: 1.0 / (1.0 + x),
    total=within("{0} > -1.0", "log1p", "-math.inf if {0} == -1.0 else math.nan"),
)
define(
    "logaddexp",
    "float(np.logaddexp({}, {}))",
    lambda y, a, b: np.exp(a - y),
    lambda y, a, b: np.exp(b - y),
    c="dstar_logaddexp({}, {})",
    helpers={"c": helpers.C_LOGADDEXP},
)

# Circular and hyperbolic functions
define("sin", "math.sin({})", lambda y, x: np.cos(x), total=within(_FINITE, "sin"))
define("cos", "math.cos({})", lambda y, x: -np.sin(x), total=within(_FINITE, "cos"))
define("tan", "math.tan({})", lambda y, x: 1.0 + y * y, total=within(_FINITE, "tan"))
define(
    "arcsin",
    "math.asin({})",
    lambda y, x: 1.0 / np.sqrt((1.0 - x) * (1.0 + x)),
    total=within("abs({0}) <= 1.0", "asin"),
)
define(
    "arccos",
    "math.acos({})",
    lambda y, x: -1.0 / np.sqrt((1.0 - x) * (1.0 + x)),
    total=within("abs({0}) <= 1.0", "acos"),
)
define("arctan", "math.atan({})", lambda y, x: 1.0 / (1.0 + x * x))
define(
    "arctan2",
    "math.atan2({}, {})",
    lambda y, s, c: c / (s * s + c * c),
    lambda y, s, c: -s / (s * s + c * c),
    kink=lambda s, c: (s == 0) & (c <= 0),
)
define(
    "sinh",
    "math.sinh({})",
    lambda y, x: np.cosh(x),
    total=within("abs({0}) < 710.4758600739439", "sinh", "{0} * math.inf"),
)
define(
    "cosh",
    "math.cosh({})",
    lambda y, x: np.sinh(x),
    total=within("abs({0}) < 710.4758600739439", "cosh", "abs({0}) * math.inf"),
)
define("tanh", "math.tanh({})", lambda y, x: 1.0 - y * y)
define("arcsinh", "math.asinh({})", lambda y, x: 1.0 / np.hypot(x, 1.0))
define(
    "arccosh",
    "math.acosh({})",
    lambda y, x: 1.0 / np.sqrt((x - 1.0) * (x + 1.0)),
    total=within("{0} >= 1.0", "acosh"),
)
define(
    "arctanh",
    "math.atanh({})",
    lambda y, x: 1.0 / ((1.0 - x) * (1.0 + x)),
    total=within("abs({0}) < 1.0", "atanh", "{0} * math.inf if abs({0}) == 1.0 else math.nan"),
)
