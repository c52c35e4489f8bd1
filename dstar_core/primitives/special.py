"""Special functions. SciPy is used only for those that the user's code takes from SciPy."""

import math
from importlib import import_module
from typing import Any

import numpy as np

from dstar_core.backends import helpers
from dstar_core.errors import UnsupportedError
from dstar_core.primitives.table import Rule, apply, define, within

# B(2k) / 2k, for the asymptotic series of the digamma function.
_BERNOULLI = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12)
_SHIFT = 10


def _from_math(function: Rule) -> Rule:
    vectorised = np.vectorize(function, otypes=[float])
    return lambda x: vectorised(x)[()]


def _from_scipy(name: str) -> Rule:
    return lambda *arguments: getattr(import_module("scipy.special"), name)(*arguments)


def _polygamma(n: Any, x: Any) -> Any:
    """SciPy takes a step for each unit below zero, so that it never ends far from there."""
    return _from_scipy("polygamma")(n, np.where(np.less(x, -1e4), math.nan, x))


def _gaussian(x: Any) -> Any:
    return 2 / math.sqrt(math.pi) * np.exp(-(x * x))


def _logistic(x: Any) -> Any:
    return np.exp(-np.logaddexp(0.0, -x))


def _digamma(x: Any) -> Any:
    """Without SciPy: psi(z) = psi(z + 1) - 1/z, and psi(x) = psi(1 - x) - pi cot(pi x)."""
    reflected = np.less(x, 0.0)
    z = apply("where", reflected, 1.0 - x, x)
    far, series = z + _SHIFT, 0.0
    inverse_square = 1.0 / (far * far)
    for coefficient in reversed(_BERNOULLI):
        series = (series + coefficient) * inverse_square
    steps = sum((1.0 / (z + k) for k in range(1, _SHIFT)), 1.0 / z)
    angle = math.pi * apply("where", reflected, x - np.rint(x), 0.25)
    pole = apply("where", reflected, math.pi / np.tan(angle), 0.0)
    return np.log(far) - 0.5 / far - series - steps - pole


def _of_scipy(name: str, *partials: Rule, **rest: Any) -> None:
    call = f"scipy.special.{name}({', '.join(['{}'] * len(partials))})"
    rest.setdefault("c", None)
    define(name, f"float({call})", *partials, value=_from_scipy(name), numpy=call, **rest)


def _of_math(name: str, own: str, partial: Rule, value: Rule, total: str) -> None:
    """`value` and `total` say the same: where `math` raises, the result is inf or nan."""
    each = f"np.vectorize(lambda v: {total.format('v')}, otypes=[float])({{}})"
    call, vectorised = f"math.{own}({{}})", _from_math(value)
    define(name, call, partial, value=vectorised, numpy=each, c=name + "({})", total=total)


def _lgamma(x: float) -> float:
    return math.lgamma(x) if x > 0.0 or x % 1.0 else math.inf


def _gamma(x: float) -> float:
    return math.inf if x > 171.6243769563027 else math.gamma(x) if x > 0.0 or x % 1.0 else math.nan


def _by_order(y: Any, order: Any, x: Any) -> Any:
    raise UnsupportedError("a Bessel function cannot be differentiated by its order")


def _neighbours(name: str, below: float, above: float) -> Rule:
    """The slope of a Bessel function, from those of the orders on either side."""
    return lambda y, v, x: below * apply(name, v - 1.0, x) + above * apply(name, v + 1.0, x)


# The error function and the logistic
define(
    "erf",
    "math.erf({})",
    lambda y, x: _gaussian(x),
    value=_from_math(math.erf),
    numpy="np.vectorize(math.erf, otypes=[float])({})",
)
define(
    "erfc",
    "math.erfc({})",
    lambda y, x: -_gaussian(x),
    value=_from_math(math.erfc),
    numpy="np.vectorize(math.erfc, otypes=[float])({})",
)
define(
    "expit",
    "math.exp(-np.logaddexp(0.0, -{}))",
    lambda y, x: y * apply("expit", -x),
    value=_logistic,
    numpy="np.exp(-np.logaddexp(0.0, -{}))",
    c="dstar_expit({})",
    helpers={"c": helpers.C_EXPIT},
)

# The gamma function, as SciPy has it
define(
    "gammaln",
    "math.lgamma({})",
    lambda y, x: apply("psi", x),
    value=_from_scipy("gammaln"),
    numpy="scipy.special.gammaln({})",
    total=within("{0} > 0.0 or {0} % 1.0", "lgamma", "math.inf"),
)
define(
    "psi",
    "float(scipy.special.psi({}))",
    lambda y, x: apply("polygamma", 1, x),
    value=_from_scipy("psi"),
    numpy="scipy.special.psi({})",
    c="dstar_polygamma(0.0, {})",
    helpers={"c": helpers.C_POLYGAMMA},
)
define(
    "polygamma",
    "float(scipy.special.polygamma({}, {}))",
    None,
    lambda y, n, x: apply("polygamma", n + 1, x),
    value=_polygamma,
    numpy="scipy.special.polygamma({}, {})",
    c="dstar_polygamma({}, {})",
    helpers={"c": helpers.C_POLYGAMMA},
)

_of_scipy("gamma", lambda y, x: y * apply("psi", x), c="tgamma({})")

# The gamma function, as `math` has it
_OFF_POLES = "{0} > 0.0 or {0} % 1.0"
_of_math(
    "lgamma", "lgamma", lambda y, x: _digamma(x), _lgamma, within(_OFF_POLES, "lgamma", "math.inf")
)
_of_math(
    "tgamma",
    "gamma",
    lambda y, x: y * _digamma(x),
    _gamma,
    "math.inf if {0} > 171.6243769563027 else " + within(_OFF_POLES, "gamma"),
)

# The normal distribution
_ROOT_PI, _ROOT_TAU = math.sqrt(math.pi), math.sqrt(math.tau)
_of_scipy("erfinv", lambda y, x: _ROOT_PI / 2 * np.exp(y * y))
_of_scipy("erfcx", lambda y, x: 2.0 * x * y - 2 / _ROOT_PI)
_of_scipy("ndtri", lambda y, x: _ROOT_TAU * np.exp(0.5 * y * y))
_of_scipy("log_ndtr", lambda y, x: np.exp(-0.5 * x * x - y) / _ROOT_TAU)

# Bessel functions; ive is iv exp(-|x|), and kve is kv exp(x)
_of_scipy("jv", _by_order, _neighbours("jv", 0.5, -0.5))
_of_scipy("yv", _by_order, _neighbours("yv", 0.5, -0.5))
_of_scipy("iv", _by_order, _neighbours("iv", 0.5, 0.5))
_of_scipy("kv", _by_order, _neighbours("kv", -0.5, -0.5))
_of_scipy(
    "ive",
    _by_order,
    lambda y, v, x: _neighbours("ive", 0.5, 0.5)(y, v, x) - np.sign(x) * y,
    kink=lambda v, x: x == 0,
)
_of_scipy("kve", _by_order, lambda y, v, x: _neighbours("kve", -0.5, -0.5)(y, v, x) + y)
