"""Products of a constant SciPy sparse matrix with traced arrays."""

from typing import Any

import numpy as np

from dstar_core.trace.recorder import Recorder


def is_sparse(value: Any) -> bool:
    return type(value).__module__.startswith("scipy.sparse") and hasattr(value, "tocoo")


class SparseFactor:
    """Stands for the matrix in one product, as a gather and a scatter of its stored entries."""

    __array_ufunc__ = None

    def __init__(self, recorder: Recorder, matrix: Any) -> None:
        self.recorder, self.matrix = recorder, matrix

    def __matmul__(self, other: Any) -> Any:
        if not self.recorder.holds_traced(other):
            return self.matrix @ getattr(other, "matrix", other)
        x, entries = self.recorder.lift(other), self.matrix.tocoo()
        if x.ndim not in (1, 2) or entries.shape[1:] != x.shape[:1]:
            raise ValueError(f"the shapes {entries.shape} and {x.shape} do not fit")
        product: Any = self.recorder.lift(np.zeros(entries.shape[:1] + x.shape[1:]))
        weights = entries.data if x.ndim == 1 else entries.data[:, None]
        np.add.at(product, entries.row, x[entries.col] * weights)
        return product

    def __rmatmul__(self, other: Any) -> Any:
        if not self.recorder.holds_traced(other):
            return other @ self.matrix
        return (SparseFactor(self.recorder, self.matrix.T) @ self.recorder.lift(other).T).T
