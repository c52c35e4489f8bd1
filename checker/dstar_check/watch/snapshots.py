"""Copies of arguments, made without running any of the program's code."""

import io
import sys
import weakref
from contextlib import suppress
from types import BuiltinFunctionType, FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any

LARGE = 2**16  # bytes; an object's larger arrays are taken to be data that does not change
BUDGET = 2**28  # bytes for all copies; after that, large arguments are shared with the program
DEPTH, MOST_ITEMS = 4, 2000  # beyond these, a container or an object is shared
FINGERPRINT = 64  # entries by which a large array is known again
_SHARED = (type, ModuleType, FunctionType, BuiltinFunctionType, MethodType)
_TENSORS = ("torch", "jax", "jaxlib", "pandas", "openmdao")


def is_array(value: object) -> bool:
    numpy = sys.modules.get("numpy")
    return isinstance(value, getattr(numpy, "ndarray", ()))


def package_of(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def has_reals(value: Any, depth: int = 2) -> bool:
    """Whether it is, or holds, something by which one could differentiate."""
    if isinstance(value, float | complex):
        return True
    if isinstance(value, list | tuple | dict):
        items = value.values() if isinstance(value, dict) else value
        return depth > 0 and any(
            has_reals(each, depth - 1) for each, _ in zip(items, range(4), strict=False)
        )
    if is_array(value) or package_of(value) == "numpy":
        return getattr(getattr(value, "dtype", None), "kind", "") in ("f", "c")
    return package_of(value) in (*_TENSORS, "ase")  # whose atoms have positions


class Snapshots:
    def __init__(self) -> None:
        self._spent = 0
        self._large: dict[int, tuple[object, object]] = {}  # a fingerprint and a copy, by id

    def of(self, value: Any, depth: int = 0) -> Any:
        """As it is now. An object's attributes are copied one by one, and not by its own hooks."""
        kind = type(value)
        if is_array(value):
            return self._array(value, depth)
        if isinstance(value, io.IOBase | GeneratorType):
            return weakref.proxy(value)  # to keep a file alive would keep it from being flushed
        if depth >= DEPTH or isinstance(value, _SHARED):
            return value
        if kind in (list, tuple) and len(value) <= MOST_ITEMS:
            return kind([self.of(each, depth + 1) for each in value])
        if kind is dict and len(value) <= MOST_ITEMS:
            return {key: self.of(each, depth + 1) for key, each in list(value.items())}
        if package_of(value) == "pandas" and kind.__name__ in ("Series", "DataFrame"):
            return value.copy() if value.size * 8 <= LARGE else value
        if package_of(value) == "torch" and kind.__name__ in ("Tensor", "Parameter"):
            twin = value.detach().clone() if value.numel() * 8 <= LARGE else value.detach()
            return twin.requires_grad_() if value.requires_grad else twin
        return self._object(value, depth)

    def _array(self, array: Any, depth: int) -> object:
        if array.nbytes > LARGE:
            if depth or array.dtype.hasobject:
                return array
            sample = array.flat[:: max(1, array.size // FINGERPRINT)]
            fingerprint = array.shape, array.dtype, sample.tobytes()
            if self._large.get(id(array), (None,))[0] != fingerprint:
                if self._spent + array.nbytes > BUDGET:
                    return array
                self._spent += array.nbytes
                self._large[id(array)] = fingerprint, array.copy(order="K")
            return self._large[id(array)][1]
        return array.copy(order="K")

    def _object(self, value: object, depth: int) -> object:
        """Only a plain Python object has a twin. One with a finaliser would be finalised twice."""
        kind = type(value)
        is_plain = not hasattr(kind, "__del__") and package_of(value) not in (*_TENSORS, "builtins")
        if is_plain and package_of(value) not in sys.stdlib_module_names - {"types", "argparse"}:
            with suppress(TypeError, AttributeError):  # its base is written in C, or it has slots
                own = object.__getattribute__(value, "__dict__")
                if not any("__slots__" in vars(base) and base.__slots__ for base in kind.__mro__):  # type: ignore[attr-defined]
                    twin = object.__new__(kind)
                    parts = {name: self.of(each, depth + 2) for name, each in list(own.items())}
                    object.__getattribute__(twin, "__dict__").update(parts)
                    return twin
        return value
