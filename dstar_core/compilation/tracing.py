"""Tracing a function at the arguments of a call."""

import functools
import itertools
import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dstar_core.arrays import masks
from dstar_core.arrays.complexes import input_of
from dstar_core.arrays.traced import Traced
from dstar_core.backends.layout import Names
from dstar_core.compilation import axes
from dstar_core.compilation.calls import Call, Task
from dstar_core.compilation.captures import Captures
from dstar_core.errors import UnsupportedError
from dstar_core.frontend.merger import MergingTracer
from dstar_core.frontend.places import Conflict
from dstar_core.frontend.tracer import tracing
from dstar_core.frontend.traces import on_every_side, value_of
from dstar_core.ir.primitive import Array
from dstar_core.ir.program import Program
from dstar_core.ir.sizes import Shape
from dstar_core.marks import ORDER
from dstar_core.passes import prepared
from dstar_core.passes.spectral import smoothed
from dstar_core.source.definitions import name_of

MOST_UNROLLED = 12  # steps of a loop whose count is fixed
MOST_RELEASED = 8  # arguments, each of which costs a trace
MOST_INSTRUCTIONS = 30_000  # beyond which a C compiler takes minutes


@dataclass(frozen=True)
class Recording:
    program: Program
    axes: dict[str, list[str | int]]  # for each label that is read: its sizes, by name or number


def recorded(
    task: Task, call: Call, captures: Captures, is_tuned: bool, is_native: bool = True
) -> Recording:
    """With as many sizes left open as the function allows."""
    order = max(1, *(ORDER[kind] for kind in task.kinds))
    shapes, failure = axes.shapes_of(call, captures), None
    for held, fixed in itertools.product(_held(call, captures), axes.choices(shapes, is_tuned)):
        run = _Run(task, call, captures, shapes, fixed, held, order, is_native)
        try:
            recording = run.recording()
        except UnsupportedError as error:
            if failure is None and error.__cause__:
                with np.errstate(all="ignore"):
                    task.run(call.arguments())  # if the arguments are at fault, this says how
            failure = failure or error
            continue
        # New numbers in an argument that is compiled in cost a compilation, so try without each.
        for label in sorted(held & {*map(str, call.arrays)})[:MOST_RELEASED]:
            with suppress(UnsupportedError):
                fewer = replace(run, held=run.held - {label})
                recording, run = fewer.recording(), fewer
        return recording
    assert failure
    raise failure


def _held(call: Call, captures: Captures) -> list[frozenset[str]]:
    """The arrays to compile in: few, and then more for a function whose shapes depend on them."""
    data, variables = axes.data_of(call, captures), set(map(str, call.variables))
    fewest = frozenset(map(axes.label_of, captures.fixed))
    captured = frozenset(map(axes.label_of, range(len(captures.arrays))))
    others = {label: each for label, each in data.items() if each.ndim and label not in variables}
    choices = [fewest, captured]
    for kinds in ("b", "bi", "bifc"):
        choices.append(captured | {label for label, e in others.items() if e.dtype.kind in kinds})
    return list(dict.fromkeys(choices))


@dataclass
class _Run:
    task: Task
    call: Call
    captures: Captures
    shapes: axes.Shapes
    fixed: axes.Fixed
    held: frozenset[str]  # the labels of the arrays that are compiled in
    order: int
    is_native: bool

    def recording(self) -> Recording:
        return on_every_side(self, self.order, MOST_UNROLLED, may_fix=True)

    def __call__(self, tracer: MergingTracer) -> Recording:
        recorder, task, call = tracer.recorder, self.task, self.call
        recorder.max_instructions = MOST_INSTRUCTIONS
        recorder.keeps_complex_transforms = self.is_native
        recorder.takes_long_axes = True
        names, found = Names(["max", "min", "int", "bool"]), dict[str, list[str | int]]()

        def shape_of(label: str) -> Shape:
            stem = re.sub(r"\W+", "_", label).strip("_")
            found[label] = [
                n if (label, axis) in self.fixed else names.fresh(f"{stem}_{axis}")
                for axis, n in enumerate(self.shapes[label])
            ]
            pairs = zip(found[label], self.shapes[label], strict=True)
            return tuple(recorder.sizes.named(s, n) if isinstance(s, str) else n for s, n in pairs)

        @functools.cache
        def captured(place: int) -> Traced:
            array, label = self.captures.arrays[place], axes.label_of(place)
            widest = {"f": float, "b": bool}.get(array.dtype.kind, np.int64)
            return recorder.input(label, np.ascontiguousarray(array, widest), shape_of(label))

        def given(label: str, array: Array) -> object:
            if array.flags.c_contiguous:
                return input_of(recorder.input, label, array, shape_of(label))
            return recorder.input(label + axes.TRANSPOSED, array.T, shape_of(label)[::-1]).T

        for place, array in enumerate(self.captures.arrays):
            if axes.label_of(place) not in self.held:
                tracer.captured[id(array)] = functools.partial(captured, place)
        with tracing(tracer):
            traced: dict[object, object] = {
                path: given(str(path), array)
                for path, array in call.arrays.items()
                if str(path) not in self.held
            }
            traced |= {path: recorder.size(shape_of(str(path))[0]) for path in call.wholes}
            tracer.variables = [recorder.inputs[str(path)] for path in call.variables]
            arguments = call.arguments(traced)  # type: ignore[arg-type]
            value = value_of(
                task.function, task.run(arguments, functools.partial(tracer.run, task.function))
            )
            if value is None:
                raise UnsupportedError(f"`{name_of(task.function)}` returns nothing")
            if isinstance(value, Conflict):
                raise recorder.refusal(f"the result has no one value: {value.reason}")
            output = recorder.lift(value)
            if recorder.is_selection(output):
                raise recorder.refusal(masks.REFUSAL)
            output = output if output.instruction.is_real else output.astype(float)
            program = smoothed(recorder.program([output.instruction], tracer.variables))
        return Recording(prepared(program, self.order), found)
