"""Tracing a declared function at a point."""

import ast
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays import masks
from dstar_core.arrays.complexes import input_of
from dstar_core.errors import DstarError, Span, UnsupportedError
from dstar_core.frontend.merger import MergingTracer
from dstar_core.frontend.places import Conflict
from dstar_core.frontend.tape import MergingRecorder
from dstar_core.frontend.tracer import Tracer, tracing
from dstar_core.inputs.declarations import Declaration
from dstar_core.inputs.draws import declared_at, declared_shape
from dstar_core.inputs.paths import Arguments, Attribute, Path, copied, is_numeric, leaves, members
from dstar_core.inputs.points import Block, Point, real_leaves
from dstar_core.ir.interface import Argument, Fixed
from dstar_core.ir.program import Instruction, Program
from dstar_core.ir.sizes import Scope, Size, example_of
from dstar_core.kinds import Integer, Perturbed
from dstar_core.marks import Returns, declaration_of, returned_kinds
from dstar_core.passes import prepared
from dstar_core.passes.spectral import smoothed
from dstar_core.source.constants import Constants
from dstar_core.source.definitions import name_of

WITH_CACHE = "value, then a cache"  # a `returns` for a tuple of any length
WHOLE = "all of it"  # a `returns` for a value that may be a tuple of unlike parts
# Gives the numbers that stand for a value, and calls functions through its second argument.
Measure = Callable[[object, Callable[..., object]], object]
Found = TypeVar("Found")


@dataclass(frozen=True)
class Trace:
    program: Program
    arguments: list[Argument]
    fixed: list[Fixed]
    function: Any  # the original, or the same with shared calls where that is much faster
    constants: dict[str, Any]  # the module's, where they are read at run time
    tolerance_loop: Span | None  # the test of a loop whose end depends on an input

    @property
    def output(self) -> Instruction:
        return self.program.output

    @property
    def wrt(self) -> list[Instruction]:
        return list(self.program.variables)


@dataclass(frozen=True)
class OpenSize:
    """A declared size, as `multiple * name`: 3 * n for coordinates that are reshaped to points."""

    name: str  # in the generated code
    example: int
    multiple: int = 1


def value_of(function: object, result: object, returns: Returns | None = None) -> Any:
    """The value among what a function returned. Of an undeclared `(value, cache)`, the first."""
    if returns == WHOLE:
        return result
    if returns == WITH_CACHE and isinstance(result, tuple):
        return result[0]
    returns = returns or declaration_of(function).returns
    if isinstance(returns, tuple | list):
        kinds = returned_kinds(returns)
        if "value" not in kinds:
            raise DstarError(f'the `returns` of `{name_of(function)}` must include "value"')
        if not isinstance(result, tuple | list) or len(result) != len(kinds):
            raise DstarError(
                f"`{name_of(function)}` is marked to return {len(kinds)} things, but does not"
            )
        return result[kinds.index("value")]
    if isinstance(result, tuple) and result:
        shapes = {
            getattr(each, "shape", () if np.isscalar(each) else type(each)) for each in result
        }
        return result[0] if len(shapes) > 1 else result
    return result


def trace_near(
    declaration: Declaration,
    point: Point,
    returns: Returns | None,
    limit: int,
    measure: Measure | None = None,
) -> Trace:
    """A program that holds near the point, in which only the blocks vary."""
    with tracing(Tracer(order=2)) as tracer:
        tracer.recorder.max_instructions, tracer.recorder.advises = limit, False
        return _run(tracer, declaration, point, [], returns, {}, measure)


def trace_everywhere(
    declaration: Declaration,
    point: Point,
    sizes: Mapping[str, OpenSize] | None = None,
    order: int = 2,
    most_unrolled: float = math.inf,
) -> Trace:
    """A program that holds for all arguments of these shapes, given the same fixed values."""
    others = [
        (path, value)
        for name, argument in point.arguments.items()
        for path, value in leaves(Path(name), argument)
        if path not in [block.path for block in point.blocks]
    ]

    def run(tracer: MergingTracer) -> Trace:
        lengths = {
            declared: size.multiple * tracer.recorder.sizes.named(size.name, size.example)
            for declared, size in (sizes or {}).items()
        }
        with tracing(tracer):
            trace = _run(tracer, declaration, point, others, None, lengths)
        return replace(trace, program=prepared(trace.program, order))

    return on_every_side(run, order, most_unrolled)


def on_every_side(
    run: Callable[[MergingTracer], Found], order: int, most_unrolled: float, may_fix: bool = False
) -> Found:
    """Run a trace with fresh tracers, each of which asks less than the last, until one succeeds."""
    unrolled, assumes_all_sizes = set[ast.AST](), False
    while True:
        tracer = MergingTracer(MergingRecorder(Scope(may_fix), order), most_unrolled, unrolled)
        tracer.recorder.assumes_all_sizes = assumes_all_sizes
        try:
            return run(tracer)
        except UnsupportedError:
            # A loop of a known count can still be unrolled: the one that failed, else any.
            known = [loop for loop in tracer.rolled if type(loop.steps) is range and loop.site]
            if known and (site := ([e for e in known if not e.has_ended] or known)[-1].site):
                unrolled.add(site.node)
            elif tracer.recorder.has_size_selects and not assumes_all_sizes:
                assumes_all_sizes = True  # the other side of a test of sizes may not fit these
            else:
                raise


def _run(
    tracer: Tracer,
    declaration: Declaration,
    point: Point,
    others: list[tuple[Path, object]],
    returns: Returns | None,
    lengths: Mapping[str, Size],
    measure: Measure | None = None,
) -> Trace:
    recorder, arguments = tracer.recorder, copied(point.arguments)
    varying = [leaf for block in point.blocks for leaf in real_leaves(block.path, block.value)]
    run_time = [
        (path, value) for path, value in others if _is_read_at_run_time(declaration, path, value)
    ]
    for path, value in varying + run_time:
        path.set(
            arguments,
            input_of(
                recorder.input,
                str(path),
                value,
                declared_shape(declared_at(declaration.inputs, path), lengths),
            ),
        )
    tracer.variables = [
        tracer.recorder.inputs[f"{path}{part}"]
        for path, value in varying
        for part in ((".real", ".imag") if np.iscomplexobj(value) else ("",))
    ]
    if not recorder.follow_branches:
        tracer.variables = [
            v for block in point.blocks for v in _variables(tracer, block, arguments, lengths)
        ]
    given = dict(tracer.recorder.inputs)
    if declaration.keeps_names:
        function, arrays = declaration.function, declaration.keeps_arrays
        tracer.read_by_name(Constants(function, declaration.parameters, arrays))
    holders = {path: Path(path.parameter, path.steps[:-1]).get(arguments) for path, _ in others}
    result = declaration.call(arguments, lambda *a, **k: tracer.run(declaration.function, *a, **k))
    tracer.require_constants_unchanged()
    value = value_of(declaration.function, result, returns)
    if value is None:
        raise UnsupportedError(f"`{name_of(declaration.function)}` returns nothing")
    if isinstance(value, Conflict):
        raise recorder.refusal(f"the result has no one value: {value.reason}")
    output = recorder.lift(measure(value, tracer.run) if measure else value)
    if recorder.is_selection(output):
        raise recorder.refusal(masks.REFUSAL)
    output = output if output.instruction.is_real else output.astype(float)

    def was_read(path: Path) -> bool:
        step = path.steps[-1] if path.steps else None
        return (
            not isinstance(step, Attribute)
            or (id(holders[path]), step.name) in tracer.attributes_read
        )

    read = {path for path, _ in run_time}
    fixed = [_fixed(path, value) for path, value in others if path not in read and was_read(path)]
    return Trace(
        smoothed(recorder.program([output.instruction], tracer.variables)),
        [Argument(path, each.shape) for path, each in given.items()],
        [*_lengths(point, others), *(each for each in fixed if each)],
        tracer.quickest(declaration.function),
        tracer.constants_read,
        tracer.tolerance_loop,
    )


def _variables(
    tracer: Tracer, block: Block, arguments: Arguments, lengths: Mapping[str, Size]
) -> list[Instruction]:
    """The block's inputs; for a `perturbed` one, the step of zero by which it is moved."""
    if not isinstance(block.kind, Perturbed):
        return [
            tracer.recorder.inputs[str(path)] for path, _ in real_leaves(block.path, block.value)
        ]
    shape = declared_shape(block.kind, lengths)
    shape = shape if shape and example_of(shape) == block.shape else None
    step = tracer.recorder.leaf(ops.STEP, (str(block.path),), np.zeros(block.shape)[()], shape)
    variable = step.instruction
    block.path.set(arguments, tracer.run(block.kind.plus, block.path.get(arguments), step))
    return [variable]


def _is_read_at_run_time(declaration: Declaration, path: Path, value: object) -> bool:
    if isinstance(declared_at(declaration.inputs, path), Integer):
        return True
    whole = isinstance(value, int | np.integer | np.bool_)
    a_shape = isinstance(value, tuple) and all(isinstance(each, int) for each in value)
    return is_numeric(value) and not whole and not a_shape


def _fixed(path: Path, value: object) -> Fixed | None:
    if isinstance(value, str | None) or is_numeric(value):
        return Fixed(str(path), value.item() if isinstance(value, np.generic) else value)
    if not path.steps:
        raise UnsupportedError(
            f"`{path}` is a {type(value).__name__}, which generated code can neither read nor "
            "recognise; bind it first with `functools.partial`"
        )
    return None


def _lengths(point: Point, others: list[tuple[Path, object]]) -> list[Fixed]:
    """A list or dict of arrays is compiled in at its present length."""
    paths = [block.path for block in point.blocks] + [path for path, _ in others]
    above = dict.fromkeys(
        Path(p.parameter, p.steps[:i]) for p in paths for i in range(len(p.steps))
    )
    sized = [(path, path.get(point.arguments)) for path in above] if others else []
    return [
        Fixed(f"len({path})", len(each))
        for path, each in sized
        if type(each) in (list, tuple, dict) and members(each)
    ]
