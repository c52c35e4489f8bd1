"""The state of a run on one side of a branch, and merging two of them by selects."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.aliases import STALE
from dstar_core.arrays.complexes import Complex, as_complex, is_complex
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.frontend import fallbacks
from dstar_core.frontend.lists import Lists, Rows
from dstar_core.frontend.places import COLLECTIONS, UNBOUND, WHOLE, Conflict, Place
from dstar_core.inputs.paths import members
from dstar_core.ir.builder import next_index
from dstar_core.ir.program import Instruction

Path = tuple[tuple[Instruction, bool], ...]  # the tests that lead here, and how each came out
_NUMBERS = (Traced, Complex, int, float, complex, np.number, np.bool_, np.ndarray)


@dataclass
class State:
    path: Path
    values: list[Any]  # of the variables in question
    time: int  # in the journal, which gives the rest
    mark: int  # the index of the next instruction


class History:
    """The present path, and a journal of changes in place, by which to go back along it."""

    def __init__(self, recorder: Recorder, order: int) -> None:
        self.recorder, self.order = recorder, order  # of the highest derivative to be taken
        self.path: Path = ()
        self.journal: list[tuple[Place, Any]] = []
        self.caught: fallbacks.Errors = ()  # by the open handlers that fall back on another value
        self.uneven: dict[Hashable, Place] = {}  # places that only some sides have given a value
        # The entries of the path whose other sides only raise, by id.
        self.granted: dict[int, object] = {}
        self._births: dict[int, tuple[Path, int, object]] = {}  # where and when a list was made
        self.lists = Lists(recorder)

    def born(self, items: object) -> None:
        self._births[id(items)] = self.path, next_index(), items

    def is_older(self, place: Place, state: State) -> bool:
        """Whether it was there in that state, as far as is known."""
        return self._births.get(id(place.holder), ((), place.since))[1] < state.mark

    def changing(self, place: Place) -> None:
        self.journal.append((place, place.get()))

    def changed(self, place: Place, old: object) -> None:
        self.recorder.aliases.changed(place.holder)
        if not self.path:
            self.uneven.pop(place.key, None)
        if (
            place.part is not WHOLE
            or self._births.get(id(place.holder), ((),))[0] != self.path != ()
        ):
            self.journal.append((place, old))

    def is_uneven(self, holder: object) -> bool:
        return any(place.holder is holder for place in self.uneven.values())

    def may_raise(self, *errors: type[BaseException]) -> None:
        if any(issubclass(error, self.caught) for error in errors):
            raise self.recorder.refusal(fallbacks.REFUSAL)

    def state(self, values: list[object]) -> State:
        return State(self.path, values, len(self.journal), next_index())

    def changes(self, time: int) -> list[tuple[Place, object]]:
        """Each place that has changed since then, and what it held then."""
        return list(
            {place.key: (place, old) for place, old in reversed(self.journal[time:])}.values()
        )

    def resume(self, state: State) -> list[object]:
        for place, old in self.changes(state.time):
            self.changing(place)
            place.set(old)
        self.path = state.path
        return state.values

    def merge(self, other: State, values: list[object] | None) -> list[object]:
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
            else (self.all_of(theirs), False)
        )

        def select(there: object, here: object) -> Any:
            return self.select(test, *((here, there) if flipped else (there, here)))

        for place, old in self.changes(other.time):
            self.changing(place)
            if (old is UNBOUND) != (place.get() is UNBOUND):
                self.uneven[place.key] = place
            new = select(old, place.get())
            if isinstance(new, Conflict) and place.part is WHOLE:
                kind = type(place.holder).__name__
                what = "a list's length" if kind == "list" else f"what a {kind} holds"
                raise self.recorder.refusal(f"{what} depends on a branch; fill an array")
            place.set(new)
        self.path = self.path[:shared]
        if not are_opposite:
            either = self.recorder.operate(ops.LOGICAL_OR, self.all_of(theirs), self.all_of(ours))
            self.path += ((either.instruction, True),)
        return [select(there, here) for there, here in zip(other.values, values, strict=True)]

    def all_of(self, path: Path) -> Any:
        total: Any = True
        for instruction, outcome in path:
            test = Traced(self.recorder, instruction)
            test = test if outcome else self.recorder.operate(ops.LOGICAL_NOT, test)
            total = test if total is True else self.recorder.operate(ops.LOGICAL_AND, total, test)
        return total

    def select(self, test: Traced, a: object, b: object) -> Any:
        a, b = self.recorder.current(a), self.recorder.current(b)
        if a is b or b is UNBOUND:
            return a
        if a is UNBOUND:
            return b
        aliases = self.recorder.aliases
        if aliases.is_stale(a) or aliases.is_stale(b):
            return Conflict(STALE)
        if type(a) is Rows and type(b) is Rows:
            if a.start is not b.start or a.count != b.count:
                raise self.recorder.refusal("a list's length depends on a branch; fill an array")
            array = self.recorder.operate(ops.WHERE, test, a.array, b.array)
            return Rows(array, a.count, a.start, a.are_arrays and b.are_arrays)
        merged = self._selected(test, a, b)
        is_mutable = isinstance(merged, (*COLLECTIONS, dict)) or _is_record(merged)
        if isinstance(merged, Complex):
            return merged  # its parts are linked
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
        if type(a) is type(b) and isinstance(a, str | frozenset) and a == b:
            return a
        if type(a) is type(b) and _is_record(a):
            merged, fields = (
                copy.copy(a),
                self.select(test, *(dict(members(x) or ()) for x in (a, b))),
            )
            for step, value in () if isinstance(fields, Conflict) else fields.items():
                object.__setattr__(merged, step.name, value)
            return fields if isinstance(fields, Conflict) else merged
        return _conflict(a, b)

    def _selected_number(self, test: Traced, a: object, b: object) -> object:
        if not all(isinstance(each, (*_NUMBERS, list, tuple)) for each in (a, b)):
            return _conflict(a, b)
        if type(a) is type(b) and isinstance(a, int | float) and a == b:
            return a
        if is_complex((a, b)):
            return self._selected_complex(test, a, b)
        first, second = self.recorder.lift(a), self.recorder.lift(b)
        if first.instruction is second.instruction:
            return Traced(self.recorder, first.instruction)
        if first.shape != second.shape and first.ndim and second.ndim:
            return Conflict(
                f"it has the shape {first.shape} or {second.shape}, by the branch above"
            )
        return self.recorder.operate(ops.WHERE, test, first, second)

    def _selected_complex(self, test: Traced, a: object, b: object) -> Complex | Conflict:
        y, z = as_complex(self.recorder, a), as_complex(self.recorder, b)
        real, imag = self.select(test, y.real, z.real), self.select(test, y.imag, z.imag)
        for part in (real, imag):
            if isinstance(part, Conflict):
                return part
            if part.ndim:  # to the arrays themselves, where those are plain or real
                self.recorder.aliases.link(part, test.instruction, a, b)
        return Complex(real, imag)


def _is_record(value: object) -> bool:
    return not (callable(value) or isinstance(value, dict | list | tuple)) and bool(members(value))


def _conflict(a: object, b: object) -> Conflict:
    known = next((each for each in (a, b) if isinstance(each, Conflict)), None)
    return known or Conflict(
        f"the branch above makes it a {type(a).__name__} or a {type(b).__name__}"
    )
