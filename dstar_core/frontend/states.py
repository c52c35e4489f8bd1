"""The state of a run on one side of a branch, and merging two of them by selects."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_core.arrays.aliases import STALE
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.program import Instruction

Path = tuple[tuple[Instruction, bool], ...]  # the tests that lead here, and how each came out
_NUMBERS = (Traced, int, float, np.number, np.bool_, np.ndarray)


@dataclass(frozen=True)
class Conflict:
    """Stands for a value that no select can give. Only its use is an error."""

    reason: str


UNBOUND = Conflict("it has no value on any side of the branch above")


@dataclass(frozen=True)
class Place:
    """Something that can be changed in place: an array, a list, an item or an attribute."""

    key: Any
    get: Callable[[], Any]
    set: Callable[[Any], object]
    since: int = -1  # how many instructions there were when it was made, if that is known


@dataclass
class State:
    path: Path
    values: list[Any]  # of the variables in question
    time: int  # in the journal, which gives the rest
    mark: int  # how many instructions there were


class History:
    """The present path, and a journal of changes in place, by which to go back along it."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.path: Path = ()
        self.journal: list[tuple[Place, Any]] = []
        self.births: dict[int, tuple[Path, Any]] = {}  # the path on which a list was made

    def changing(self, place: Place) -> None:
        self.journal.append((place, place.get()))

    def changing_array(self, array: Traced) -> None:
        def put(value: Traced) -> None:
            array._current = value.instruction

        self.changing(
            Place(id(array), lambda: Traced(array.tracer, array._current), put, array.since)
        )

    def changing_item(self, holder: Any, key: Any) -> None:
        def put(value: Any) -> None:
            holder.pop(key, None) if value is UNBOUND else holder.__setitem__(key, value)

        self.recorder.aliases.changed(holder)
        self.changing(Place((id(holder), key), lambda: holder.get(key, UNBOUND), put))

    def changing_list(self, items: list[Any]) -> None:
        def put(value: Any) -> None:
            if isinstance(value, Conflict):
                raise self.recorder.refusal("a list's length depends on a branch; fill an array")
            items[:] = value

        self.recorder.aliases.changed(items)
        if self.path and self.births.get(id(items), (None,))[0] != self.path:
            self.changing(Place(id(items), lambda: list(items), put))

    def state(self, values: list[Any]) -> State:
        return State(self.path, values, len(self.journal), len(self.recorder.program.instructions))

    def changes(self, time: int) -> list[tuple[Place, Any]]:
        """Each place that has changed since then, and what it held then."""
        return list(
            {place.key: (place, old) for place, old in reversed(self.journal[time:])}.values()
        )

    def resume(self, state: State) -> list[Any]:
        for place, old in self.changes(state.time):
            self.changing(place)
            place.set(old)
        self.path = state.path
        return state.values

    def merge(self, other: State, values: list[Any] | None) -> list[Any]:
        """Join an earlier state to the present one, which has these values or has ended."""
        if values is None:
            return self.resume(other)
        pairs = zip(other.path, self.path, strict=False)
        shared = next(
            (i for i, (a, b) in enumerate(pairs) if a != b), min(len(other.path), len(self.path))
        )
        theirs, ours = other.path[shared:], self.path[shared:]
        are_opposite = len(theirs) == len(ours) == 1 and theirs[0][0] is ours[0][0]
        test, flipped = (
            (Traced(self.recorder, theirs[0][0]), not theirs[0][1])
            if len(theirs) == 1
            else (self._all(theirs), False)
        )

        def select(there: Any, here: Any) -> Any:
            return self.select(test, *((here, there) if flipped else (there, here)))

        for place, old in self.changes(other.time):
            self.changing(place)
            place.set(select(old, place.get()))
        self.path = self.path[:shared]
        if not are_opposite:
            either = self.recorder.operate("logical_or", self._all(theirs), self._all(ours))
            self.path += ((either.instruction, True),)
        return [select(there, here) for there, here in zip(other.values, values, strict=True)]

    def _all(self, path: Path) -> Any:
        total: Any = True
        for instruction, outcome in path:
            test = Traced(self.recorder, instruction)
            test = test if outcome else self.recorder.operate("logical_not", test)
            total = test if total is True else self.recorder.operate("logical_and", total, test)
        return total

    def select(self, test: Traced, a: Any, b: Any) -> Any:
        a, b = self.recorder.current(a), self.recorder.current(b)
        if a is b or b is UNBOUND:
            return a
        if a is UNBOUND:
            return b
        aliases = self.recorder.aliases
        if aliases.is_stale(a) or aliases.is_stale(b):
            return Conflict(STALE)
        merged = self._selected(test, a, b)
        is_mutable = isinstance(merged, list | dict) or hasattr(merged, "__dict__")
        if getattr(merged, "ndim", is_mutable) and not isinstance(merged, Conflict):
            aliases.link(merged, test.instruction, a, b)
        return merged

    def _selected(self, test: Traced, a: Any, b: Any) -> Any:
        if isinstance(a, list | tuple) and isinstance(b, list | tuple) and len(a) == len(b):
            items = [self.select(test, *pair) for pair in zip(a, b, strict=True)]
            return type(a)(*items) if hasattr(a, "_fields") else type(a)(items)
        if isinstance(a, _NUMBERS) or isinstance(b, _NUMBERS):
            return self._selected_number(test, a, b)
        if type(a) is type(b) is dict and a.keys() == b.keys():
            return {key: self.select(test, a[key], b[key]) for key in a}
        if type(a) is type(b) and isinstance(a, str) and a == b:
            return a
        if type(a) is type(b) and getattr(a, "__dict__", None) and not callable(a):
            merged = copy.copy(a)
            fields = self.select(test, vars(a), vars(b))
            return fields if isinstance(fields, Conflict) else vars(merged).update(fields) or merged
        return _conflict(a, b)

    def _selected_number(self, test: Traced, a: Any, b: Any) -> Any:
        if not all(isinstance(each, (*_NUMBERS, list, tuple)) for each in (a, b)):
            return _conflict(a, b)
        if type(a) is type(b) and isinstance(a, int | float) and a == b:
            return a
        first, second = self.recorder.lift(a), self.recorder.lift(b)
        if first.instruction is second.instruction:
            return Traced(self.recorder, first.instruction)
        if first.shape != second.shape and first.ndim and second.ndim:
            return Conflict(
                f"it has the shape {first.shape} or {second.shape}, by the branch above"
            )
        return self.recorder.operate("where", test, first, second)


def _conflict(a: Any, b: Any) -> Conflict:
    known = next((each for each in (a, b) if isinstance(each, Conflict)), None)
    return known or Conflict(
        f"the branch above makes it a {type(a).__name__} or a {type(b).__name__}"
    )
