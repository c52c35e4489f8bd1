"""`x[mask]` in code that must hold for any mask: the whole array, with a note of what counts."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dstar_core.arrays.traced import Traced
from dstar_core.ir.program import Instruction
from dstar_core.primitives import OPERATIONS

if TYPE_CHECKING:
    from dstar_core.arrays.recorder import Recorder

REFUSAL = (
    "the length of this array depends on an argument, through a mask; it can only be used "
    "elementwise, summed, averaged, or stored under the same mask"
)


class Masks:
    def __init__(self, recorder: "Recorder") -> None:
        self.recorder = recorder
        self.of: dict[Instruction, Instruction] = {}

    def is_mask(self, index: Any) -> bool:
        return type(index) is Traced and index.dtype == bool and not self.recorder.follow_branches

    def _spread(self, mask: Instruction, rank: int) -> Any:
        traced, extra = Traced(self.recorder, mask), rank - mask.example.ndim
        return traced.reshape(traced.shape + (1,) * extra) if extra else traced

    def _whole(self, value: Traced) -> Traced:
        return self.recorder.append("copy", (value.instruction,), ("K",), value.example)

    def select(self, array: Traced, mask: Traced) -> Traced:
        if array.instruction in self.of or array.shape[: mask.ndim] != mask.shape:
            raise self.recorder.refusal(REFUSAL)
        self.of[(selected := self._whole(array)).instruction] = mask.instruction
        return selected

    def count(self, array: Traced, whole: int) -> Any:
        """How many entries a mean is over. That of a selection is over all its axes."""
        if (mask := self.of.get(array.instruction)) is None:
            return whole
        return np.sum(np.where(Traced(self.recorder, mask), 1.0, 0.0)) * (
            whole // mask.example.size
        )

    def store(self, array: Traced, mask: Traced, value: Any) -> None:
        new = self.recorder.lift(value)
        own = self.of.get(new.instruction)
        fits = _same(own, mask.instruction) if own else new.ndim <= array.ndim - mask.ndim
        if array.instruction in self.of and mask.instruction in self.of:
            raise self.recorder.refusal(REFUSAL)
        if not fits or array.shape[: mask.ndim] != mask.shape:
            raise self.recorder.refusal(REFUSAL)
        new = self._whole(new).astype(array.dtype, copy=False)
        array.overwrite(
            self.recorder.operate("where", self._spread(mask.instruction, array.ndim), new, array)
        )

    def record(self, op: str, args: tuple[Instruction, ...], params: tuple[Any, ...]) -> Traced:
        """An operation of which some argument is a selection."""
        recorder, selected = self.recorder, [each for each in args if each in self.of]
        mask, rank = self.of[selected[0]], selected[0].example.ndim
        whole = [
            self._whole(Traced(recorder, a)) if a in self.of else Traced(recorder, a) for a in args
        ]
        if op == "sum" and params[0] == tuple(range(rank)):
            return recorder.record(op, [np.where(self._spread(mask, rank), whole[0], 0.0)], params)
        fits = (
            _same(self.of[a], mask) and a.example.ndim == rank
            if a in self.of
            else a.example.ndim <= rank - mask.example.ndim
            for a in args
        )
        if (op not in OPERATIONS and op not in ("copy", "astype")) or not all(fits):
            raise recorder.refusal(REFUSAL)
        result = recorder.record(op, whole, params)
        self.of[result.instruction] = mask
        return result


def _same(a: Instruction, b: Instruction) -> bool:
    """Whether two masks are the same, as in `y[x > 0] = x[x > 0]`."""
    if a is b or (a.op == b.op == "constant" and np.array_equal(a.example, b.example)):
        return True
    alike = a.op == b.op and a.op in OPERATIONS
    return alike and all(map(_same, a.args, b.args))
