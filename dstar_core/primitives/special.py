"""Special functions. SciPy is used only for those that the user's code takes from SciPy."""

import math
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array, Elementwise
from dstar_core.primitives.piecewise import WHERE
from dstar_core.primitives.table import Partial, define, within

Function = Callable[..., Array]
# B(2k) / 2k, for the asymptotic series of the digamma function.
_BERNOULLI = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12)
_SHIFT = 10


def _from_math(function: Callable[[float], float]) -> Function:
    vectorised = np.vectorize(function, otypes=[float])
    return lambda x: vectorised(x)[()]


def _from_scipy(name: str) -> Function:
    return lambda *arguments: getattr(import_module("scipy.special"), name)(*arguments)


def _polygamma(n: Array, x: Array) -> Array:
    """SciPy takes a step for each unit below zero, so that it never ends far from there."""
    return _from_scipy("polygamma")(n, np.where(np.less(x, -1e4), math.nan, x))


def _gaussian(x: Array) -> Array:
    return 2 / math.sqrt(math.pi) * np.exp(-(x * x))  # type: ignore[no-any-return]


def _digamma(x: Array) -> Array:
    """Without SciPy: psi(z) = psi(z + 1) - 1/z, and psi(x) = psi(1 - x) - pi cot(pi x)."""
    reflected = np.less(x, 0.0)
    z = WHERE(reflected, 1.0 - x, x)
    far, series = z + _SHIFT, 0.0
    inverse_square = 1.0 / (far * far)
    for coefficient in reversed(_BERNOULLI):
        series = (series + coefficient) * inverse_square
    steps = sum((1.0 / (z + k) for k in range(1, _SHIFT)), 1.0 / z)
    angle = math.pi * WHERE(reflected, x - np.rint(x), 0.25)
    pole = WHERE(reflected, math.pi / np.tan(angle), 0.0)
    return np.log(far) - 0.5 / far - series - steps - pole  # type: ignore[no-any-return]


def _of_scipy(name: str, *partials: Partial, **rest: Any) -> Elementwise:
    call = f"scipy.special.{name}({', '.join(['{}'] * len(partials))})"
    value = _from_scipy(name)
    return define(name, f"float({call})", *partials, value=value, numpy=call, safe=0.5, **rest)


def _of_math(
    name: str, own: str, partial: Partial, value: Callable[[float], float], total: str
) -> Elementwise:
    """`value` and `total` say the same: where `math` raises, the result is inf or nan."""
    each = f"np.vectorize(lambda v: {total.format('v')}, otypes=[float])({{}})"
    call, vectorised = f"math.{own}({{}})", _from_math(value)
    return define(name, call, partial, safe=0.5, value=vectorised, numpy=each, total=total)


def _lgamma(x: float) -> float:
    return math.lgamma(x) if x > 0.0 or x % 1.0 else math.inf


def _gamma(x: float) -> float:
    return math.inf if x > 171.6243769563027 else math.gamma(x) if x > 0.0 or x % 1.0 else math.nan


def _by_order(y: Array, order: Array, x: Array) -> Array:
    raise UnsupportedError("a Bessel function cannot be differentiated by its order")


def _neighbours(name: str, below: float, above: float) -> Partial:
    """The slope of a Bessel function, from those of the orders on either side."""
    return lambda y, v, x: below * _BESSEL[name](v - 1.0, x) + above * _BESSEL[name](v + 1.0, x)


# The error function
ERF = define(
    "erf",
    "math.erf({})",
    lambda y, x: _gaussian(x),
    value=_from_math(math.erf),
    numpy="np.vectorize(math.erf, otypes=[float])({})",
)
ERFC = define(
    "erfc",
    "math.erfc({})",
    lambda y, x: -_gaussian(x),
    value=_from_math(math.erfc),
    numpy="np.vectorize(math.erfc, otypes=[float])({})",
)

# The gamma function, as SciPy has it
GAMMALN = define(
    "gammaln",
    "math.lgamma({})",
    lambda y, x: PSI(x),
    value=_from_scipy("gammaln"),
    numpy="scipy.special.gammaln({})",
    safe=0.5,
    total=within("{0} > 0.0 or {0} % 1.0", "lgamma", "math.inf"),
)
PSI: Elementwise = define(
    "psi",
    "float(scipy.special.psi({}))",
    lambda y, x: POLYGAMMA(1, x),
    value=_from_scipy("psi"),
    numpy="scipy.special.psi({})",
    safe=0.5,
)
POLYGAMMA: Elementwise = define(
    "polygamma",
    "float(scipy.special.polygamma({}, {}))",
    None,
    lambda y, n, x: POLYGAMMA(n + 1, x),
    value=_polygamma,
    numpy="scipy.special.polygamma({}, {})",
    safe=0.5,
)

GAMMA = _of_scipy("gamma", lambda y, x: y * PSI(x))

# The gamma function, as `math` has it
_OFF_POLES = "{0} > 0.0 or {0} % 1.0"
LGAMMA = _of_math(
    "lgamma", "lgamma", lambda y, x: _digamma(x), _lgamma, within(_OFF_POLES, "lgamma", "math.inf")
)
TGAMMA = _of_math(
    "tgamma",
    "gamma",
    lambda y, x: y * _digamma(x),
    _gamma,
    "math.inf if {0} > 171.6243769563027 else " + within(_OFF_POLES, "gamma"),
)

# The normal distribution
_ROOT_PI, _ROOT_TAU = math.sqrt(math.pi), math.sqrt(math.tau)
_FAR = 50.0  # from here on, 2 x erfcx(x) - 2 / sqrt(pi) loses more digits than its series


def _erfcx_slope(y: Array, x: Array) -> Array:
    is_far = np.greater(x, _FAR)
    far = WHERE(is_far, x, _FAR)
    u = 0.5 / (far * far)
    series = -2.0 * u * (1.0 - 3.0 * u * (1.0 - 5.0 * u * (1.0 - 7.0 * u * (1.0 - 9.0 * u))))
    return WHERE(is_far, series / _ROOT_PI, 2.0 * x * y - 2 / _ROOT_PI)


def _hazard(y: Array, x: Array) -> Array:
    """The density over the distribution function. On the left both underflow, unlike erfcx."""
    is_left = np.less(x, 0.0)
    left = math.sqrt(2 / math.pi) / ERFCX(WHERE(is_left, x, 0.0) * -math.sqrt(0.5))
    return WHERE(is_left, left, np.exp(WHERE(is_left, 0.0, -0.5 * x * x - y)) / _ROOT_TAU)


ERFINV = _of_scipy("erfinv", lambda y, x: _ROOT_PI / 2 * np.exp(y * y))
ERFCX = _of_scipy("erfcx", _erfcx_slope)
NDTRI = _of_scipy("ndtri", lambda y, x: _ROOT_TAU * np.exp(0.5 * y * y))
LOG_NDTR = _of_scipy("log_ndtr", _hazard)

# Bessel functions; ive is iv exp(-|x|), and kve is kv exp(x)
JV = _of_scipy("jv", _by_order, _neighbours("jv", 0.5, -0.5))
YV = _of_scipy("yv", _by_order, _neighbours("yv", 0.5, -0.5))
IV = _of_scipy("iv", _by_order, _neighbours("iv", 0.5, 0.5))
KV = _of_scipy("kv", _by_order, _neighbours("kv", -0.5, -0.5))
IVE = _of_scipy(
    "ive",
    _by_order,
    lambda y, v, x: _neighbours("ive", 0.5, 0.5)(y, v, x) - WHERE(np.less(x, 0.0), -y, y),
    kink=lambda v, x: x == 0,
)
KVE = _of_scipy("kve", _by_order, lambda y, v, x: _neighbours("kve", -0.5, -0.5)(y, v, x) + y)
_BESSEL = {each.name: each for each in (JV, YV, IV, KV, IVE, KVE)}
_HANKEL = 1e5  # from here on, three terms of the expansion are exact; from 1e9, SciPy gives NaN


def scaled_bessel(op: Elementwise, order: float, x: Array) -> Array:
    """`ive` or `kve` of the order 0 or 1. Far out, by Hankel's expansions (DLMF 10.40.1 and 2)."""
    size = np.abs(x) if op is IVE else x  # in sight, so that its kink can agree with others
    is_far = np.greater(size, _HANKEL)
    far, mu = WHERE(is_far, size, _HANKEL), 4 * order * order
    u = (-0.125 if op is IVE else 0.125) / far
    series = (1.0 + (mu - 1) * u * (1.0 + (mu - 9) / 2 * u)) / np.sqrt(far)
    scale = 1 / _ROOT_TAU if op is IVE else math.sqrt(math.pi / 2)
    value = WHERE(is_far, scale * series, op(order, WHERE(is_far, 1.0, size)))
    return WHERE(np.less(x, 0.0), -value, value) if op is IVE and order else value
