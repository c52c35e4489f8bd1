"""The densities of `scipy.stats` that likelihoods are made of."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.creation import eye
from dstar_core.arrays.library.operands import array
from dstar_core.arrays.library.registry import elementwise, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.ir.primitive import Array
from dstar_core.ir.sizes import are_identical

Density = Callable[..., Array]

_LOG_TWO_PI = math.log(2 * math.pi)


def _special(r: Recorder, name: str, *arguments: object) -> Array:
    return array(r, elementwise(r, name, *arguments))


def _on(support: Array, logarithm: Array) -> Array:
    return np.where(support, logarithm, -math.inf)


def _t(r: Recorder, z: Array, df: Array) -> Array:
    constant = ops.GAMMALN((df + 1) / 2) - ops.GAMMALN(df / 2)
    return array(r, constant - np.log(math.pi * df) / 2 - (df + 1) / 2 * np.log1p(z * z / df))


def _gamma(r: Recorder, z: Array, a: Array) -> Array:
    return _on(z >= 0, _special(r, "xlogy", a - 1, z) - z - ops.GAMMALN(a))


def _beta(r: Recorder, z: Array, a: Array, b: Array) -> Array:
    powers = _special(r, "xlogy", a - 1, z) + _special(r, "xlog1py", b - 1, -z)
    return _on((z >= 0) & (z <= 1), powers - _special(r, "betaln", a, b))


def _lognorm(r: Recorder, z: Array, s: Array) -> Array:
    return _on(z > 0, -((np.log(z) / s) ** 2) / 2 - np.log(s * z) - _LOG_TWO_PI / 2)


def _poisson(r: Recorder, k: Array, mu: Array) -> Array:
    return _on(k >= 0, _special(r, "xlogy", k, mu) - mu - ops.GAMMALN(k + 1))


def _binom(r: Recorder, k: Array, n: Array, p: Array) -> Array:
    ways = -np.log1p(n) - _special(r, "betaln", k + 1, n - k + 1)
    chance = _special(r, "xlogy", k, p) + _special(r, "xlog1py", n - k, -p)
    return _on((k >= 0) & (k <= n), ways + chance)


# The names of the shape parameters, and the logarithm of the standard density.
_CONTINUOUS: dict[str, tuple[tuple[str, ...], Density]] = {
    "norm": ((), lambda r, z: -0.5 * z * z - _LOG_TWO_PI / 2),
    "expon": ((), lambda r, z: _on(z >= 0, -z)),
    "t": (("df",), _t),
    "gamma": (("a",), _gamma),
    "beta": (("a", "b"), _beta),
    "lognorm": (("s",), _lognorm),
}
_DISCRETE: dict[str, tuple[tuple[str, ...], Density]] = {
    "poisson": (("mu",), _poisson),
    "binom": (("n", "p"), _binom),
}


def _bound(
    r: Recorder, names: tuple[str, ...], given: Sequence[object], options: Mapping[str, object]
) -> list[Array]:
    """The named parameters, then `loc` and `scale`."""
    names += ("loc", "scale")
    values = {"loc": 0.0, "scale": 1.0, **dict(zip(names, given, strict=False)), **options}
    if values.keys() != set(names) or len(given) > len(names):
        raise TypeError(f"the parameters of this distribution are {', '.join(names)}")
    return [1.0 * array(r, values[name]) for name in names]


def _log_density(name: str, r: Recorder, x: Array, *given: object, **options: object) -> Array:
    names, standard = _CONTINUOUS[name]
    *shapes, loc, scale = _bound(r, names, given, options)
    return array(r, standard(r, (array(r, x) - loc) / scale, *shapes) - np.log(scale))


def _log_mass(name: str, r: Recorder, k: Array, *given: object, **options: object) -> Array:
    names, standard = _DISCRETE[name]
    *shapes, loc, _ = _bound(r, names, given, options)
    count = array(r, k) - loc
    return _on(np.floor(count) == count, standard(r, count, *shapes))


def _exponential(logarithm: Density, r: Recorder, *given: object, **options: object) -> Array:
    return ops.EXP(logarithm(r, *given, **options))


for _names, _rule, _method in ((_CONTINUOUS, _log_density, "pdf"), (_DISCRETE, _log_mass, "pmf")):
    for _name in _names:
        traces(f"scipy.stats.{_name}.log{_method}")(partial(_rule, _name))
        traces(f"scipy.stats.{_name}.{_method}")(partial(_exponential, partial(_rule, _name)))


def _tail(
    name: str, sign: int, r: Recorder, x: Array, loc: object = 0.0, scale: object = 1.0
) -> Array:
    return _special(r, name, sign * (array(r, x) - array(r, loc)) / array(r, scale))


for _name, _sign in (("cdf", 1), ("sf", -1)):
    traces(f"scipy.stats.norm.{_name}")(partial(_tail, "ndtr", _sign))
    traces(f"scipy.stats.norm.log{_name}")(partial(_tail, "log_ndtr", _sign))


@traces("scipy.stats.multivariate_normal.logpdf")
def _multivariate(r: Recorder, x: object, mean: object = None, cov: object = 1.0) -> Array:
    """SciPy reads the lower triangle of the covariance, as Cholesky's method does."""
    matrix, points = array(r, cov), array(r, x)
    centre = array(r, 0.0 if mean is None else mean).reshape(-1)
    n = matrix.shape[0] if mean is None and matrix.ndim else centre.shape[0]
    factor = np.linalg.cholesky(matrix if matrix.ndim == 2 else matrix * array(r, eye(r, n)))
    if points.ndim < 2 and not are_identical(n, points.shape[0] if points.ndim else 0):
        points = points.reshape(-1, 1) if n == 1 else points  # each entry is then a point
    gaps = points - centre
    whitened = np.linalg.solve(factor, gaps.reshape(-1, n).T)
    squares = np.sum(whitened * whitened, 0).reshape(gaps.shape[:-1])
    total = -(squares + array(r, n) * _LOG_TWO_PI) / 2 - np.sum(np.log(np.diag(factor)))
    return array(r, np.squeeze(total))


traces("scipy.stats.multivariate_normal.pdf")(partial(_exponential, _multivariate))
