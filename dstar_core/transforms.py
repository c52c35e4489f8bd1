"""Derivatives as callables. They nest, and may be called inside a function being traced."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from dstar_core.arrays.recorder import examples
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff.sweeps import jacobian_matrix
from dstar_core.errors import MarkError, UnsupportedError, did_you_mean
from dstar_core.frontend.tracer import ACTIVE, Tracer, tracing
from dstar_core.ir.program import ancestors
from dstar_core.passes.spectral import smoothed


def jacobian(function: Callable[..., Any], wrt: str | None = None) -> Callable[..., Any]:
    """A function of the same parameters that gives the derivative by one (default: the first).

    The result's shape is `output.shape + input.shape`. Each call traces anew; `generate` is faster.
    """
    signature = _signature(function)
    name = wrt or next((each for each in signature.parameters if each != "self"), None)
    if name is None:
        raise MarkError("the function has no parameter to differentiate by")
    if name not in signature.parameters:
        raise MarkError(f"there is no parameter `{name}`{did_you_mean(name, signature.parameters)}")

    def derivative(*arguments: Any, **keywords: Any) -> Any:
        call = signature.bind(*arguments, **keywords)
        call.arguments.setdefault(name, signature.parameters[name].default)
        if tracer := ACTIVE.get():
            return _differentiate(tracer, function, call, name)
        with tracing(follow_branches=True) as tracer:
            return np.array(examples(_differentiate(tracer, function, call, name)))[()]

    derivative.__signature__ = signature  # type: ignore[attr-defined]
    derivative.__name__ = derivative.__qualname__ = f"{getattr(function, '__name__', 'f')}_jacobian"
    return derivative


def gradient(function: Callable[..., Any], wrt: str | None = None) -> Callable[..., Any]:
    """The same as `jacobian`, by its name for a function with a scalar value."""
    return jacobian(function, wrt)


def hessian(function: Callable[..., Any], wrt: str | None = None) -> Callable[..., Any]:
    """The second derivative, of shape `output.shape + input.shape + input.shape`."""
    return jacobian(jacobian(function, wrt), wrt)


def _signature(function: Any) -> inspect.Signature:
    try:
        return inspect.signature(function)
    except ValueError:  # a compiled function
        return inspect.signature(lambda x, /: x)


def _differentiate(tracer: Tracer, function: Any, call: inspect.BoundArguments, name: str) -> Any:
    recorder = tracer.recorder
    # A copy, so that this derivative is told apart from any outer one by the same value.
    x = call.arguments[name] = recorder.lift(call.arguments[name]).astype(float)
    start = x.instruction
    output = recorder.lift(tracer.run(function, *call.args, **call.kwargs)).instruction
    if loop := tracer.program.tolerance_loop:
        raise UnsupportedError("a loop that ends on a tolerance cannot be differentiated", loop)
    output = smoothed(recorder, output)
    instructions = ancestors([output])
    values = {each: Traced(recorder, each) for each in instructions}
    matrix = jacobian_matrix(instructions, values, output, [start])
    return matrix.reshape(output.example.shape + start.example.shape)
