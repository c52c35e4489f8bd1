"""Input kinds that hold the values of a call, and how a mark writes them."""

from typing import Any

import numpy as np

from dstar_core import kinds
from dstar_core.backends.layout import literal
from dstar_core.errors import DstarError
from dstar_core.inputs.declarations import spell
from dstar_core.inputs.paths import is_numeric

SIZE_NAMES = ("n", "m", "p", "q", *(f"n{number}" for number in range(2, 20)))
ORDINARY = 0.05, 30.0  # the magnitudes for which a plain `real` draws numbers that are alike
SMALLEST = 1e-3  # of the entries of a short vector, each of which may have a scale of its own
MOST_LISTED = 9  # entries of an array that is written out
MOST_INDICES = 60


def kind_around(values: list[Any], shape: tuple[Any, ...], is_narrow: bool) -> kinds.Kind:
    """Any real numbers, unless these are of another scale or `is_narrow` asks for their range."""
    first = np.asarray(values[0], float)
    is_listed = first.shape == shape and first.size <= MOST_LISTED
    sizes = np.abs(first[first != 0])
    is_ordinary = not sizes.size or ORDINARY[0] <= sizes.max() <= ORDINARY[1]
    is_ordinary = is_ordinary and not (is_listed and np.any(sizes < SMALLEST))
    if (is_ordinary and not is_narrow) or not np.isfinite(first).all():
        return kinds.real(shape)
    if is_listed:
        return kinds.near(np.vectorize(_rounded)(first).tolist())
    low, high = _rounded(first.min()), _rounded(first.max())
    room = 0.1 * (abs(low) or 1) * (low == high)
    return kinds.real(shape, low=_rounded(low - room), high=_rounded(high + room))


def _rounded(number: float) -> float:
    return float(f"{number:.4g}")


def spelt(value: Any) -> str:
    """A kind or a plain value as source. Raises `DstarError` for any other object."""
    if isinstance(value, kinds.Real | kinds.Integer):
        text = spell(value)
        return f"{text[:-1]}, log=True)" if getattr(value, "log", False) else text
    if isinstance(value, kinds.Near):
        return f"near({spelt(value.value)})"
    if type(value) is dict:
        return "{" + ", ".join(f"{spelt(k)}: {spelt(v)}" for k, v in value.items()) + "}"
    if type(value) in (list, tuple):
        items = ", ".join(map(spelt, value))
        return f"[{items}]" if type(value) is list else f"({items}{',' * (len(value) == 1)})"
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return spelt(kind_around([value], value.shape, False))
    if isinstance(value, np.ndarray) and value.dtype.kind in "iub" and value.size <= MOST_INDICES:
        return f"np.array({value.tolist()})"
    if isinstance(value, str | None) or (is_numeric(value) and not np.ndim(value)):
        return literal(value)
    raise DstarError(f"a `{type(value).__name__}` cannot be written in a mark")
