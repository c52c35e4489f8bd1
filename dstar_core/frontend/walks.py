"""What a `for` loop runs over, as a count of steps and the item of each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from dstar_core.arrays.complexes import Complex
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.sizes import Size

ADAPTERS = (enumerate, zip, reversed)


@dataclass
class Range:
    """A `range` whose bounds are known only at run time."""

    bounds: tuple[Any, ...]

    def __iter__(self) -> Iterator[int]:
        return iter(range(*self.bounds))

    def __reversed__(self) -> Iterator[int]:
        return reversed(range(*self.bounds))


@dataclass
class Walk:
    count: Any  # a number, or a traced one
    item: Callable[[Any], Any]
    plain: Callable[[], Iterator[Any]]

    def __iter__(self) -> Iterator[object]:
        return self.plain()


def walk_of(recorder: Recorder, items: object) -> Walk | None:
    """None unless its items can be found by their position."""
    if type(items) is Walk:
        return items
    if type(items) is range:
        return Walk(len(items), lambda i: items.start + items.step * i, items.__iter__)
    if type(items) is Range and len(items.bounds) < 3:
        start, stop = (0, *items.bounds)[-2:]
        return Walk(stop - start, lambda i: start + i, items.__iter__)
    if type(items) is Traced and items.ndim and items.instruction not in recorder.masks.of:
        return Walk(recorder.size(items.shape[0]), items.__getitem__, items.__iter__)
    if type(items) is Complex and (walk := walk_of(recorder, items.real)):
        return Walk(walk.count, items.__getitem__, items.__iter__)
    if type(items) is np.ndarray and items.ndim and items.dtype.kind in "fiu":
        return Walk(len(items), lambda i: recorder.twins.borrowed(items)[i], items.__iter__)
    return None


def adapted(recorder: Recorder, adapter: Any, /, *arguments: Any, **options: Any) -> Any:
    """`enumerate`, `zip` or `reversed`, as a walk if they are given walks."""
    sources = arguments if adapter is zip else arguments[:1]
    walks = [walk for each in sources if (walk := walk_of(recorder, each))]
    if not walks or len(walks) < len(sources):
        return adapter(*arguments, **options)
    first, start = walks[0], options.get("start", arguments[-1] if arguments[1:] else 0)

    def item(i: Size | Traced) -> object:
        if adapter is zip:
            return tuple(each.item(i) for each in walks)
        return (
            (start + i, first.item(i)) if adapter is enumerate else first.item(first.count - 1 - i)
        )

    count = reduce(_shorter, (each.count for each in walks))
    return Walk(count, item, lambda: adapter(*arguments, **options))


def _shorter(a: Any, b: Any) -> Any:
    if a is b:
        return a
    return np.minimum(a, b) if Traced in (type(a), type(b)) else min(a, b)
