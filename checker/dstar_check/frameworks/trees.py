"""Tuples, lists and dicts of arrays, as frameworks pass them about, and their flat form."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.tensors import plain


def mapped(change: Callable[[Any], object], tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: mapped(change, each) for key, each in tree.items()}
    if isinstance(tree, tuple | list):
        items = [mapped(change, each) for each in tree]
        return type(tree)(*items) if hasattr(tree, "_fields") else type(tree)(items)
    return change(tree)


def leaves(tree: object) -> list[Any]:
    found: list[Any] = []
    mapped(found.append, tree)
    return found


def is_float(leaf: object) -> bool:
    leaf = plain(leaf)
    return isinstance(leaf, float | np.generic | np.ndarray) and np.asarray(leaf).dtype.kind in "fc"


def flat(tree: object) -> Array:
    """The floats in it, end to end."""
    arrays = [np.ravel(each) for each in map(plain, leaves(tree)) if is_float(each)]
    return np.concatenate(arrays) if arrays else np.zeros(0)


def joined(tree: object) -> Array:
    """A result as one array. One that is alone keeps its shape."""
    arrays = [each for each in map(plain, leaves(tree)) if is_float(each)]
    return np.asarray(arrays[0]) if len(arrays) == 1 else flat(arrays)


def spread(entries: object, model: object) -> Any:
    """The entries in the form of `model`, with zeros where that holds whole numbers."""
    rest = flat(entries)

    def take(leaf: Any) -> object:
        nonlocal rest
        leaf = plain(leaf)
        if not is_float(leaf):
            return np.zeros_like(leaf) if isinstance(leaf, np.ndarray | np.generic) else leaf
        part, rest = np.split(rest, [np.size(leaf)])
        return part.reshape(np.shape(leaf)).astype(np.asarray(leaf).dtype)

    return mapped(take, model)


def along(model: Any, slopes: Any, name: str) -> Array:
    """The flat entries of what should have the form of `model`. None stands for zeros."""
    if slopes is None:
        return np.zeros_like(flat(model))
    if isinstance(model, dict | tuple | list):
        keys = list(model) if isinstance(model, dict) else range(len(model))
        if not isinstance(slopes, dict | tuple | list) or len(slopes) != len(model):
            raise ValueError(f"{name} should have {len(model)} parts")
        return flat([along(model[key], slopes[key], name) for key in keys])
    if not is_float(model):
        return np.zeros(0)
    array, shape = np.asarray(plain(slopes)), np.shape(plain(model))
    if array.shape != shape:
        raise ValueError(f"{name} has the shape {array.shape}, where {shape} is expected")
    return np.ravel(array if array.dtype.kind in "fc" else array.astype(float))
