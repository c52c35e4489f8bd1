"""The type of NumPy arrays. Their entries follow the user's code: float32 as well as float64."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
TINY = 1e-300  # in place of a zero that would divide
