"""Paths into arguments, such as `self.W` and `params["k"]`."""

import ast
import copy
import dataclasses
import inspect
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from dstar_core.errors import MarkError, did_you_mean

Arguments = dict[str, Any]


@dataclass(frozen=True)
class Attribute:
    name: str


@dataclass(frozen=True)
class Path:
    parameter: str
    steps: tuple[Any, ...] = ()  # each an `Attribute` or a key

    def __str__(self) -> str:
        return self.parameter + "".join(map(_spell, self.steps))

    def __truediv__(self, step: object) -> "Path":
        return Path(self.parameter, (*self.steps, step))

    def get(self, arguments: Arguments) -> Any:
        if self.parameter not in arguments:
            hint = did_you_mean(self.parameter, arguments)
            raise MarkError(f"there is no parameter `{self.parameter}`{hint}")
        value = arguments[self.parameter]
        try:
            for step in self.steps:
                value = _follow(value, step)
        except (AttributeError, LookupError, TypeError) as error:
            raise MarkError(f"`{self}` does not exist in the input: {error}") from None
        return value

    def set(self, arguments: Arguments, value: object) -> None:
        """Changes the arguments in place, apart from tuples, which are rebuilt."""
        if not self.steps:
            arguments[self.parameter] = value
            return
        above, step = Path(self.parameter, self.steps[:-1]), self.steps[-1]
        holder = above.get(arguments)
        if isinstance(holder, tuple):
            items, fields = list(holder), getattr(holder, "_fields", ())
            items[fields.index(step.name) if isinstance(step, Attribute) else step] = value
            above.set(arguments, type(holder)(*items) if fields else tuple(items))
        elif isinstance(step, Attribute):
            frozen = dataclasses.is_dataclass(holder)
            (object.__setattr__ if frozen else setattr)(holder, step.name, value)
        elif isinstance(holder, np.ndarray) and hasattr(value, "recorder"):
            twin = value.recorder.lift(holder)
            twin[step] = value
            above.set(arguments, twin)
        else:
            holder[step] = value


def _spell(step: object) -> str:
    if isinstance(step, Attribute):
        return f".{step.name}"
    return f"[{json.dumps(step, ensure_ascii=False) if isinstance(step, str) else repr(step)}]"


def _follow(value: Any, step: Any) -> Any:
    return getattr(value, step.name) if isinstance(step, Attribute) else value[step]


def parse_path(text: str) -> Path:
    steps: list[Any] = []
    try:
        node: Any = ast.parse(text, mode="eval").body
        while isinstance(node, ast.Attribute | ast.Subscript):
            if isinstance(node, ast.Subscript):
                steps.append(ast.literal_eval(node.slice))
            else:
                steps.append(Attribute(node.attr))
            node = node.value
        return Path(node.id, tuple(reversed(steps)))
    except (SyntaxError, ValueError, TypeError, AttributeError):
        raise MarkError(f'{text!r} is not a parameter or a path such as "self.W"') from None


def is_numeric(value: Any) -> bool:
    """A number, an array of numbers, or plain nested lists that make one."""
    if type(value) in (list, tuple):
        plain = all(not isinstance(each, np.ndarray) and is_numeric(each) for each in value)
        return bool(value) and plain and len({np.shape(each) for each in value}) == 1
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "fiubc"
    return isinstance(value, int | float | complex)


def members(value: object) -> list[tuple[object, object]] | None:
    """The steps into a container or a plain object, and what they lead to."""
    if isinstance(value, dict):
        return list(value.items())
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return [(Attribute(name), each) for name, each in zip(value._fields, value, strict=True)]
    if isinstance(value, list | tuple):
        return list(enumerate(value))
    if isinstance(value, type | ModuleType) or hasattr(value, "__name__"):
        return None
    if type(value).__module__.startswith("pandas"):  # its attributes are no part of its data
        return None
    if dataclasses.is_dataclass(value) and not hasattr(value, "__dict__"):
        return [(Attribute(f.name), getattr(value, f.name)) for f in dataclasses.fields(value)]
    if hasattr(value, "__dict__"):
        return [(Attribute(name), each) for name, each in vars(value).items()]
    return None


def leaves(path: Path, value: Any, above: tuple[int, ...] = ()) -> Iterator[tuple[Path, Any]]:
    """The numbers, arrays and other indivisible parts of a value."""
    inside = None if is_numeric(value) or id(value) in above else members(value)
    if inside is None:
        yield path, value
    for step, member in inside or ():
        yield from leaves(path / step, member, (*above, id(value)))


def copied(value: Any) -> Any:
    """A copy that the user's code may change. What cannot be copied is shared."""
    if isinstance(value, float | int | str | np.generic | None):
        return value
    if type(value) is np.ndarray and value.dtype != object:
        return value.copy(order="K")
    if type(value) is dict:
        return {key: copied(each) for key, each in value.items()}
    memo: dict[int, Any] = {}
    try:
        twin = copy.deepcopy(value, memo)
    except Exception:
        return value
    for original in list(memo.get(id(memo), ())):  # where `deepcopy` lists all that it has copied
        if _reshapes_its_state(type(original)) and id(original) in memo:
            for name, attribute in getattr(original, "__dict__", {}).items():
                with suppress(Exception):
                    vars(memo[id(original)])[name] = copy.deepcopy(attribute, memo)
    return twin


def _reshapes_its_state(cls: type) -> bool:
    """Hooks that are written for pickling may drop or reset what a function depends on."""
    has_hook = hasattr(cls, "__setstate__") or inspect.isfunction(cls.__getstate__)
    return has_hook and not hasattr(cls, "__deepcopy__") and not hasattr(cls, "__del__")
