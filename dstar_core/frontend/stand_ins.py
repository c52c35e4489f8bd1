"""Stand-ins for library objects whose operators would not hand a traced value on."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from dstar_core.arrays.complexes import is_complex, lifted
from dstar_core.arrays.recorder import Recorder
from dstar_core.frontend.frozen import distribution_rule
from dstar_core.frontend.scipy_rotations import rotation_rule
from dstar_core.source.rewriter import Site


def stand_in(recorder: Recorder, site: Site, value: Any) -> Any:
    """The value, or what takes its place in the expression around it."""
    if type(site.parent) is ast.Subscript and (value is np.r_ or value is np.c_):
        return _Joiner(recorder, value)
    if type(site.parent) is ast.BinOp and type(site.parent.op) is ast.MatMult and is_sparse(value):
        return SparseFactor(recorder, value)
    return value


def stand_in_rule(recorder: Recorder, function: Any) -> Callable[..., object] | None:
    """What takes the place of a call that makes such an object, or of one of its methods."""
    if is_sparse(owner := getattr(function, "__self__", None)) and function.__name__ == "dot":
        return SparseFactor(recorder, owner).__matmul__
    return distribution_rule(recorder, function) or rotation_rule(recorder, function)


def is_sparse(value: Any) -> bool:
    return type(value).__module__.startswith("scipy.sparse") and hasattr(value, "tocoo")


class SparseFactor:
    """Stands for a constant SciPy matrix in one product, as a gather and a scatter."""

    __array_ufunc__ = None

    def __init__(self, recorder: Recorder, matrix: Any) -> None:
        self.recorder, self.matrix = recorder, matrix

    def __matmul__(self, other: Any) -> Any:
        if not self.recorder.holds_traced(other):
            return self.matrix @ getattr(other, "matrix", other)
        x: Any = lifted(self.recorder, other)
        entries = self.matrix.tocoo()
        if x.ndim not in (1, 2) or entries.shape[1:] != x.shape[:1]:
            raise ValueError(f"the shapes {entries.shape} and {x.shape} do not fit")
        product: Any = self.recorder.full(entries.shape[:1] + x.shape[1:], 0.0)
        product = product.astype(complex) if is_complex((x, entries.data)) else product
        weights = entries.data if x.ndim == 1 else entries.data[:, None]
        np.add.at(product, entries.row, x[entries.col] * weights)
        return product

    def __rmatmul__(self, other: Any) -> Any:
        if not self.recorder.holds_traced(other):
            return other @ self.matrix
        return (SparseFactor(self.recorder, self.matrix.T) @ lifted(self.recorder, other).T).T


class _Joiner:
    """Stands for `np.r_` or `np.c_`."""

    def __init__(self, recorder: Recorder, container: Any) -> None:
        self.recorder, self.container = recorder, container

    def __getitem__(self, index: Any) -> Any:
        recorder, parts = self.recorder, index if type(index) is tuple else (index,)
        if not recorder.holds_traced(parts) or isinstance(parts[0], str):
            return self.container[index]
        arrays = [np.r_[each] if isinstance(each, slice) else each for each in parts]
        columns: list[Any] = [lifted(recorder, each) for each in arrays]
        if self.container is np.r_:
            return np.concatenate([np.atleast_1d(each) for each in columns])
        return np.concatenate([x if x.ndim > 1 else x.reshape(-1, 1) for x in columns], -1)
