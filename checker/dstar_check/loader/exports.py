"""Giving other modules the names that a module left out, also through `import *`."""

import ast
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NoReturn

from dstar_check.loader.effects import effects_of
from dstar_check.loader.modules import Loaded
from dstar_check.loader.slices import ScriptStep


class Exports:
    def __init__(self) -> None:
        self._modules: dict[str, Loaded] = {}
        self._asked: dict[str, set[str]] = defaultdict(set)  # of modules that are yet to load
        self._left: dict[Loaded, dict[str, Any]] = {}  # each namespace, as its own code left it

    @contextmanager
    def loading(self, loaded: Loaded) -> Iterator[set[str]]:
        """Gives the names that star imports are waiting for."""
        name, namespace = loaded.namespace["__name__"], loaded.namespace
        self._modules[name], asked = loaded, self._asked.pop(name, set())
        is_lazy = not loaded.is_whole or loaded.script.origins.stars
        loaded.before_running = self._prepare
        has_own = is_lazy and "__getattr__" in loaded.script.bound
        if is_lazy:
            self._ask(loaded, asked - loaded.script.bound)
            namespace["__getattr__"] = partial(self._attribute, loaded, None)
        yield asked | {"__getattr__"} if has_own else asked
        if has_own:
            namespace["__getattr__"] = partial(self._attribute, loaded, namespace["__getattr__"])
        self._left[loaded] = dict(namespace)

    def _prepare(self, loaded: Loaded, steps: list[ScriptStep]) -> None:
        """Python looks a global up without asking, so those of star imports must be there first."""
        if not loaded.script.origins.stars:
            return
        marks = effects_of(*(mark.call for mark in loaded.comments.marks))
        wanted, bound = set(marks.reads - loaded.script.bound), set[str]()
        for step in loaded.script.steps:
            if step in steps:
                is_deferred = isinstance(step.node, ast.FunctionDef | ast.ClassDef)
                wanted |= step.effects.reads - (loaded.script.bound if is_deferred else bound)
            bound |= step.effects.binds
        self._ask(loaded, wanted)

    def _ask(self, loaded: Loaded, names: set[str]) -> None:
        for star in loaded.script.origins.stars:
            if star not in self._modules:
                self._asked[star] |= names
        for name in sorted(names):
            self._fetch(loaded, name, {loaded})

    def _fetch(self, loaded: Loaded, name: str, seen: set[Loaded]) -> None:
        """Take a name from the last star import that has it."""
        for star in reversed(loaded.script.origins.stars):
            source = self._modules.get(star)
            if source in self._left and source not in seen:
                assert source
                public = source.namespace.get("__all__", [] if name[0] == "_" else [name])
                if name in public and name not in source.namespace:
                    self._supply(source, name, seen | {source})
                if name in public and name in source.namespace:
                    is_last = star == loaded.script.origins.stars[-1]
                    if name not in loaded.namespace or (
                        is_last and name not in loaded.script.bound
                    ):
                        loaded.namespace[name] = source.namespace[name]
                    return

    def _supply(self, loaded: Loaded, name: str, seen: set[Loaded]) -> None:
        script = loaded.script
        if name not in script.bound:
            self._fetch(loaded, name, seen)
        if not loaded.is_whole and name in script.writers:
            checked = {name} & script.definitions
            with self._as_left(loaded):
                loaded.run(script.needed([name], checked=checked, used=loaded.used))

    @contextmanager
    def _as_left(self, loaded: Loaded) -> Iterator[None]:
        """Python ran these statements before any other module set `params.k = 3`."""
        namespace, left = loaded.namespace, self._left.get(loaded)
        if left is None:
            yield
            return
        later = {k: v for k, v in namespace.items() if k not in left or left[k] is not v}
        namespace.update(left)
        try:
            yield
        finally:
            self._left[loaded] = dict(namespace)
            namespace.update(later)

    def _attribute(self, loaded: Loaded, own: Any, name: str) -> Any:
        """The module's `__getattr__`: what was left out runs if it is asked for after all."""
        if not name.startswith("__") or name in loaded.script.bound - {"__all__", "__path__"}:
            self._supply(loaded, name, {loaded})
        if name in loaded.namespace:
            return loaded.namespace[name]
        return own(name) if own else no_such_attribute(loaded.namespace["__name__"], name)


def no_such_attribute(module: str, name: str) -> NoReturn:
    """The error that Python itself would raise."""
    message = f"module {module!r} has no attribute {name!r}"
    raise AttributeError(message, name=name, obj=sys.modules.get(module))
