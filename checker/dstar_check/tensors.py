"""Reading PyTorch's and JAX's arrays as NumPy's, and back. Neither package is ever imported."""

import importlib
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

_PACKAGES = {"torch": "torch", "jax": "jax.numpy", "jaxlib": "jax.numpy"}
_homes: dict[type, str | None] = {}


def home_of(value: object) -> str | None:
    """The module that computes with this value, if it is a tensor that has its numbers."""
    cls = type(value)
    if cls not in _homes:
        bases = (each for each in cls.__mro__ if each.__name__ in ("Tensor", "ArrayImpl"))
        _homes[cls] = next((_PACKAGES.get(b.__module__.partition(".")[0]) for b in bases), None)
    return _homes[cls]


def plain(value: Any) -> Any:
    """A tensor as a new NumPy array or scalar; anything else as it is."""
    home = home_of(value)
    if home is None:
        return value
    try:
        return np.array(value.numpy(force=True) if home == "torch" else value)[()]
    except (TypeError, RuntimeError):  # sparse, batched, or of a type that NumPy lacks
        return value


def like(model: Any, value: object) -> Any:
    """Numbers in the form of `model`, if that is a tensor."""
    home = home_of(model)
    if home == "torch":
        return sys.modules[home].tensor(np.array(value), dtype=model.dtype, device=model.device)
    return sys.modules[home].asarray(value, dtype=model.dtype) if home else value


@contextmanager
def torch_precision(dtype: object) -> Iterator[None]:
    """Tensors that the user's code makes take this type, for now."""
    torch = sys.modules["torch"]
    before = torch.get_default_dtype()
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


@contextmanager
def jax_in_double(is_eager: bool = False) -> Iterator[None]:
    """For this thread and for now; if `is_eager`, also without `jit`."""
    jax = sys.modules["jax"]
    home = jax if hasattr(jax, "enable_x64") else importlib.import_module("jax.experimental")
    with home.enable_x64(True), jax.disable_jit(is_eager):
        yield


def computing_with(values: Iterable[Any]) -> AbstractContextManager[None]:
    """The setting under which these values keep their precision."""
    is_double = any(home_of(each) == "jax.numpy" and each.dtype == float for each in values)
    return jax_in_double() if is_double else nullcontext()
