"""Lists that grow in a loop that stays a loop. Each holds one `Rows` in place of its items."""

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays import stores
from dstar_core.arrays.composites import Composite
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.frontend import places
from dstar_core.ir.sizes import Size

MISUSE = (
    "this list is filled by a loop that stays a loop; it can be appended to, read by index, looped "
    "over, summed, or made into an array"
)
JOINS = (np.stack, np.concatenate, np.hstack, np.vstack)
SHARED = "this changes an array that is also an item of a list; append a copy of it"


@dataclass(frozen=True)
class Rows(Composite):
    array: Traced  # within the loop, it has room for the rows of all steps
    count: Size  # of the rows from `start` on
    start: Traced | None = None  # within the loop, how many rows there were before the step
    are_arrays: bool = True  # or numbers; a row that was a tuple does not add as an array does
    misuse = MISUSE

    @property
    def example(self) -> object:
        return list(self.array.example)


def rows_in(items: object) -> Rows | None:
    return items[0] if type(items) is list and items and type(items[0]) is Rows else None


def length_of(items: list[Any]) -> Size:
    return rows.count + len(items) - 1 if (rows := rows_in(items)) else len(items)


class Lists:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._items: dict[int, object] = {}  # what Python's lists hold by reference

    def hold(self, item: object) -> None:
        self._items[self._recorder.aliases.key(item)] = item

    def holds(self, value: object) -> bool:
        return bool(self._items) and self._recorder.aliases.key(value) in self._items

    def _row(self, item: object) -> Traced:
        if getattr(item, "ndim", 0) or isinstance(item, list | OpenList):
            self.hold(item.items if type(item) is OpenList else item)
        return self._recorder.lift(item)

    def sample(self, items: list[Any]) -> Traced:
        """Some rows of the type that the list has at its end."""
        return rows.array if (rows := rows_in(items)) else self._recorder.lift(items[-1])[None]

    def rows(self, items: list[Any], last: Traced) -> Rows:
        """The items as one array, to which rows like the `last` can be added."""
        recorder = self._recorder
        if not (rows := rows_in(items)):
            rows = Rows(recorder.full((0, *last.shape[1:]), last.dtype.type(0)), 0)
        for item in items[bool(rows_in(items)) :]:
            rows = self.appended(rows, item)
        return replace(rows, array=_widened(rows.array, last))

    def reserved(self, rows: Rows, extra: Size) -> Traced:
        """The array, with room for more rows."""
        recorder, array = self._recorder, rows.array
        blank = recorder.full((extra, *array.shape[1:]), array.dtype.type(0))
        is_empty = type(rows.count) is int and not rows.count
        return blank if is_empty else recorder.record(ops.CONCATENATE, (array, blank), 0)

    def appended(self, rows: Rows, item: object) -> Rows:
        recorder, row = self._recorder, self._row(item)
        if row.shape != rows.array.shape[1:]:
            raise recorder.refusal("the items of a list that a loop fills must have one shape")
        array = _widened(rows.array, row)
        if rows.start is None:
            array = recorder.record(ops.CONCATENATE, (array, _widened(row, array)[None]), 0)
        else:
            place = rows.start + recorder.size(rows.count) if str(rows.count) != "0" else rows.start
            array = stores.stored(array, recorder.index_into(array, place), row)
        are_arrays = rows.are_arrays and not isinstance(item, list | tuple | OpenList)
        return Rows(array, rows.count + 1, rows.start, are_arrays)


def _widened(array: Traced, other: Traced) -> Traced:
    return array.astype(np.result_type(array.dtype, other.dtype), copy=False)


class OpenList(Composite):
    """What the user's code sees of such a list."""

    misuse = MISUSE

    def __init__(
        self, lists: Lists, items: list[Any], changing: Callable[[places.Place], None]
    ) -> None:
        self._lists, self.items, self._changing = lists, items, changing
        self._recorder: Recorder = items[0].array.recorder

    @property
    def _rows(self) -> Rows:
        if not (rows := rows_in(self.items)) or self.items[1:]:
            self._refuse()
        return rows

    @property
    def example(self) -> object:
        return self._rows.example

    @property
    def length(self) -> Traced | int:
        rows = self._rows
        count = self._recorder.size(rows.count)
        return count if rows.start is None else rows.start + count

    def array(self) -> Traced:
        rows = self._rows
        return rows.array.copy() if rows.start is None else rows.array[: self.length].copy()

    def append(self, item: object) -> None:
        if self._lists.holds(self.items):
            raise self._recorder.refusal(SHARED)
        rows = self._lists.appended(self._rows, item)
        self._changing(places.of_collection(self.items))
        self.items[0] = rows

    def extend(self, items: Iterable[object]) -> None:
        for item in items:
            self.append(item)

    def __iadd__(self, items: Iterable[object]) -> list[Any]:  # type: ignore[misc]
        self.extend(items)
        return self.items

    def __getitem__(self, index: Any) -> object:
        rows, recorder = self._rows, self._recorder
        if type(index) is slice and rows.start is None:
            part = rows.array[index].copy()
            if not recorder.is_selection(part):
                return [replace(rows, array=part, count=part.shape[0])]
        if type(index) is slice or not rows.are_arrays:
            self._refuse()
        if rows.start is not None and type(index) is not Traced:
            index = self.length + index if index < 0 else index
        elif rows.start is not None:
            index = recorder.operate(ops.WHERE, index < 0, self.length + index, index)
        item = rows.array[index].copy()
        self._lists.hold(item)
        return item

    def __bool__(self) -> bool:
        return bool(self.length > 0)

    def __iter__(self) -> Iterator[object]:
        length = self.length
        return (self[at] for count in [length] for at in range(count))

    def __len__(self) -> int:
        return operator.index(self.length)

    def _refuse(self, *arguments: object) -> NoReturn:
        raise self._recorder.refusal(MISUSE)

    __setitem__ = __delitem__ = __add__ = __radd__ = __mul__ = __rmul__ = __eq__ = _refuse
    pop = insert = remove = clear = reverse = sort = copy = index = count = _refuse
    __hash__ = None  # type: ignore[assignment]


def joined(function: object, items: OpenList, axis: Any = 0) -> object:
    """One of the `JOINS`, which take the rows one by one."""
    array: Any = items.array()
    if function is np.stack:
        return np.moveaxis(array, 0, axis)
    if array.ndim == 1 and function is not np.concatenate:
        return array[:, None] if function is np.vstack else array
    if function is np.vstack and array.ndim == 2:
        return array
    if axis is None:
        return array.reshape(-1)
    along = range(array.ndim - 1)[int(array.ndim > 2) if function is np.hstack else axis]
    count, *shape = array.shape
    shape[along] *= count
    return np.moveaxis(array, 0, along).reshape(tuple(shape))
