"""Callables that run the user's functions as a framework would, and let hooks through to them."""

import copy
import inspect
from collections.abc import Callable, Iterable
from typing import Any

from dstar_core.errors import UnsupportedError

Hook = Callable[[Any], Any]
Run = Callable[[Hook, dict[str, Any]], object]


def unhooked(function: Any) -> Any:
    return function


class Adapter:
    """`run(hook, arguments)` calls each of the user's functions as `hook(function)`.

    To the rest of dstar it is a wrapper of `written`, which gives it its source.
    """

    def __init__(
        self,
        run: Run,
        parameters: Iterable[inspect.Parameter | str],
        written: object,
        name: str,
        *,
        untraceable: str = "",
        saving: tuple[object, ...] = (),
    ) -> None:
        """`untraceable` names a framework that takes no traced values. The functions in `saving`
        are the forward half of a derivative: they only keep values for it."""
        plain = inspect.Parameter.POSITIONAL_OR_KEYWORD
        listed = [inspect.Parameter(p, plain) if isinstance(p, str) else p for p in parameters]
        self.__signature__, self.__wrapped__ = inspect.Signature(listed), written
        self.__name__ = self.__qualname__ = name
        self.run, self.untraceable, self.saving = run, untraceable, saving
        self.hook: Hook = unhooked

    def __call__(self, /, *arguments: object, **keywords: object) -> object:
        bound = self.__signature__.bind(*arguments, **keywords)
        bound.apply_defaults()
        return self.run(self.hook, bound.arguments)

    def through(self, hook: Hook) -> "Adapter":
        twin = copy.copy(self)
        twin.hook = lambda function: hook(self.hook(function))
        return twin

    def require_traceable(self) -> None:
        if self.untraceable:
            raise UnsupportedError(f"`{self.__name__}` runs in {self.untraceable}")
