"""From the log's code objects to callables, each with the arguments that it was given."""

import gc
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType, FunctionType
from typing import Any

from dstar_check.records.store import parameters_in
from dstar_check.watch.log import Use
from dstar_core.inputs.declarations import parameters_of
from dstar_core.inputs.paths import Arguments
from dstar_core.source.definitions import innermost


@dataclass(eq=False)
class Called:
    function: Any  # as the program calls it: decorated, and bound to a copy of its object
    plain: FunctionType
    calls: list[Arguments]  # for the parameters of `function`
    use: Use

    @property
    def in_thread(self) -> bool:
        return any(call.in_thread for call in self.use.calls)

    @property
    def file(self) -> str:
        return self.use.code.co_filename


def called_functions(uses: list[Use]) -> list[Called]:
    """The methods of one object are bound to one copy of it, the latest."""
    objects: dict[object, tuple[int, object]] = {}
    for use in (each for each in uses if each.owner):
        latest = use.calls[-1].time, use.calls[-1].arguments["self"]
        objects[use.owner] = max(objects.get(use.owner, latest), latest, key=lambda each: each[0])
    found = []
    for use, plain in plain_functions(uses):
        holder = objects[use.owner][1] if use.owner else None
        if (function := _as_called(plain, use, holder)) is not None:
            names = parameters_of(function)
            calls = [
                {
                    name: each
                    for name, each in call.arguments.items()
                    if _is_given(each, names.get(name))
                }
                for call in use.calls
                if call.arguments.keys() <= set(parameters_in(use.code))  # nothing is starred
            ]
            found += [Called(function, plain, calls, use)] * bool(calls)
    return found


def _is_given(value: object, parameter: inspect.Parameter | None) -> bool:
    """A default is left to the function, so that a check may vary it."""
    return parameter is not None and value is not parameter.default


def plain_functions(uses: list[Use]) -> Iterator[tuple[Use, FunctionType]]:
    """Each use with its function, where that is known: a closure, or the only one of its code."""
    found: dict[int, list[FunctionType]] = {id(use.code): [] for use in uses}
    for each in gc.get_objects():
        if type(each) is FunctionType and id(each.__code__) in found:
            found[id(each.__code__)].append(each)
    for use in uses:
        if use.closure or len(found[id(use.code)]) == 1:
            yield use, use.closure or found[id(use.code)][0]


def _as_called(plain: FunctionType, use: Use, holder: object) -> Any:
    """None for a method that another overrides, or a property."""
    if use.owner:
        member = inspect.getattr_static(use.owner[0], plain.__name__, None)
        is_method = isinstance(member, FunctionType) and innermost(member) is plain
        return member.__get__(holder) if is_method and member else None
    named = member_of(use.namespace, use.code)
    return named if callable(named) and innermost(named) is plain else plain


def member_of(namespace: dict[str, Any], code: CodeType) -> Any:
    """What the function's own name leads to in its module, if anything."""
    first, *rest = code.co_qualname.split(".")
    found = namespace.get(first)
    for name in rest:
        found = getattr(found, name, None) if isinstance(found, type) else None
    return found
