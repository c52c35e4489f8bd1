"""Check hand-written derivatives. NumPy loads on the first check, not on import."""

TYPE_CHECKING = False  # the commands cannot catch Ctrl-C yet, so this file imports nothing
if TYPE_CHECKING:
    from dstar_check.api import assert_derivative, check
    from dstar_check.results import Finding, Result

__all__ = ["Finding", "Result", "assert_derivative", "check"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from dstar_check import api, results

    return getattr(results if name in ("Finding", "Result") else api, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
