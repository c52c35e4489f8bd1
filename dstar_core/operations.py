"""The table of elementwise operations: value, partial derivatives and spelling.

Partials take the result `y` and then the arguments. They are ordinary NumPy, so the same rule
serves arrays, traced arrays and scalar expressions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

Rule = Callable[..., Any]


@dataclass(frozen=True)
class Operation:
    name: str
    value: Rule
    partials: tuple[Rule | None, ...]  # None where the result is piecewise constant
    python: str | None  # None where the `python` target cannot spell it
    kink: Rule | None  # where the partials are only a convention


OPERATIONS: dict[str, Operation] = {}


def apply(name: str, *arguments: Any) -> Any:
    """Apply an operation by name, to numbers or to anything that records operations."""
    for argument in arguments:
        if hasattr(argument, "__dstar_apply__"):
            return argument.__dstar_apply__(name, *arguments)
    return OPERATIONS[name].value(*arguments)


def _define(
    name: str,
    python: str | None,
    *partials: Rule | None,
    value: Rule | None = None,
    kink: Rule | None = None,
) -> None:
    OPERATIONS[name] = Operation(name, value or getattr(np, name), partials, python, kink)


def _from_math(function: Rule) -> Rule:
    vectorised = np.vectorize(function, otypes=[float])
    return lambda x: vectorised(x)[()]


def _from_scipy(name: str) -> Rule:
    return lambda *arguments: getattr(import_module("scipy.special"), name)(*arguments)


def _at_zero(x: Any) -> Any:
    return x == 0


def _at_integer(x: Any) -> Any:
    return x == np.rint(x)


def _raised_where_zero(value: Any, *tested: Any) -> Any:
    """One more where all the tested are 0, which keeps 0 * inf out of a partial.

    Where no entry is known to need it, no operation is added.
    """
    known = (getattr(x, "example", getattr(x, "number", x)) for x in tested)
    if not np.any(math.prod(np.equal(x, 0) for x in known)):
        return value
    return value + math.prod(1.0 * (getattr(x, "number", x) == 0) for x in tested)


def _gaussian(x: Any) -> Any:
    return 2 / math.sqrt(math.pi) * np.exp(-(x * x))


def _logistic(x: Any) -> Any:
    return np.exp(-np.logaddexp(0.0, -x))


# Arithmetic
_define("add", "{} + {}", lambda y, a, b: 1.0, lambda y, a, b: 1.0)
_define("subtract", "{} - {}", lambda y, a, b: 1.0, lambda y, a, b: -1.0)
_define("multiply", "{} * {}", lambda y, a, b: b, lambda y, a, b: a)
_define("divide", "{} / {}", lambda y, a, b: 1.0 / b, lambda y, a, b: -y / b)
_define("negative", "-{}", lambda y, x: -1.0)

# Powers and logarithms
_define(
    "power",
    "math.pow({}, {})",
    lambda y, x, p: p * x ** _raised_where_zero(p - 1.0, x, p),  # x**0 is flat, even at 0
    lambda y, x, p: y * np.log(_raised_where_zero(x, x)),  # and so is 0**p
    kink=lambda x, p: (x == 0) & (p < 2),
)
_define("sqrt", "math.sqrt({})", lambda y, x: 0.5 / y, kink=_at_zero)
_define("cbrt", "math.cbrt({})", lambda y, x: 1.0 / (3.0 * y * y), kink=_at_zero)
_define(
    "hypot",
    "math.hypot({}, {})",
    lambda y, a, b: a / y,
    lambda y, a, b: b / y,
    kink=lambda a, b: (a == 0) & (b == 0),
)
_define("exp", "math.exp({})", lambda y, x: y)
_define("expm1", "math.expm1({})", lambda y, x: np.exp(x))
_define("log", "math.log({})", lambda y, x: 1.0 / x)
_define("log1p", "math.log1p({})", lambda y, x: 1.0 / (1.0 + x))
_define(
    "logaddexp",
    "float(np.logaddexp({}, {}))",
    lambda y, a, b: np.exp(a - y),
    lambda y, a, b: np.exp(b - y),
)

# Circular and hyperbolic functions
_define("sin", "math.sin({})", lambda y, x: np.cos(x))
_define("cos", "math.cos({})", lambda y, x: -np.sin(x))
_define("tan", "math.tan({})", lambda y, x: 1.0 + y * y)
_define("arcsin", "math.asin({})", lambda y, x: 1.0 / np.sqrt((1.0 - x) * (1.0 + x)))
_define("arccos", "math.acos({})", lambda y, x: -1.0 / np.sqrt((1.0 - x) * (1.0 + x)))
_define("arctan", "math.atan({})", lambda y, x: 1.0 / (1.0 + x * x))
_define(
    "arctan2",
    "math.atan2({}, {})",
    lambda y, s, c: c / (s * s + c * c),
    lambda y, s, c: -s / (s * s + c * c),
    kink=lambda s, c: (s == 0) & (c <= 0),
)
_define("sinh", "math.sinh({})", lambda y, x: np.cosh(x))
_define("cosh", "math.cosh({})", lambda y, x: np.sinh(x))
_define("tanh", "math.tanh({})", lambda y, x: 1.0 - y * y)
_define("arcsinh", "math.asinh({})", lambda y, x: 1.0 / np.hypot(x, 1.0))
_define("arccosh", "math.acosh({})", lambda y, x: 1.0 / np.sqrt((x - 1.0) * (x + 1.0)))
_define("arctanh", "math.atanh({})", lambda y, x: 1.0 / ((1.0 - x) * (1.0 + x)))

# Special functions
_define("erf", "math.erf({})", lambda y, x: _gaussian(x), value=_from_math(math.erf))
_define("erfc", "math.erfc({})", lambda y, x: -_gaussian(x), value=_from_math(math.erfc))
_define(
    "expit",
    "math.exp(-np.logaddexp(0.0, -({})))",
    lambda y, x: y * apply("expit", -x),
    value=_logistic,
)
_define("gammaln", "math.lgamma({})", lambda y, x: apply("psi", x), value=_from_scipy("gammaln"))
_define("psi", None, lambda y, x: apply("polygamma", 1, x), value=_from_scipy("psi"))
_define(
    "polygamma",
    None,
    None,
    lambda y, n, x: apply("polygamma", n + 1, x),
    value=_from_scipy("polygamma"),
)

# Piecewise functions. The slope of `abs` at 0 is 0; a tie goes to the first argument.
_define("absolute", "abs({})", lambda y, x: np.sign(x), kink=_at_zero)
_define("sign", "float(np.sign({}))", None, kink=_at_zero)
_define("floor", "float(math.floor({}))", None, kink=_at_integer)
_define("ceil", "float(math.ceil({}))", None, kink=_at_integer)
_define("trunc", "float(math.trunc({}))", None, kink=_at_integer)
_define("rint", "float(round({}))", None, kink=lambda x: _at_integer(x + 0.5))
_define(
    "remainder",
    "({} % {})",
    lambda y, a, b: 1.0,
    lambda y, a, b: -np.rint((a - y) / b),
    kink=lambda a, b: np.remainder(a, b) == 0,
)
_define(
    "maximum", None, lambda y, a, b: 1.0 * (a >= b), lambda y, a, b: 1.0 * (a < b), kink=np.equal
)
_define(
    "minimum", None, lambda y, a, b: 1.0 * (a <= b), lambda y, a, b: 1.0 * (a > b), kink=np.equal
)
_define(
    "where",
    None,
    None,
    lambda y, c, a, b: np.where(c, 1.0, 0.0),
    lambda y, c, a, b: np.where(c, 0.0, 1.0),
)

# Tests
for _name in ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"):
    _define(_name, None, None, None, kink=np.equal)
for _name in ("logical_and", "logical_or", "logical_xor", "bitwise_and", "bitwise_or"):
    _define(_name, None, None, None)
for _name in ("logical_not", "invert", "isnan", "isinf", "isfinite"):
    _define(_name, None, None)


# Functions that are short formulas in the operations above.
FORMULAS: dict[str, Rule] = {
    "positive": lambda x: x * 1,
    "conjugate": lambda x: x * 1,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1.0 / x,
    "fabs": np.absolute,
    "float_power": np.power,
    "exp2": lambda x: np.power(2.0, x),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "degrees": lambda x: x * (180 / math.pi),
    "floor_divide": lambda a, b: np.rint((a - np.remainder(a, b)) / b),
    "fmod": lambda a, b: a - b * np.trunc(a / b),
    "copysign": lambda a, b: np.absolute(a) * np.where(b < 0, -1.0, 1.0),
    "heaviside": lambda x, at_zero: np.where(x == 0, at_zero, 1.0 * (x > 0)),
    "logit": lambda p: np.log(p) - np.log1p(-p),
    "log_expit": lambda x: -np.logaddexp(0.0, -x),
    "ndtr": lambda x: 0.5 * apply("erfc", -x / math.sqrt(2)),
    "xlogy": lambda a, b: a * np.log(np.where((a == 0) & (b <= 0), 1.0, b)),
    "betaln": lambda a, b: apply("gammaln", a) + apply("gammaln", b) - apply("gammaln", a + b),
}
