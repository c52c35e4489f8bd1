"""What the functions of NumPy, `math` and the builtins do to traced values."""

from dstar_core.trace.library import algebra, arrangement, reductions, spectral
from dstar_core.trace.library.registry import call, is_known
from dstar_core.trace.library.scalars import CONSUMERS

__all__ = ["CONSUMERS", "algebra", "arrangement", "call", "is_known", "reductions", "spectral"]
