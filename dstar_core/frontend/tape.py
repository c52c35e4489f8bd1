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
from dstar_core.frontend.loops import FOLD, Rolling
from dstar_core.frontend.states import History
from dstar_core.ir.indices import require_inside
from dstar_core.ir.primitive import Operand, Params, Primitive
from dstar_core.ir.program import Instruction
from dstar_core.ir.sizes import Scope, is_open


class MergingRecorder(Recorder):
    def __init__(self, sizes: Scope, order: int) -> None:
        super().__init__(library.call, False, sizes)
        self.history = History(self, order)

    def refusal(self, reason: str) -> UnsupportedError:
        advice = "; dstar found no source for the function, so define it in a file"
        return super().refusal(reason if self.site else reason + advice)

    def overwriting(self, array: Traced) -> None:
        super().overwriting(array)
        self.history.changing(places.of_array(array))

    def fold(
        self, combine: Callable[[Traced, Traced], Traced], items: Traced, first: object
    ) -> Traced:
        return self.lift(
            Rolling(self.history, self.site, items, FOLD, math.inf).folded(first, combine)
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
            return super().build(op, args, params, values)
        except ValueError:  # these shapes may fit at other sizes
            if any(is_open(*arg.shape) for arg in args):
                history.may_raise(ValueError)
            raise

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
