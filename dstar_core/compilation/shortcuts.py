"""Repeating a gradient with little work in Python, which can cost more than the native code."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dstar_core.compilation import axes, manifests
from dstar_core.compilation.calls import Task
from dstar_core.compilation.captures import Captures
from dstar_core.compilation.variants import Run
from dstar_core.inputs.paths import Path
from dstar_core.ir.primitive import Array

_NUMBERS = (float, np.float64)
_CONSTANTS = (int, bool, str, type(None))


def layout_of(values: Sequence[Any]) -> list[object]:
    """All but the numbers in the arrays and floats. Other objects match nothing."""
    return [
        (each.dtype, each.shape, each.strides, each.flags.aligned)
        if (kind := type(each)) is np.ndarray
        else kind
        if kind in _NUMBERS
        else (kind, each)
        if kind in _CONSTANTS
        else object()
        for each in values
    ]


class Shortcut:
    """Serves the calls whose arguments are laid out like those of an earlier one."""

    def __init__(
        self, task: Task, run: Run, captures: Captures, arguments: tuple[object, ...]
    ) -> None:
        self._task, self._variant, self._captures = task, run.variant, captures
        self._layout = layout_of((*arguments, *captures.arrays))
        self._prepared = run.variant.prepared(manifests.REVERSE, run.sizes)
        self._captured = run.captured
        labels = [*list(task.parameters)[: len(arguments)], *run.captured]
        # Each array is at a place among the values of a call, or else a table or a default.
        self._sources: list[tuple[int | None, Array | None, bool, type]] = []
        self._results: list[tuple[int, ...]] = []
        memories = run.variant.manifest.entries[manifests.REVERSE].arrays
        for memory, shape in zip(memories, self._prepared.shapes, strict=True):
            if not memory.label:
                self._results.append(shape)
                continue
            label = memory.label.removesuffix(axes.TRANSPOSED)
            place = labels.index(label) if label in labels else None
            fixed = run.array(memory.label) if place is None else None
            kind = np.int64 if memory.kind == "i" else np.float64
            self._sources.append((place, fixed, label != memory.label, kind))

    @staticmethod
    def after(
        task: Task, run: Run, captures: Captures, arguments: tuple[object, ...]
    ) -> "Shortcut | None":
        """None unless one reverse sweep gives all results, and the arguments are plain."""
        own = list(task.parameters.values())
        defaults = [each.default for each in own[len(arguments) :]]
        is_plain = (
            all(each.kind <= each.POSITIONAL_OR_KEYWORD for each in own)
            and all(type(each) in (*_NUMBERS, *_CONSTANTS) for each in defaults)
            and all(type(each) in (np.ndarray, *_NUMBERS, *_CONSTANTS) for each in arguments)
            and not run.call.objects
            and all(each.dtype.kind != "c" for each in run.call.arrays.values())
            and all(path == Path(path.parameter) for path in run.call.variables)
        )
        is_sweep = {*task.kinds} - {"value"} in ({"gradient"}, {"jacobian"}) and not run.output
        return Shortcut(task, run, captures, arguments) if is_plain and is_sweep else None

    def __call__(self, arguments: tuple[object, ...]) -> Any:
        """None if the call needs the long way."""
        values = (*arguments, *self._captures.arrays)
        if not (
            layout_of(values) == self._layout
            and self._captures.are_current(())
            and self._variant.has_compiled_in(self._captured)
        ):
            return None
        arrays = []
        for place, fixed, is_transposed, kind in self._sources:
            array: Any = fixed if place is None else values[place]
            array = np.ascontiguousarray(array.T if is_transposed else array, kind)
            arrays.append(array if array.flags.aligned else array.copy())
        results = [np.empty(shape) for shape in self._results]
        is_outside, _ = self._variant.library.run(
            manifests.REVERSE, self._prepared.sizes, arrays + results, self._prepared.handlers
        )
        if is_outside:
            return None
        task = self._task
        blocks = [each if each.ndim else each[()] for each in results[-len(task.wrt) :]]
        gradient = tuple(blocks) if blocks[1:] else blocks[0]
        if task.bare:
            return gradient
        return tuple(results[0][()] if kind == "value" else gradient for kind in task.kinds)
