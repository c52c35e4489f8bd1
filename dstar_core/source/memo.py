"""Running a function so that repeated calls of its pure helpers are made once."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

from dstar_core.source.hooks import Hooks
from dstar_core.source.purity import free_value, pure_dependencies


class SharingHooks(Hooks):
    """An uncached recursion that takes exponential time takes linear time here."""

    def __init__(self) -> None:
        super().__init__()
        self.results: dict[Any, Any] = {}
        self.calls_saved = 0

    def key(self, argument: object) -> object:
        """What identifies an immutable argument; None for any other."""
        return repr(argument) if isinstance(argument, int | float) else None

    def hooked_function(self, function: FunctionType) -> Callable[..., object]:
        hooked = super().hooked_function(function)
        variables = None if hooked is function else pure_dependencies(function)
        if variables is None:
            return hooked

        def shared(*arguments: object, **keywords: object) -> object:
            given = list(map(self.key, arguments))
            if keywords or None in given:
                return hooked(*arguments, **keywords)
            outside = [free_value(*variable) for variable in variables]
            key = (function, *map(id, outside), *given)
            if key in self.results:
                self.calls_saved += 1
            else:  # the outside values are kept, so that their ids stay theirs
                self.results[key] = hooked(*arguments), outside
            return self.results[key][0]

        return shared


def with_shared_calls(function: object) -> Callable[..., object]:
    hooks = SharingHooks()

    def run(*arguments: object, **keywords: object) -> object:
        hooks.results.clear()
        return hooks.hooked(function)(*arguments, **keywords)

    return run
