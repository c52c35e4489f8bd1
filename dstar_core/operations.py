"""The table of elementwise operations: value, partial derivatives and spelling.

Partials take the result `y` and then the arguments. They are ordinary NumPy, so the same rule
serves arrays, traced arrays and scalar expressions.

Spellings are format strings over the arguments; the printer adds any parentheses. Unless an entry
says otherwise, NumPy's is `np.name(...)`, and C's is Python's without `math.`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from dstar_core.emit import helpers

Rule = Callable[..., Any]


@dataclass(frozen=True)
class Operation:
    name: str
    value: Rule
    partials: tuple[Rule | None, ...]  # None where the result is piecewise constant
    python: str | None  # each spelling is None where its target has none
    kink: Rule | None  # where the partials are only a convention
    numpy: str | None = None
    c: str | None = None
    total: str | None = None  # Python that gives inf or nan where `python` raises
    is_test: bool = False  # worth 1.0 or 0.0, and spelled as a truth value
    conditions: int = 0  # so many leading arguments are read as truth values
    helpers: dict[str, str] = field(default_factory=dict)  # source, by the name of a spelling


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
    **rest: Any,
) -> None:
    slots = ", ".join(["{}"] * len(partials))
    rest.setdefault("numpy", f"np.{name}({slots})")
    rest.setdefault("c", python and python.replace("math.", ""))
    value = value or getattr(np, name)
    OPERATIONS[name] = Operation(name, value, partials, python, kink, **rest)


def _infix(name: str, spelling: str, *partials: Rule | None, **rest: Any) -> None:
    _define(name, spelling, *partials, numpy=spelling, **rest)


def _within(domain: str, call: str, otherwise: str = "math.nan") -> str:
    return f"math.{call}({{0}}) if {domain} else {otherwise}"


_FINITE = "abs({0}) < math.inf"
_LOG_LARGEST = 709.782712893384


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
_infix("add", "{} + {}", lambda y, a, b: 1.0, lambda y, a, b: 1.0)
_infix("subtract", "{} - {}", lambda y, a, b: 1.0, lambda y, a, b: -1.0)
_infix("multiply", "{} * {}", lambda y, a, b: b, lambda y, a, b: a)
_infix(
    "divide",
    "{} / {}",
    lambda y, a, b: 1.0 / b,
    lambda y, a, b: -y / b,
    total="{0} / {1} if {1} else {0} * math.copysign(math.inf, {1})",
)
_infix("negative", "-{}", lambda y, x: -1.0)
_infix("frozen", "{}", None, value=lambda x: x)  # its argument, without a slope

# Powers and logarithms
_define(
    "power",
    "math.pow({}, {})",
    lambda y, x, p: p * x ** _raised_where_zero(p - 1.0, x, p),  # x**0 is flat, even at 0
    lambda y, x, p: y * np.log(_raised_where_zero(x, x)),  # and so is 0**p
    kink=lambda x, p: (x == 0) & (p < 2),
    total="dstar_power({}, {})",
    helpers={"total": helpers.PYTHON_POWER},
)
_define(
    "sqrt",
    "math.sqrt({})",
    lambda y, x: 0.5 / y,
    kink=_at_zero,
    total=_within("{0} >= 0.0", "sqrt"),
)
_define("cbrt", "float(np.cbrt({}))", lambda y, x: 1.0 / (3.0 * y * y), kink=_at_zero, c="cbrt({})")
_define(
    "hypot",
    "math.hypot({}, {})",
    lambda y, a, b: a / y,
    lambda y, a, b: b / y,
    kink=lambda a, b: (a == 0) & (b == 0),
)
_define(
    "exp",
    "math.exp({})",
    lambda y, x: y,
    total=_within(f"{{0}} <= {_LOG_LARGEST}", "exp", "{0} * math.inf"),
)
_define(
    "expm1",
    "math.expm1({})",
    lambda y, x: np.exp(x),
    total=_within(f"{{0}} <= {_LOG_LARGEST}", "expm1", "{0} * math.inf"),
)
_define(
    "log",
    "math.log({})",
    lambda y, x: 1.0 / x,
    total=_within("{0} > 0.0", "log", "math.nan if {0} else -math.inf"),
)
_define(
    "log1p",
    "math.log1p({})",
    lambda y, x: 1.0 / (1.0 + x),
    total=_within("{0} > -1.0", "log1p", "-math.inf if {0} == -1.0 else math.nan"),
)
_define(
    "logaddexp",
    "float(np.logaddexp({}, {}))",
    lambda y, a, b: np.exp(a - y),
    lambda y, a, b: np.exp(b - y),
    c="dstar_logaddexp({}, {})",
    helpers={"c": helpers.C_LOGADDEXP},
)

# Circular and hyperbolic functions
_define("sin", "math.sin({})", lambda y, x: np.cos(x), total=_within(_FINITE, "sin"))
_define("cos", "math.cos({})", lambda y, x: -np.sin(x), total=_within(_FINITE, "cos"))
_define("tan", "math.tan({})", lambda y, x: 1.0 + y * y, total=_within(_FINITE, "tan"))
_define(
    "arcsin",
    "math.asin({})",
    lambda y, x: 1.0 / np.sqrt((1.0 - x) * (1.0 + x)),
    total=_within("abs({0}) <= 1.0", "asin"),
)
_define(
    "arccos",
    "math.acos({})",
    lambda y, x: -1.0 / np.sqrt((1.0 - x) * (1.0 + x)),
    total=_within("abs({0}) <= 1.0", "acos"),
)
_define("arctan", "math.atan({})", lambda y, x: 1.0 / (1.0 + x * x))
_define(
    "arctan2",
    "math.atan2({}, {})",
    lambda y, s, c: c / (s * s + c * c),
    lambda y, s, c: -s / (s * s + c * c),
    kink=lambda s, c: (s == 0) & (c <= 0),
)
_define(
    "sinh",
    "math.sinh({})",
    lambda y, x: np.cosh(x),
    total=_within("abs({0}) < 710.4758600739439", "sinh", "{0} * math.inf"),
)
_define(
    "cosh",
    "math.cosh({})",
    lambda y, x: np.sinh(x),
    total=_within("abs({0}) < 710.4758600739439", "cosh", "abs({0}) * math.inf"),
)
_define("tanh", "math.tanh({})", lambda y, x: 1.0 - y * y)
_define("arcsinh", "math.asinh({})", lambda y, x: 1.0 / np.hypot(x, 1.0))
_define(
    "arccosh",
    "math.acosh({})",
    lambda y, x: 1.0 / np.sqrt((x - 1.0) * (x + 1.0)),
    total=_within("{0} >= 1.0", "acosh"),
)
_define(
    "arctanh",
    "math.atanh({})",
    lambda y, x: 1.0 / ((1.0 - x) * (1.0 + x)),
    total=_within("abs({0}) < 1.0", "atanh", "{0} * math.inf if abs({0}) == 1.0 else math.nan"),
)

# Special functions
_define(
    "erf",
    "math.erf({})",
    lambda y, x: _gaussian(x),
    value=_from_math(math.erf),
    numpy="np.vectorize(math.erf, otypes=[float])({})",
)
_define(
    "erfc",
    "math.erfc({})",
    lambda y, x: -_gaussian(x),
    value=_from_math(math.erfc),
    numpy="np.vectorize(math.erfc, otypes=[float])({})",
)
_define(
    "expit",
    "math.exp(-np.logaddexp(0.0, -{}))",
    lambda y, x: y * apply("expit", -x),
    value=_logistic,
    numpy="np.exp(-np.logaddexp(0.0, -{}))",
    c="dstar_expit({})",
    helpers={"c": helpers.C_EXPIT},
)
_define(
    "gammaln",
    "math.lgamma({})",
    lambda y, x: apply("psi", x),
    value=_from_scipy("gammaln"),
    numpy="scipy.special.gammaln({})",
    total=_within("{0} > 0.0 or {0} % 1.0", "lgamma", "math.inf"),
)
_define(
    "psi",
    "float(scipy.special.psi({}))",
    lambda y, x: apply("polygamma", 1, x),
    value=_from_scipy("psi"),
    numpy="scipy.special.psi({})",
    c=None,
)
_define(
    "polygamma",
    "float(scipy.special.polygamma({}, {}))",
    None,
    lambda y, n, x: apply("polygamma", n + 1, x),
    value=_from_scipy("polygamma"),
    numpy="scipy.special.polygamma({}, {})",
    c=None,
)

# Piecewise functions. The slope of `abs` at 0 is 0; a tie goes to the first argument.
_define("absolute", "abs({})", lambda y, x: np.sign(x), kink=_at_zero, c="fabs({})")
_define(
    "sign",
    "1.0 if {0} > 0.0 else -1.0 if {0} < 0.0 else {0}",
    None,
    kink=_at_zero,
    c="{0} > 0.0 ? 1.0 : {0} < 0.0 ? -1.0 : {0}",
)
for _name in ("floor", "ceil", "trunc"):
    _define(_name, f"float(np.{_name}({{}}))", None, kink=_at_integer, c=_name + "({})")
_define("rint", "float(np.rint({}))", None, kink=lambda x: _at_integer(x + 0.5), c="rint({})")
_define(
    "remainder",
    "{} % {}",
    lambda y, a, b: 1.0,
    lambda y, a, b: -np.rint((a - y) / b),
    kink=lambda a, b: np.remainder(a, b) == 0,
    total="{0} % {1} if {1} else math.nan",
    c="dstar_remainder({}, {})",
    helpers={"c": helpers.C_REMAINDER},
)
_define(
    "maximum",
    "{0} if {0} >= {1} or {0} != {0} else {1}",
    lambda y, a, b: 1.0 * (a >= b),
    lambda y, a, b: 1.0 * (a < b),
    kink=np.equal,
    c="({0} >= {1}) | ({0} != {0}) ? {0} : {1}",
)
_define(
    "minimum",
    "{0} if {0} <= {1} or {0} != {0} else {1}",
    lambda y, a, b: 1.0 * (a <= b),
    lambda y, a, b: 1.0 * (a > b),
    kink=np.equal,
    c="({0} <= {1}) | ({0} != {0}) ? {0} : {1}",
)
_define(
    "where",
    "{1} if {0} else {2}",
    None,
    lambda y, c, a, b: np.where(c, 1.0, 0.0),
    lambda y, c, a, b: np.where(c, 0.0, 1.0),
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
    _infix(_name, f"{{}} {_sign} {{}}", None, None, kink=np.equal, is_test=True)
_define("logical_and", "{} and {}", None, None, c="{} & {}", is_test=True, conditions=2)
_define("logical_or", "{} or {}", None, None, c="{} | {}", is_test=True, conditions=2)
_define("logical_xor", "{} != {}", None, None, is_test=True, conditions=2)
_define("logical_not", "not {}", None, c="!{}", is_test=True, conditions=1)
for _name in ("isnan", "isinf", "isfinite"):
    _define(_name, f"math.{_name}({{}})", None, c=f"{_name}({{}}) != 0", is_test=True)

# Of tests, these become logical operations. Elsewhere `~` has no spelling: a float does not tell
# whether it stands for a truth value or an integer.
for _name, _sign in {"bitwise_and": "&", "bitwise_or": "|"}.items():
    _define(
        _name,
        f"float(int({{}}) {_sign} int({{}}))",
        None,
        None,
        numpy=f"(np.int64({{}}) {_sign} np.int64({{}})) * 1.0",
        c=f"(double)((int64_t){{}} {_sign} (int64_t){{}})",
    )
_define("invert", None, None, numpy=None)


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
