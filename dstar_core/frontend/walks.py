"""What a `for` loop runs over, as a count of steps and the item of each."""

import itertools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.complexes import Complex
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.frontend.lists import OpenList
from dstar_core.ir.sizes import Size

ADAPTERS = (enumerate, zip, reversed, itertools.combinations, itertools.product)
_NUMBERS = (int, float, np.int64, np.float64)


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
    if type(items) is Range:
        return _over_range(recorder, items)
    if type(items) is OpenList:
        return Walk(items.length, items.__getitem__, items.__iter__)
    if type(items) is list or type(items) is tuple:
        return _over_table(recorder, items)
    if type(items) is Traced and recorder.is_selection(items):
        return _over_slice(recorder, items)
    if type(items) is Traced and items.ndim:
        return Walk(recorder.size(items.shape[0]), items.__getitem__, items.__iter__)
    is_complex = type(items) is Complex and not recorder.is_selection(items.real)
    if type(items) is Complex and is_complex and (walk := walk_of(recorder, items.real)):
        return Walk(walk.count, items.__getitem__, items.__iter__)
    if type(items) is np.ndarray and items.ndim and items.dtype.kind in "fiu":
        return Walk(len(items), lambda i: recorder.twins.borrowed(items)[i], items.__iter__)
    return None


def _over_range(recorder: Recorder, items: Range) -> Walk:
    bounds = items.bounds
    start, stop, step = (0, *bounds, 1) if len(bounds) == 1 else (*bounds, 1)[:3]
    is_plain, is_from_zero = type(step) is not Traced, type(start) is int and not start
    span = stop if is_from_zero else stop - start
    if is_plain and step == 1:
        count = span
    elif is_plain:
        count = ((span if step > 0 else -span) + abs(step) - 1) // abs(step)
    else:
        count = -(-span // step)

    def item(i: Any) -> object:
        moved = i if is_plain and step == 1 else step * i
        return moved if is_from_zero else start + moved

    return Walk(_at_least_zero(recorder, count), item, items.__iter__)


def _at_least_zero(recorder: Recorder, count: Any) -> Any:
    return recorder.operate(ops.MAXIMUM, count, 0) if type(count) is Traced else max(count, 0)


def _over_table(recorder: Recorder, items: list[Any] | tuple[Any, ...]) -> Walk | None:
    """Plain numbers of one type, or tuples of them with one type to each column."""

    def types(row: Any) -> tuple[type, ...]:
        return tuple(map(type, row)) if type(row) is tuple else (type(row),)

    if not items or not all(each in _NUMBERS for each in types(items[0])):
        return None
    if any(type(row) is not type(items[0]) or types(row) != types(items[0]) for row in items):
        return None

    def item(i: Any) -> object:
        if type(items[0]) is tuple:
            return tuple(recorder.lift(column)[i] for column in zip(*items, strict=True))
        return recorder.lift(items)[i]

    return Walk(len(items), item, items.__iter__)


def _over_slice(recorder: Recorder, items: Traced) -> Walk | None:
    """As `columns[starts[i] : starts[i + 1]]`."""
    if not (span := recorder.masks.spans.get(recorder.masks.of[items.instruction])):
        return None
    places = _over_range(recorder, Range(span))

    def item(i: Any) -> object:
        if items.base is not None and type(items.step[1]) is Traced:
            return items.base[places.item(i)]
        return recorder.twins.unchangeable(recorder.masks.whole(items.instruction))[places.item(i)]

    return Walk(places.count, item, items.__iter__)


def _pairs(recorder: Recorder, walk: Walk, plain: Callable[[], Iterator[Any]]) -> Walk:
    """`itertools.combinations(..., 2)`: the places above the diagonal, row by row."""
    length = recorder.count_from(walk.count)

    def item(i: Any) -> object:
        if type(length) is int:
            places = recorder.lift(np.array(np.triu_indices(length, 1)))
        else:
            places = recorder.record(ops.TRIU_INDICES, (), length, 1)
        return walk.item(places[0, i]), walk.item(places[1, i])

    return Walk(recorder.size(length * (length - 1) // 2), item, plain)


def _product(walks: list[Walk], plain: Callable[[], Iterator[Any]]) -> Walk:
    def item(i: Any) -> object:
        items = []
        for walk in walks[:0:-1]:
            i, place = divmod(i, walk.count)
            items.append(walk.item(place))
        return (walks[0].item(i), *reversed(items))

    return Walk(reduce(operator.mul, (each.count for each in walks)), item, plain)


def adapted(recorder: Recorder, adapter: Any, /, *arguments: Any, **options: Any) -> Any:
    """One of the `ADAPTERS`, as a walk if it is given walks."""
    sources = arguments if adapter in (zip, itertools.product) else arguments[:1]
    walks = [walk for each in sources if (walk := walk_of(recorder, each))]
    if not walks or len(walks) < len(sources):
        return adapter(*arguments, **options)

    def plain() -> Iterator[Any]:
        return adapter(*arguments, **options)  # type: ignore[no-any-return]

    if adapter is itertools.product:
        return _product(walks * options.get("repeat", 1), plain)
    if adapter is itertools.combinations:
        count = walks[0].count
        is_sized = type(count) is not Traced or recorder.is_static(count)
        are_pairs = type(arguments[-1]) is int and arguments[-1] == 2
        return _pairs(recorder, walks[0], plain) if is_sized and are_pairs else plain()
    first, start = walks[0], options.get("start", arguments[-1] if arguments[1:] else 0)

    def item(i: Size | Traced) -> object:
        if adapter is zip:
            return tuple(each.item(i) for each in walks)
        return (
            (start + i, first.item(i)) if adapter is enumerate else first.item(first.count - 1 - i)
        )

    count = reduce(partial(_shorter, recorder), (each.count for each in walks))
    return Walk(count, item, plain)


def _shorter(recorder: Recorder, a: Any, b: Any) -> Any:
    if a is b or (type(a) is type(b) is Traced and a.instruction is b.instruction):
        return a
    return recorder.operate(ops.MINIMUM, a, b) if Traced in (type(a), type(b)) else min(a, b)
