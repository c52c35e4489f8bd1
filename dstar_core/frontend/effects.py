"""Effects within branches that the source does not show: those of built-in and compiled code."""

import io
import random
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dstar_core.frontend import places
from dstar_core.frontend.places import COLLECTIONS, UNBOUND, Place
from dstar_core.frontend.states import History, Path

UNEVEN = (
    "the keys or attributes of this object depend on a branch; give each a value before the branch"
)
_READING_FRAMES = (super, locals, vars, globals, eval, exec, dir)
_MAKERS = (list, set, deque, sorted)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_SETTERS = (setattr, delattr, object.__setattr__)


class Effects:
    def __init__(self, history: History, changed: Callable[[Place, object], None]) -> None:
        """`changed` is told each place that has changed, and what it held."""
        self._history, self._recorder, self._changed = history, history.recorder, changed
        self._iterators: dict[int, tuple[Path, object]] = {}

    def reading(self, value: object) -> None:
        """An iterator cannot be wound back, so all its uses must lie on one path."""
        if isinstance(value, Iterator) and not isinstance(value, io.IOBase):
            path = self._history.path
            if self._iterators.setdefault(id(value), (path, value))[0] != path:
                raise self._recorder.refusal(
                    "this iterator is used both inside and outside a branch or a loop that stays "
                    "a loop; make a list of it, and index that"
                )

    def watched(self, function: object, run: Callable[..., object]) -> Callable[..., object]:
        """`run`, which calls a function that has no source, with its changes journalled."""
        history = self._history
        if not (history.path or history.uneven) or any(function is f for f in _READING_FRAMES):
            return run

        def call(*arguments: object, **options: object) -> object:
            given = [getattr(function, "__self__", None), *arguments, *options.values()]
            if history.path and isinstance(given[0], _GENERATORS):
                raise self._recorder.refusal(
                    "random numbers are drawn within a branch or a loop that stays a loop; draw "
                    "them before it"
                )
            is_asking = function is hasattr or function is getattr
            if any(
                history.is_uneven(each) for each in given if is_asking or isinstance(each, dict)
            ):
                raise self._recorder.refusal(UNEVEN)
            if any(function is each for each in _SETTERS):
                place = places.of_attribute(arguments[0], str(arguments[1]))
                self._changed(place, place.get())
            before = [(each, self._copy(each)) for each in given if history.path]
            result = run(*arguments, **options)
            for holder, old in before:
                if old is not None:
                    self._compare(holder, old)
            if any(function is each for each in _MAKERS):
                history.born(result)
            return result

        return call

    def _copy(self, value: object) -> object:
        if isinstance(value, COLLECTIONS):
            return places.of_collection(value).get()
        is_plain = type(value) is np.ndarray and self._recorder.current(value) is value
        if isinstance(value, np.ndarray) and is_plain and value.flags.writeable:
            return value.copy()
        return dict(value) if isinstance(value, dict) else None

    def _compare(self, holder: Any, old: Any) -> None:
        if isinstance(holder, dict):
            for key in old | holder:
                if old.get(key, UNBOUND) is not holder.get(key, UNBOUND):
                    self._changed(places.of_item(holder, key), old.get(key, UNBOUND))
        elif isinstance(holder, np.ndarray):
            if self._recorder.current(holder) is holder and holder.tobytes() != old.tobytes():
                new, holder[...] = holder.copy(), old
                self._recorder.writable(holder)[...] = new
        elif old != holder if isinstance(holder, set) else [*map(id, old)] != [*map(id, holder)]:
            self._changed(places.of_collection(holder), old)
