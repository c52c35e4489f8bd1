"""Values as JSON. Reading them back runs no code, and imports nothing."""

import base64
import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

DEEPEST = 8
_KINDS = "biufc"
_CONTAINERS = {"list": list, "tuple": tuple}


class UnkeptError(ValueError):
    """The value has no form in the records, or what is stored is not in that form."""


def encoded(value: Any, depth: int = DEEPEST) -> object:
    kind = type(value)
    if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
        return value
    if not depth:
        raise UnkeptError("it is nested too deeply")
    if kind in (float, complex, np.ndarray) or isinstance(value, np.generic):
        array = np.asarray(value)
        if array.dtype.kind not in _KINDS:
            raise UnkeptError(f"it holds an array of the type `{array.dtype}`")
        form = (
            "array"
            if kind is np.ndarray
            else "scalar"
            if isinstance(value, np.generic)
            else "number"
        )
        data = base64.b64encode(array.tobytes()).decode()
        return {"form": form, "dtype": array.dtype.str, "shape": array.shape, "data": data}
    if kind in (list, tuple):
        return {"form": kind.__name__, "items": [encoded(each, depth - 1) for each in value]}
    if kind is dict:
        items = [[encoded(k, depth - 1), encoded(v, depth - 1)] for k, v in value.items()]
        return {"form": "dict", "items": items}
    if kind.__module__.startswith("pandas") and kind.__name__ in ("Series", "DataFrame"):
        labels = [value.name] if value.ndim == 1 else value.columns.tolist()
        parts = {"values": encoded(value.to_numpy()), "labels": encoded(labels)}
        return {"form": kind.__name__, **parts}
    if _is_plain(kind):
        state = encoded(dict(vars(value)), depth - 1)
        return {"form": "object", "class": kind.__qualname__, "state": state}
    raise UnkeptError(f"it holds a `{kind.__name__}`")


def _is_plain(kind: type) -> bool:
    """All of its state is in its `__dict__`, and making or dropping one runs nothing."""
    has_hooks = any({"__new__", "__del__"} & vars(base).keys() for base in kind.__mro__[:-1])
    has_only_dict = bool(kind.__dictoffset__) and kind.__basicsize__ <= _Plain.__basicsize__
    return has_only_dict and not has_hooks


class _Plain:
    """Has the layout in memory of any class without slots or a base in C."""


def decoded(data: Any, namespace: Mapping[str, object]) -> object:
    """An object gets its attributes back directly. Its class must be in the namespace already."""
    try:
        return _decoded(data, namespace)
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise UnkeptError(
            str(error) if isinstance(error, UnkeptError) else "it is damaged"
        ) from None


def _decoded(data: Any, namespace: Mapping[str, object]) -> Any:
    if not isinstance(data, dict | list):
        return data
    form = data["form"]  # type: ignore[call-overload]
    data = dict(data)
    if form in ("array", "scalar", "number"):
        if (dtype := np.dtype(str(data["dtype"]))).kind not in _KINDS:
            raise TypeError
        array = np.frombuffer(base64.b64decode(data["data"], validate=True), dtype)
        array = array.reshape(data["shape"]).copy()
        return array if form == "array" else array[()] if form == "scalar" else array.item()
    if form in _CONTAINERS:
        return _CONTAINERS[form](_decoded(each, namespace) for each in data["items"])
    if form == "dict":
        return {_decoded(k, namespace): _decoded(v, namespace) for k, v in data["items"]}
    if form in ("Series", "DataFrame"):
        values, labels = (_decoded(data[key], namespace) for key in ("values", "labels"))
        if (pandas := sys.modules.get("pandas")) is None:
            return values
        return (
            pandas.Series(values, name=labels[0])
            if form == "Series"
            else pandas.DataFrame(values, columns=labels)
        )
    kind = namespace.get(data["class"])
    if not (isinstance(kind, type) and _is_plain(kind)):
        raise UnkeptError(f"the file has no plain class `{data['class']}`")
    made: object = object.__new__(kind)
    object.__getattribute__(made, "__dict__").update(_decoded(data["state"], namespace))
    return made
