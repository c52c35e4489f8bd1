"""What the functions of NumPy, SciPy, `math` and the builtins do to traced values."""

from dstar_core.arrays.library import (  # noqa: F401 - importing them enters their rules
    algebra,
    arrangement,
    creation,
    decompositions,
    diagonals,
    discrete,
    distances,
    distributions,
    grids,
    reductions,
    sampled,
    scientific,
    spectral,
    statistics,
)
from dstar_core.arrays.library.registry import call, is_known
from dstar_core.arrays.library.scalars import CONSUMERS

__all__ = ["CONSUMERS", "call", "is_known"]
