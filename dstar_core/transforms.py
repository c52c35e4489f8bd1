"""Derivatives as callables. They nest, and may be called inside a function being traced."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from dstar_core.arrays.extender import traced_values
from dstar_core.arrays.traced import Traced, examples
from dstar_core.autodiff.sweeps import jacobian_matrix
from dstar_core.errors import MarkError, UnsupportedError, did_you_mean
from dstar_core.frontend.control import UNMARKED_SOLVER
from dstar_core.frontend.tracer import ACTIVE, Tracer, tracing
from dstar_core.generation.witness import require_same_value, warn_at_ties
from dstar_core.inputs.paths import copied
from dstar_core.ir.primitive import Array
from dstar_core.ir.program import Program, ancestors
from dstar_core.passes import prepared
from dstar_core.passes.spectral import smoothed
from dstar_core.source.definitions import definition_of, innermost


def jacobian(function: Callable[..., Any], wrt: str | None = None) -> Callable[..., Any]:
    """A function of the same parameters that gives the derivative by one (default: the first).

    The result's shape is `output.shape + input.shape`. Each call traces anew, and runs the function
    once more to see that the trace has its value. `generate` gives faster code.
    """
    signature = _signature(function)
    name = wrt or next((each for each in signature.parameters if each != "self"), None)
    if name is None:
        raise MarkError("the function has no parameter to differentiate by")
    if name not in signature.parameters:
        raise MarkError(f"there is no parameter `{name}`{did_you_mean(name, signature.parameters)}")

    def derivative(*arguments: object, **keywords: object) -> object:
        call = signature.bind(*arguments, **keywords)
        call.arguments.setdefault(name, signature.parameters[name].default)
        if outer := ACTIVE.get():
            return _differentiate(outer, function, call, name, outer.order)[1]
        given, x = dict(call.arguments), np.array(call.arguments[name], float)

        def at(step: Array | float) -> tuple[Tracer, Program, Array]:
            call.arguments = given | {name: x + step}
            with tracing() as tracer:
                program, traced = _differentiate(tracer, function, call, name, 1)
            return tracer, program, np.array(examples(traced))[()]

        def plain() -> object:
            arrays = {key: each.copy() for key, each in given.items() if type(each) is np.ndarray}
            call.arguments = given | arrays | {name: x.copy()[()]}
            try:
                return copied(tracer.quickest(function)(*call.args, **call.kwargs))
            finally:
                tracer.restore()

        def beside(step: Array) -> Array:
            try:
                return at(step.reshape(x.shape))[2] if step.any() else result
            except UnsupportedError:  # outside the domain
                return np.full_like(result, np.nan)

        tracer, program, result = at(-0.0)
        definition = definition_of(innermost(function))
        require_same_value(program, plain, definition.heading if definition else None)
        warn_at_ties(program, beside)
        return result

    derivative.__signature__ = signature  # type: ignore[attr-defined]
    derivative.__name__ = derivative.__qualname__ = f"{getattr(function, '__name__', 'f')}_jacobian"
    return derivative


def gradient(function: Callable[..., Any], wrt: str | None = None) -> Callable[..., Any]:
    """The same as `jacobian`, by its name for a function with a scalar value."""
    return jacobian(function, wrt)


def hessian(function: Callable[..., Any], wrt: str | None = None) -> Callable[..., Any]:
    """The second derivative, of shape `output.shape + input.shape + input.shape`."""
    return jacobian(jacobian(function, wrt), wrt)


def _signature(function: Callable[..., object]) -> inspect.Signature:
    try:
        return inspect.signature(function)
    except ValueError:  # a compiled function
        return inspect.signature(lambda x, /: x)


def _differentiate(
    tracer: Tracer,
    function: Callable[..., object],
    call: inspect.BoundArguments,
    name: str,
    order: int,
) -> tuple[Program, Traced]:
    """The function's program as it was traced, and its derivative."""
    recorder, steered = tracer.recorder, len(tracer.recorder.decisions)
    # A copy, so that this derivative is told apart from any outer one by the same value.
    given = recorder.lift(call.arguments[name]).astype(float, copy=False)
    x = call.arguments[name] = given.copy("K")
    start = x.instruction
    output = recorder.lift(tracer.run(function, *call.args, **call.kwargs)).instruction
    if loop := tracer.tolerance_loop:
        raise UnsupportedError(UNMARKED_SOLVER, loop)
    traced = Program(
        (output,), {}, (start,), recorder.sizes, (), tuple(recorder.decisions[steered:])
    )
    program = prepared(smoothed(traced), order)
    instructions = ancestors(program.outputs)
    values = traced_values(recorder, instructions)
    matrix = jacobian_matrix(instructions, values, program.output, program.variables)
    return traced, recorder.lift(matrix).reshape(output.shape + start.shape)
