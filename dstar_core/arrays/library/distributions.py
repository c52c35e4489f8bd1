"""The densities of `scipy.stats` that likelihoods are made of."""

import math
from functools import partial
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.creation import eye
from dstar_core.arrays.library.registry import elementwise, traces
from dstar_core.arrays.recorder import Recorder

_LOG_TWO_PI = math.log(2 * math.pi)


def _on(support: Any, logarithm: Any) -> Any:
    return np.where(support, logarithm, -math.inf)


def _t(r: Recorder, z: Any, df: Any) -> Any:
    constant = r.operate(ops.GAMMALN, (df + 1) / 2) - r.operate(ops.GAMMALN, df / 2)
    return constant - np.log(math.pi * df) / 2 - (df + 1) / 2 * np.log1p(z * z / df)


def _gamma(r: Recorder, z: Any, a: Any) -> Any:
    return _on(z >= 0, elementwise(r, "xlogy", a - 1, z) - z - r.operate(ops.GAMMALN, a))


def _beta(r: Recorder, z: Any, a: Any, b: Any) -> Any:
    powers = elementwise(r, "xlogy", a - 1, z) + elementwise(r, "xlog1py", b - 1, -z)
    return _on((z >= 0) & (z <= 1), powers - elementwise(r, "betaln", a, b))


def _lognorm(r: Recorder, z: Any, s: Any) -> Any:
    return _on(z > 0, -((np.log(z) / s) ** 2) / 2 - np.log(s * z) - _LOG_TWO_PI / 2)


def _poisson(r: Recorder, k: Any, mu: Any) -> Any:
    return _on(k >= 0, elementwise(r, "xlogy", k, mu) - mu - r.operate(ops.GAMMALN, k + 1))


def _binom(r: Recorder, k: Any, n: Any, p: Any) -> Any:
    ways = -np.log1p(n) - elementwise(r, "betaln", k + 1, n - k + 1)
    chance = elementwise(r, "xlogy", k, p) + elementwise(r, "xlog1py", n - k, -p)
    return _on((k >= 0) & (k <= n), ways + chance)


# The names of the shape parameters, and the logarithm of the standard density.
_CONTINUOUS: dict[str, tuple[tuple[str, ...], Any]] = {
    "norm": ((), lambda r, z: -0.5 * z * z - _LOG_TWO_PI / 2),
    "expon": ((), lambda r, z: _on(z >= 0, -z)),
    "t": (("df",), _t),
    "gamma": (("a",), _gamma),
    "beta": (("a", "b"), _beta),
    "lognorm": (("s",), _lognorm),
}
_DISCRETE: dict[str, tuple[tuple[str, ...], Any]] = {
    "poisson": (("mu",), _poisson),
    "binom": (("n", "p"), _binom),
}


def _bound(r: Recorder, names: tuple[str, ...], given: Any, options: dict[str, Any]) -> list[Any]:
    """The named parameters, then `loc` and `scale`."""
    names += ("loc", "scale")
    values = {"loc": 0.0, "scale": 1.0} | dict(zip(names, given, strict=False)) | options
    if values.keys() != set(names) or len(given) > len(names):
        raise TypeError(f"the parameters of this distribution are {', '.join(names)}")
    return [1.0 * r.lift(values[name]) for name in names]


def _log_density(name: str, r: Recorder, x: Any, *given: Any, **options: Any) -> Any:
    names, standard = _CONTINUOUS[name]
    *shapes, loc, scale = _bound(r, names, given, options)
    return standard(r, (r.lift(x) - loc) / scale, *shapes) - np.log(scale)


def _log_mass(name: str, r: Recorder, k: Any, *given: Any, **options: Any) -> Any:
    names, standard = _DISCRETE[name]
    *shapes, loc, _ = _bound(r, names, given, options)
    count = r.lift(k) - loc
    return _on(np.floor(count) == count, standard(r, count, *shapes))


def _exponential(logarithm: Any, r: Recorder, *given: Any, **options: Any) -> Any:
    return np.exp(logarithm(r, *given, **options))


for _names, _rule, _method in ((_CONTINUOUS, _log_density, "pdf"), (_DISCRETE, _log_mass, "pmf")):
    for _name in _names:
        traces(f"scipy.stats.{_name}.log{_method}")(partial(_rule, _name))
        traces(f"scipy.stats.{_name}.{_method}")(partial(_exponential, partial(_rule, _name)))


def _tail(name: str, sign: int, r: Recorder, x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return elementwise(r, name, sign * (r.lift(x) - loc) / scale)


for _name, _sign in (("cdf", 1), ("sf", -1)):
    traces(f"scipy.stats.norm.{_name}")(partial(_tail, "ndtr", _sign))
    traces(f"scipy.stats.norm.log{_name}")(partial(_tail, "log_ndtr", _sign))


@traces("scipy.stats.multivariate_normal.logpdf")
def _multivariate(r: Recorder, x: Any, mean: Any, cov: Any) -> Any:
    """SciPy reads the lower triangle of the covariance, as Cholesky's method does."""
    centre, matrix = r.lift(mean).reshape(-1), r.lift(cov)
    n = centre.shape[0]
    if n == 1:
        raise r.unsupported("`multivariate_normal` in one dimension")
    factor = np.linalg.cholesky(matrix if matrix.ndim == 2 else matrix * eye(r, n))
    gaps = r.lift(x) - centre
    whitened = np.linalg.solve(factor, gaps.reshape(-1, n).T)
    squares = np.sum(whitened * whitened, 0).reshape(gaps.shape[:-1])
    return np.squeeze(-(squares + r.size(n) * _LOG_TWO_PI) / 2 - np.sum(np.log(np.diag(factor))))


traces("scipy.stats.multivariate_normal.pdf")(partial(_exponential, _multivariate))
