"""What a component is given for its variables and partials: arrays by name, as in OpenMDAO."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_check.arrays import Array

Key = tuple[str, str]


class _StandIn(dict[Any, Any]):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or not hasattr(self.real, name):
            raise AttributeError(name)
        raise NotImplementedError(f"dstar does not give a component's arguments `{name}`")

    real: object = None  # OpenMDAO's own object, which says what a component may ask for


class Vector(_StandIn):
    """A store fills the variable, which keeps its shape."""

    def __init__(self, values: Mapping[str, Any], real: object) -> None:
        super().__init__(values)
        self.real = real

    def __setitem__(self, name: str, value: Any) -> None:
        shape = np.shape(self[name])
        fits = np.size(value) == np.size(self[name])
        super().__setitem__(name, np.zeros(shape) + (np.reshape(value, shape) if fits else value))

    def asarray(self, copy: bool = False) -> Any:
        return np.concatenate([np.ravel(each) for each in self.values()])

    def set_val(self, value: Any) -> None:
        rest = np.zeros(self.asarray().shape) + value
        for name in self:
            size = np.size(self[name])
            self[name], rest = rest[:size], rest[size:]

    def set_vals(self, values: Any) -> None:
        for name, value in zip(self, values, strict=True):
            self[name] = value


@dataclass(frozen=True)
class Declared:
    """One block of partials, as `declare_partials` has left it."""

    shape: tuple[int, int]
    places: tuple[Array, Array] | None  # the rows and columns of a sparse one
    start: Any  # its value before `compute_partials`

    @classmethod
    def of(cls, meta: Mapping[str, Any]) -> "Declared":
        shape, value = meta["shape"], meta["val"]
        if meta.get("diagonal"):
            return cls(shape, (np.arange(shape[0]),) * 2, np.zeros(shape[0]) + value)
        if meta.get("rows") is not None:
            return cls(shape, (meta["rows"], meta["cols"]), np.zeros(len(meta["rows"])) + value)
        return cls(shape, None, np.zeros(shape) if value is None else value.copy())

    def dense(self, value: Any) -> Array:
        matrix = np.zeros(self.shape)
        if hasattr(value, "toarray"):
            return matrix + value.toarray()  # type: ignore[no-any-return]
        if self.places is None:
            return matrix + value  # type: ignore[no-any-return]
        np.add.at(matrix, self.places, value)
        return matrix


class Partials(_StandIn):
    def __init__(self, declared: Mapping[Key, Declared]) -> None:
        super().__init__({key: each.start.copy() for key, each in declared.items()})

    def __missing__(self, key: Key) -> None:
        raise KeyError(f"the partials {key} are not declared")

    def __setitem__(self, key: Key, value: Any) -> None:
        old = self[key]
        if hasattr(value, "toarray") or hasattr(old, "toarray"):
            super().__setitem__(key, value)
        else:
            old[...] = np.reshape(value, old.shape) if np.size(value) == old.size else value
