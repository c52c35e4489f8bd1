"""Running functions with hooks. The hooks here change nothing; subclasses watch or interfere."""

import functools
import operator
from collections.abc import Callable
from types import CellType, FunctionType, MethodType
from typing import Any

from dstar_core.source.adapters import Adapter
from dstar_core.source.definitions import Definition, definition_of, forget_sources
from dstar_core.source.rewriter import HOOKS, SITES, Instrumented, Site, instrument

_COMPARE = {
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Eq": operator.eq,
    "NotEq": operator.ne,
}
_instrumented = functools.lru_cache(maxsize=512)(instrument)


def forget_definitions() -> None:
    """For a process that goes on after the code that it has run is gone."""
    _instrumented.cache_clear()
    forget_sources()


class Hooks:
    """Calls from hooked code into the user's other functions are hooked too."""

    def __init__(self) -> None:
        self._hooked: dict[FunctionType | Adapter, Any] = {}
        self.entered: dict[Definition, FunctionType] = {}

    def before(self, site: Site) -> None:
        """A simple statement is about to run."""

    def bound(self, site: Site, value: object) -> None:
        """A statement has bound or updated `site.name`."""

    def value(self, site: Site, value: object) -> object:
        return value

    def branch(self, site: Site, test: object) -> object:
        return test

    def compare(self, site: Site, left: Any, right: Any) -> Any:
        return _COMPARE[site.name](left, right)

    def target(self, site: Site, container: object) -> object:
        """The object into which an item or attribute is about to be stored."""
        return container

    def attribute(self, site: Site, owner: object, name: str) -> object:
        member = getattr(type(owner), name, None)
        if type(member) is property:
            return self.hooked(member.fget)(owner)
        return getattr(owner, name)

    def callee(self, site: Site, function: object) -> object:
        return self.hooked(function)

    def hooked(self, function: Any) -> Any:
        """A callable that does what `function` does, through these hooks where it has source."""
        if isinstance(function, FunctionType):
            if function not in self._hooked:
                self._hooked[function] = self.hooked_function(function)
            return self._hooked[function]
        if isinstance(function, MethodType):
            return MethodType(self.hooked(function.__func__), function.__self__)
        if isinstance(function, Adapter):
            return self._hooked.setdefault(function, function.through(self.hooked))
        if isinstance(function, functools.partial):
            return functools.partial(
                self.hooked(function.func), *function.args, **function.keywords
            )
        if isinstance(function, type):
            return self._hooked_class(function)
        if hasattr(function, "py_func"):  # compiled by Numba
            return self.hooked(function.py_func)
        call = type(function).__call__ if callable(function) else None
        return MethodType(self.hooked(call), function) if definition_of(call) else function

    def hooked_function(self, function: FunctionType) -> Callable[..., object]:
        code = function.__code__
        definition = None if HOOKS in code.co_freevars else self.definition(function)
        if definition is None:
            return function
        self.entered[definition] = function
        hooked = self.instrumented(definition)
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        cells |= {HOOKS: CellType(self), SITES: CellType(hooked.sites)}
        closure = tuple(cells[name] for name in hooked.code.co_freevars)
        new = FunctionType(hooked.code, function.__globals__, None, function.__defaults__, closure)
        new.__kwdefaults__ = function.__kwdefaults__
        return new

    def definition(self, function: FunctionType) -> Definition | None:
        return definition_of(function)

    def instrumented(self, definition: Definition) -> Instrumented:
        return _instrumented(definition)

    def _hooked_class(self, cls: Any) -> Any:
        if type(cls).__call__ is not type.__call__ or not definition_of(cls.__init__):
            return cls

        def construct(*arguments: object, **keywords: object) -> object:
            instance = cls.__new__(cls, *arguments, **keywords)
            self.hooked(cls.__init__)(instance, *arguments, **keywords)
            return instance

        return construct
