"""Slices whose bounds are known only at run time.

One of a fixed length, as `x[i : i + 3]`, is a gather at `start + arange(3)`. Any other, as
`x[:i]`, is the whole array under a mask.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.frontend.extents import is_whole
from dstar_core.frontend.reach import Reach
from dstar_core.ir.indices import Index, axes_of
from dstar_core.ir.sizes import Dim, Size, formula_of, is_size

UNEVEN = (
    "the length of this slice is known only at run time; such a slice must have the step 1, and "
    "give the first axis of the result"
)


class Slices:
    def __init__(self, recorder: Recorder, reach: Reach) -> None:
        self._recorder, self._reach, self._extents = recorder, reach, reach.extents
        self._made: dict[Hashable, Traced] = {}  # so that equal slices are seen to be equal

    def moves(self, part: object) -> bool:
        return type(part) is slice and any(
            type(end) is Traced and is_whole(end.instruction) and not self._recorder.is_static(end)
            for end in (part.start, part.stop)
        )

    def located(self, array: Traced, index: Index) -> tuple[Traced, Any]:
        """A view of the array, and the index or the mask that selects the same from it."""
        parts: list[Any] = [
            p if self.moves(p) else self._recorder.index_from((p,))[0] for p in index
        ]
        axes = axes_of(tuple(parts), array.ndim)
        moving = [at for at, part in enumerate(parts) if self.moves(part)]
        windows = {at: self._window(parts[at], array.shape[axes[at]]) for at in moving}
        grids = {at: places for at, places in windows.items() if places is not None}
        chosen = [at for at, part in enumerate(parts) if at in moving or _is_number(part)]
        has_arrays = any(map(_is_array, parts))
        if len(grids) == len(moving) and not has_arrays and chosen[-1] - chosen[0] < len(chosen):
            for after, at in enumerate(reversed(moving)):  # side by side, they keep their axes
                parts[at] = self._column(grids[at], after)
            return array, tuple(parts)
        for at, places in grids.items():
            array = array.view(ops.GETITEM, (*[slice(None)] * axes[at], places), always=True)
            parts[at] = slice(None)
        if len(grids) == len(moving):
            return array, tuple(parts)
        at, *others = (each for each in moving if each not in grids)
        if others or has_arrays or not all(map(_is_number, parts[:at])):
            raise self._recorder.refusal(UNEVEN)
        mask = self._mask(parts[at], array.shape[axes[at]])
        parts[at] = slice(None)
        return array[tuple(parts)], mask

    def _window(self, part: slice, length: Size) -> Traced | None:
        """The places of a slice of one length. Where NumPy would cut it short, they are outside."""
        recorder, extents = self._recorder, self._extents
        step = 1 if part.step is None else recorder.count_from(part.step)
        if part.start is None or part.stop is None or step < 1:
            return None
        start, stop = recorder.lift(part.start), recorder.lift(part.stop)
        first, end = extents.form(start.instruction), extents.form(stop.instruction)
        width = extents.size(end - first)
        if width is None or width < 1:
            return None
        count = (width + step - 1) // step
        span = (count - 1) * step + 1
        is_one_sided = extents.is_natural(first) or extents.is_natural(-end - 1)
        is_cut = extents.goes_negative(formula_of(length - span) - first) or (
            extents.goes_negative(first + formula_of(length) if is_one_sided else first)
        )
        if is_cut and not self._reach.is_branched:
            return None
        if not is_one_sided:  # x[-1:2] does not go round the end
            start = recorder.operate(ops.WHERE, (start < 0) & (stop >= 0), length, start)
        start = self._reach.harmless(start, length, span)
        key = extents.number(start.instruction), int(start.example), str(count), str(step)
        if key not in self._made:
            offsets = self._places(count)
            self._made[key] = start + (offsets if step == 1 else offsets * recorder.size(step))
            recorder.windows.add(self._made[key].instruction)
        return self._made[key]

    def _column(self, places: Traced, extra: int) -> Traced:
        if extra and (key := (places.instruction, extra)) not in self._made:
            self._made[key] = places.reshape(places.shape + (1,) * extra)
            self._recorder.windows.add(self._made[key].instruction)
        return self._made[places.instruction, extra] if extra else places

    def _places(self, count: Size) -> Traced:
        if isinstance(count, Dim):
            return self._recorder.record(ops.ARANGE, (), count)
        return self._recorder.lift(np.arange(count))

    def _mask(self, part: slice, length: Size) -> Traced:
        recorder = self._recorder
        if part.step is not None and recorder.count_from(part.step) != 1:
            raise recorder.refusal(UNEVEN)
        ends = [None if end is None else recorder.lift(end) for end in (part.start, part.stop)]
        forms = (None if end is None else self._extents.form(end.instruction) for end in ends)
        if (key := (*forms, str(length), "mask")) not in self._made:
            start, stop = (None if end is None else self._clipped(end, length) for end in ends)
            places = self._places(length)
            below = None if stop is None else places < stop
            mask = below if start is None else places >= start
            assert mask is not None
            self._made[key] = mask = mask if below is None or start is None else mask & below
            recorder.masks.spans[mask.instruction] = (
                0 if start is None else start,
                recorder.size(length) if stop is None else stop,
            )
        return self._made[key]

    def _clipped(self, end: Traced, length: Size) -> Traced:
        """A bound as Python takes it: from the end if it is negative, and within the axis."""
        operate, form = self._recorder.operate, self._extents.form(end.instruction)
        if not self._extents.is_natural(formula_of(length) - form):
            end = operate(ops.MINIMUM, end, length)
        if not self._extents.is_natural(form):
            end = operate(ops.WHERE, end < 0, operate(ops.MAXIMUM, end + length, 0), end)
        return end


def _is_number(part: object) -> bool:
    if type(part) is Traced:
        return not part.ndim
    return is_size(part) and not isinstance(part, bool)


def _is_array(part: object) -> bool:
    return not (part is None or part is ... or type(part) is slice or _is_number(part))
