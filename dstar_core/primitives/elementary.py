"""Arithmetic, powers, logarithms, and the circular and hyperbolic functions."""

import math

import numpy as np

from dstar_core.ir.primitive import Array, Elementwise, Operand
from dstar_core.ir.program import Instruction
from dstar_core.primitives.leaves import CONSTANT
from dstar_core.primitives.table import define, infix, is_zero, within

_FINITE = "abs({0}) < math.inf"
_LOG_LARGEST = 709.782712893384


def _is_constant(instruction: Instruction, depth: int = 8) -> bool:
    parts = instruction.args
    if not parts:
        return instruction.op is CONSTANT
    return bool(depth) and all(_is_constant(each, depth - 1) for each in parts)


def _may_be_zero(x: Operand) -> bool:
    """A traced example counts only where it is a constant: the code must hold at every point."""
    if (instruction := getattr(x, "instruction", None)) is not None:
        return not _is_constant(instruction) or not np.all(instruction.example)
    known = getattr(x, "number", x)
    return known is None or not np.all(known)


def _raised_where_zero(value: Array, *tested: Array) -> Array:
    """One more where all the tested are 0, which keeps 0 * inf out of a partial."""
    if not all(map(_may_be_zero, tested)):
        return value
    return value + math.prod(1.0 * np.equal(x, 0) for x in tested)


# Arithmetic
ADD = infix("add", "{} + {}", lambda y, a, b: 1.0, lambda y, a, b: 1.0)
SUBTRACT = infix("subtract", "{} - {}", lambda y, a, b: 1.0, lambda y, a, b: -1.0)
MULTIPLY = infix("multiply", "{} * {}", lambda y, a, b: b, lambda y, a, b: a)
DIVIDE = infix(
    "divide",
    "{} / {}",
    lambda y, a, b: 1.0 / b,
    lambda y, a, b: -y / b,
    total="{0} / {1} if {1} else {0} * math.copysign(math.inf, {1})",
    safe=0.5,
)
NEGATIVE = infix("negative", "-{}", lambda y, x: -1.0)
FROZEN = infix("frozen", "{}", None, value=lambda x: x)  # its argument, without a slope

# Powers and logarithms
POWER = define(
    "power",
    "math.pow({}, {})",
    lambda y, x, p: p * x ** _raised_where_zero(p - 1.0, p, x),  # x**0 is flat, even at 0
    lambda y, x, p: y * np.log(_raised_where_zero(x, x)),  # and so is 0**p
    kink=lambda x, p: (x == 0) & (p < 2),
    total="dstar_power({}, {})",
    harmless=(0, lambda x: 0.5),
)
SQRT = define(
    "sqrt",
    "math.sqrt({})",
    lambda y, x: 0.5 / y,
    kink=is_zero,
    total=within("{0} >= 0.0", "sqrt"),
    safe=0.5,
)
CBRT = define(
    "cbrt",
    "float(np.cbrt({}))",
    lambda y, x: 1.0 / (3.0 * y * y),
    kink=is_zero,
    safe=0.5,
)
HYPOT = define(
    "hypot",
    "math.hypot({}, {})",
    lambda y, a, b: a / y,
    lambda y, a, b: b / y,
    kink=lambda a, b: (a == 0) & (b == 0),
    safe=0.5,
)
EXP = define(
    "exp",
    "math.exp({})",
    lambda y, x: y,
    total=within(f"{{0}} <= {_LOG_LARGEST}", "exp", "{0} * math.inf"),
    safe=0.5,
)
EXPM1 = define(
    "expm1",
    "math.expm1({})",
    lambda y, x: np.exp(x),
    total=within(f"{{0}} <= {_LOG_LARGEST}", "expm1", "{0} * math.inf"),
    safe=0.5,
)
LOG = define(
    "log",
    "math.log({})",
    lambda y, x: 1.0 / x,
    total=within("{0} > 0.0", "log", "math.nan if {0} else -math.inf"),
    safe=0.5,
)
LOG1P = define(
    "log1p",
    "math.log1p({})",
    lambda y, x: 1.0 / (1.0 + x),
    total=within("{0} > -1.0", "log1p", "-math.inf if {0} == -1.0 else math.nan"),
    safe=0.5,
)
LOG2 = define(
    "log2",
    "math.log2({})",
    lambda y, x: 1 / math.log(2) / x,
    total=within("{0} > 0.0", "log2", "math.nan if {0} else -math.inf"),
    safe=0.5,
)
LOG10 = define(
    "log10",
    "math.log10({})",
    lambda y, x: 1 / math.log(10) / x,
    total=within("{0} > 0.0", "log10", "math.nan if {0} else -math.inf"),
    safe=0.5,
)
EXPIT: Elementwise = define(
    "expit",
    "1.0 / (1.0 + math.exp(-{0})) if {0} > -709.0 else math.exp({0})",
    lambda y, x: y * EXPIT(-x),
    value=lambda x: np.exp(np.minimum(x, 0)) / (1 + np.exp(-np.abs(x))),
    numpy="1.0 / (1.0 + np.exp(np.minimum(-{}, 709.0)))",
)
LOGADDEXP = define(
    "logaddexp",
    "float(np.logaddexp({}, {}))",
    lambda y, a, b: EXPIT(a - b),
    lambda y, a, b: EXPIT(b - a),
)

# Circular and hyperbolic functions
SIN = define("sin", "math.sin({})", lambda y, x: np.cos(x), total=within(_FINITE, "sin"), parity=-1)
COS = define("cos", "math.cos({})", lambda y, x: -np.sin(x), total=within(_FINITE, "cos"), parity=1)
TAN = define(
    "tan", "math.tan({})", lambda y, x: 1.0 + y * y, total=within(_FINITE, "tan"), parity=-1
)
ARCSIN = define(
    "arcsin",
    "math.asin({})",
    lambda y, x: 1.0 / np.sqrt((1.0 - x) * (1.0 + x)),
    total=within("abs({0}) <= 1.0", "asin"),
    safe=0.5,
    parity=-1,
)
ARCCOS = define(
    "arccos",
    "math.acos({})",
    lambda y, x: -1.0 / np.sqrt((1.0 - x) * (1.0 + x)),
    total=within("abs({0}) <= 1.0", "acos"),
    safe=0.5,
)
ARCTAN = define("arctan", "math.atan({})", lambda y, x: 1.0 / (1.0 + x * x), parity=-1)
ARCTAN2 = define(
    "arctan2",
    "math.atan2({}, {})",
    lambda y, s, c: c / (s * s + c * c),
    lambda y, s, c: -s / (s * s + c * c),
    kink=lambda s, c: (s == 0) & (c <= 0),
    safe=0.5,
)
SINH = define(
    "sinh",
    "math.sinh({})",
    lambda y, x: np.cosh(x),
    total=within("abs({0}) < 710.4758600739439", "sinh", "{0} * math.inf"),
    safe=0.5,
    parity=-1,
)
COSH = define(
    "cosh",
    "math.cosh({})",
    lambda y, x: np.sinh(x),
    total=within("abs({0}) < 710.4758600739439", "cosh", "abs({0}) * math.inf"),
    safe=0.5,
    parity=1,
)
TANH = define("tanh", "math.tanh({})", lambda y, x: 1.0 - y * y, parity=-1)
ARCSINH = define("arcsinh", "math.asinh({})", lambda y, x: 1.0 / np.hypot(x, 1.0), parity=-1)
ARCCOSH = define(
    "arccosh",
    "math.acosh({})",
    lambda y, x: 1.0 / np.sqrt((x - 1.0) * (x + 1.0)),
    total=within("{0} >= 1.0", "acosh"),
    safe=2.0,
)
ARCTANH = define(
    "arctanh",
    "math.atanh({})",
    lambda y, x: 1.0 / ((1.0 - x) * (1.0 + x)),
    total=within("abs({0}) < 1.0", "atanh", "{0} * math.inf if abs({0}) == 1.0 else math.nan"),
    safe=0.5,
    parity=-1,
)
