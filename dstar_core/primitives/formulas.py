"""Functions that are short formulas in the elementwise primitives."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from dstar_core.ir.primitive import Array
from dstar_core.primitives import special
from dstar_core.primitives.piecewise import WHERE
from dstar_core.primitives.special import ERFC, GAMMALN

FORMULAS: dict[str, Callable[..., Array]] = {
    "positive": lambda x: x * 1,
    "conjugate": lambda x: x * 1,
    "square": lambda x: x * x,
    "reciprocal": lambda x: (
        (1.0 / x).astype(x.dtype, copy=False) if hasattr(x, "dtype") else 1.0 / x
    ),
    "fabs": np.absolute,
    "float_power": lambda a, b: np.power(1.0 * a, b),
    "exp2": lambda x: np.power(2.0, x),
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "degrees": lambda x: x * (180 / math.pi),
    "copysign": lambda a, b: np.absolute(a) * np.where(np.signbit(b), -1.0, 1.0),
    "heaviside": lambda x, at_zero: np.where(x == 0, at_zero, 1.0 * (x > 0)),
    "logit": lambda p: np.log(p) - np.log1p(-p),
    "log_expit": lambda x: -np.logaddexp(0.0, -x),
    "ndtr": lambda x: 0.5 * ERFC(-x / math.sqrt(2)),
    "xlogy": lambda a, b: a * np.log(np.where((a == 0) & (b <= 0), 1.0, b)),
    "betaln": lambda a, b: GAMMALN(a) + GAMMALN(b) - GAMMALN(a + b),
    "xlog1py": lambda a, b: a * np.log1p(np.where((a == 0) & (b <= -1), 0.0, b)),
    "entr": lambda x: np.where(x < 0, -math.inf, -x * np.log(np.where(x <= 0, 1.0, x))),
    "rel_entr": lambda x, y: np.where(
        (x < 0) | (y < 0), math.inf, x * np.log(np.where(x <= 0, 1.0, x / y))
    ),
    "huber": lambda d, r: np.where(np.absolute(r) <= d, r * r / 2, d * (np.absolute(r) - d / 2)),
    "pseudo_huber": lambda d, r: r * r / (1 + np.sqrt(1 + (r / d) ** 2)),
    "exp10": lambda x: np.power(10.0, x),
    "logaddexp2": lambda a, b: np.logaddexp(a * math.log(2), b * math.log(2)) / math.log(2),
    "fmax": lambda a, b: WHERE(np.greater_equal(a, b) | np.isnan(b), a, b),
    "fmin": lambda a, b: WHERE(np.less_equal(a, b) | np.isnan(b), a, b),
}
for _order in (0, 1):
    for _kind in "jyik":
        FORMULAS[f"{_kind}{_order}"] = partial(getattr(special, f"{_kind.upper()}V"), float(_order))
    FORMULAS[f"i{_order}e"] = partial(special.scaled_bessel, special.IVE, float(_order))
    FORMULAS[f"k{_order}e"] = partial(special.scaled_bessel, special.KVE, float(_order))
