"""Check hand-written derivatives. NumPy loads on the first check, not on import."""

from dstar_check.api import assert_derivative, check
from dstar_check.results import Finding, Result

__all__ = ["Finding", "Result", "assert_derivative", "check"]
