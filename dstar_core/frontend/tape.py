"""The recorder for generated code, which journals changes in place and knows the open handlers."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from dstar_core import primitives as ops
from dstar_core.arrays import library
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.errors import UnsupportedError
from dstar_core.frontend import fallbacks, places
from dstar_core.frontend.lists import SHARED, OpenList, rows_in
from dstar_core.frontend.loops import FOLD, Rolling
from dstar_core.frontend.reach import Reach
from dstar_core.frontend.slices import Slices
from dstar_core.frontend.states import History
from dstar_core.ir.indices import Index, axes_of, require_inside
from dstar_core.ir.primitive import Operand, Params, Primitive
from dstar_core.ir.program import Instruction
from dstar_core.ir.sizes import Scope, is_open


class MergingRecorder(Recorder):
    def __init__(self, sizes: Scope, order: int) -> None:
        super().__init__(library.call, False, sizes)
        self.history = History(self, order)
        self.reach = Reach(self.history)
        self._slices = Slices(self, self.reach)

    def refusal(self, reason: str) -> UnsupportedError:
        advice = "; dstar found no source for the function, so define it in a file"
        return super().refusal(reason if self.site else reason + advice)

    def overwriting(self, array: Traced) -> None:
        if id(array) in self.twins.read_only:
            raise self.refusal(
                "this changes a part of a plain array or list that a computed index chose; "
                "store into the whole, as in `a[i] += b`"
            )
        if self.history.lists.holds(array):
            raise self.refusal(SHARED)
        super().overwriting(array)
        self.history.changing(places.of_array(array))

    def lift(self, value: object) -> Traced:
        if type(value) is list and rows_in(value):
            value = OpenList(self.history.lists, value, self.history.changing)
        return value.array() if type(value) is OpenList else super().lift(value)

    def index_into(self, array: Traced, index: object) -> Index:
        parts = self.index_from(index)
        if not self.history.path or Traced not in map(type, parts):
            return parts
        return tuple(
            self.reach.harmless(part, array.shape[axis])
            if type(part) is Traced and part.instruction not in self.windows
            else part
            for part, axis in zip(parts, axes_of(parts, array.ndim), strict=True)
        )

    def read(self, array: Traced, index: object) -> Traced:
        parts = index if type(index) is tuple else (index,)
        if not any(map(self._slices.moves, parts)):
            return super().read(array, index)
        array, place = self._slices.located(array, parts)
        if type(place) is Traced:
            return array.view(ops.GETITEM, place, always=True)
        # A slice is a view, though its places are gathered, unless the user gives arrays too.
        is_view = not any(isinstance(p, list | tuple) or getattr(p, "ndim", 0) for p in parts)
        return array.view(ops.GETITEM, self.index_into(array, place), always=is_view)

    def store(self, array: Traced, index: object, value: object) -> None:
        parts = index if type(index) is tuple else (index,)
        if any(map(self._slices.moves, parts)):
            array, index = self._slices.located(array, parts)
        elif array.base is not None and type(array.step[1]) is Traced and _is_everything(parts):
            return array.overwrite(self.lift(value))
        return super().store(array, index, value)

    def fold(
        self, combine: Callable[[Traced, Traced], Traced], items: Traced, first: object
    ) -> Traced:
        return self.lift(
            Rolling(self.reach, self.site, items, FOLD, math.inf).folded(first, combine)
        )

    def build(
        self,
        op: Primitive,
        args: tuple[Instruction, ...],
        params: Params,
        values: Sequence[Operand] | None = None,
    ) -> Instruction:
        history = self.history
        if history.caught:
            history.may_raise(*fallbacks.errors_of(op, args, params))
        # The code reads a place on both sides of a branch, and has no handler.
        is_indexed = op in (ops.GETITEM, ops.SETITEM, ops.ADD_AT) and is_open(*args[0].shape)
        if is_indexed and (history.path or history.caught):
            require_inside(args[0].shape, params[0])
        try:
            new = super().build(op, args, params, values)
        except ValueError:  # these shapes may fit at other sizes
            if any(is_open(*arg.shape) for arg in args):
                history.may_raise(ValueError)
            raise
        self.reach.note(new)
        return new

    @contextmanager
    def attempting(self, caught: fallbacks.Errors) -> Iterator[None]:
        """The body of a `try`, whose handlers fall back on these errors."""
        history = self.history
        outer, path = history.caught, history.path
        history.caught += caught
        try:
            yield
        except Exception as error:  # the user's own, which is raised again
            if history.path != path and not self.refused:
                raise self.refusal(
                    "an exception leaves a branch for a handler outside it; "
                    "test for its cause with an `if`"
                ) from error
            raise
        finally:
            history.caught = outer


def _is_everything(index: Index) -> bool:
    return all(
        p is ... or (type(p) is slice and p.start is p.stop is p.step is None) for p in index
    )
