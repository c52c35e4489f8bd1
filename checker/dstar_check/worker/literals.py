"""Input kinds and values as the source text of a mark."""

import json
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import Any

import numpy as np

from dstar_core import kinds
from dstar_core.inputs.draws import neighbourhood

MOST_WRITTEN = 12  # entries of an array that are written out; a larger one is given by its shape
DIGITS = 3  # that are kept of the width of a range

Namespace = Mapping[str, object]


def quoted(value: object) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return repr(value).replace("'", '"')


def literal(value: Any, namespace: Namespace) -> str | None:
    """By its name in the module, if it has one. None where it has no short spelling."""
    match value:
        case kinds.Kind():
            return _kind(value, namespace)
        case np.generic():
            return literal(value.item(), namespace)
        case None | str():
            return quoted(value)
        case int() | float() | complex():
            return repr(value) if isinstance(value, int) or np.isfinite(value) else None
    if name := _name_of(value, namespace):
        return name
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.size:
        is_short = value.size <= MOST_WRITTEN and len(text := str(value.tolist())) <= 60
        return f"np.array({text})" if is_short else _like(value, value.shape)
    if type(value) in (list, tuple) and len(value) <= MOST_WRITTEN:
        parts = [literal(each, namespace) or "" for each in value]
        form = "[{}]" if isinstance(value, list) else "({})" if len(value) != 1 else "({},)"
        return form.format(", ".join(parts)) if all(parts) else None
    if type(value) is dict and len(value) <= MOST_WRITTEN:
        entries = [(literal(k, namespace), literal(v, namespace)) for k, v in value.items()]
        text = ", ".join(f"{key}: {each}" for key, each in entries)
        return f"{{{text}}}" if all(map(all, entries)) else None
    return None


def _kind(kind: kinds.Kind, namespace: Namespace) -> str | None:
    match kind:
        case kinds.Real():
            return _real(kind)
        case kinds.Integer():
            ends = [f"low={_numbers(kind.low)}", f"high={_numbers(kind.high)}"]
            return f"integer({', '.join(_shape(kind.shape) + ends)})"
        case kinds.Symmetric():
            return f"symmetric({quoted(kind.n)}, positive={kind.positive})"
        case kinds.Near():
            centre, radius = neighbourhood(kind)
            if name := _name_of(kind.value, namespace):
                return f"near({name}, {kind.spread:.2g})"
            if centre.size > MOST_WRITTEN:
                return _like(np.stack([centre - radius, centre + radius]), centre.shape)
            short = centre if centre.dtype.kind == "c" else _rounded(centre, radius)
            return f"near({short.tolist()}, {kind.spread:.2g})"
    return None


def _real(kind: kinds.Real) -> str:
    """The ends are rounded inwards, since the code may not be defined beyond them."""
    low, high = kind.low, kind.high
    if low is not None and high is not None:
        width = np.subtract(high, low)
        low, high = _rounded(low, width, ROUND_CEILING), _rounded(high, width, ROUND_FLOOR)
    ends = {"low": low, "high": high}
    options = _shape(kind.shape) + [
        f"{n}={_numbers(at)}" for n, at in ends.items() if at is not None
    ]
    return f"real({', '.join(options + ['dtype=complex'] * (kind.dtype is complex))})"


def _rounded(values: Any, widths: Any, rounding: str = ROUND_HALF_EVEN) -> Any:
    def shortened(value: float, width: float) -> float:
        if not (value and 0 < width < np.inf):
            return value
        digits = DIGITS + max(0, int(np.ceil(np.log10(abs(value) / width))))
        return float(Context(digits, rounding).create_decimal(repr(float(value))))

    return np.vectorize(shortened, [float])(values, widths)


def _like(values: Any, shape: tuple[int, ...]) -> str | None:
    """Any array of a shape, in the range of some values."""
    if values.dtype.kind not in "fiu" or not np.all(np.isfinite(values)):
        return None
    low, high = values.min().item(), values.max().item()
    if values.dtype.kind != "f":
        return _kind(kinds.integer(shape, low=low, high=high), {})
    return _kind(kinds.real(shape, low=low, high=high) if low < high else kinds.real(shape), {})


def _name_of(value: object, namespace: Namespace) -> str | None:
    """A variable that holds an array or an object, or an attribute of a variable."""
    if isinstance(value, int | float):  # equal numbers are often the same object by chance
        return None
    names = {name: each for name, each in namespace.items() if not name.startswith("__")}
    for name, each in list(names.items()):
        if type(each).__module__ == namespace.get("__name__") and hasattr(each, "__dict__"):
            names |= {f"{name}.{key}": part for key, part in vars(each).items()}
    return next((name for name, each in names.items() if _is_same(each, value)), None)


def _is_same(one: object, other: object) -> bool:
    if type(one) is type(other) is np.ndarray:
        return one is other or (one.dtype == other.dtype != object and np.array_equal(one, other))
    return one is other


def _numbers(value: Any) -> str:
    """One number where all are the same."""
    array = np.asarray(value)
    return repr(array.flat[0].item() if np.all(array == array.flat[0]) else array.tolist())


def _shape(shape: kinds.Shape) -> list[str]:
    sizes = shape if isinstance(shape, tuple) else (shape,)
    return [quoted(sizes if sizes[1:] else sizes[0])] if sizes else []
