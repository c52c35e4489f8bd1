"""What the functions of NumPy, SciPy, `math` and the builtins do to traced values."""

from dstar_core.arrays.library import (  # noqa: F401 - importing them enters their rules
    algebra,
    arrangement,
    complex_algebra,
    creation,
    decompositions,
    diagonals,
    discrete,
    distances,
    distributions,
    fourier,
    grids,
    reductions,
    sampled,
    scientific,
    spectral,
    statistics,
)
from dstar_core.arrays.library.complex_calls import call
from dstar_core.arrays.library.registry import is_known
from dstar_core.arrays.library.scalars import CONSUMERS

__all__ = ["CONSUMERS", "call", "is_known"]
