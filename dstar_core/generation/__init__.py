"""`generate`: from a function to the source of its derivative."""

import keyword
from collections.abc import Callable
from typing import Any

from dstar_core.differentiate.cheapest import EFFORTS
from dstar_core.errors import DstarError, MarkError, UnsupportedError, did_you_mean
from dstar_core.generation.request import Generated, Request
from dstar_core.generation.unrolling import unrolled
from dstar_core.generation.verification import verify
from dstar_core.inputs.declarations import Declaration, call_with, declare
from dstar_core.inputs.drawing import draw_arguments, size_names
from dstar_core.inputs.inference import GUESSED_SIZE
from dstar_core.inputs.paths import Arguments
from dstar_core.inputs.points import locate
from dstar_core.inputs.tracing import Trace, trace_everywhere
from dstar_core.kinds import Perturbed
from dstar_core.marks import Returns, Wrt, returned_kinds
from dstar_core.source.definitions import definition_of, innermost

__all__ = ["Generated", "generate"]

TARGETS = ("python", "numpy", "c", "staged")
KINDS = ("value", "gradient", "jacobian", "hessian")


def generate(
    function: Callable[..., Any],
    *,
    wrt: Wrt = None,
    returns: Returns = "jacobian",
    inputs: Any = None,
    target: str = "python",
    effort: str = "normal",
    name: str | None = None,
    unroll: bool | None = None,
    sparse: bool = False,
    checkpoints: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Generated:
    """Write a function with the same parameters that returns the derivatives in `returns`.

    `wrt` and `inputs` default to those of the function's `differentiable` mark. The result has
    been held against differences of the original. Raises `DstarError` where that is impossible.
    """
    try:
        kinds = tuple(map(str, returned_kinds(returns)))
        for kind in kinds:
            _require("returns", kind, KINDS)
        _require("target", target, TARGETS)
        _require("effort", effort, tuple(EFFORTS))
        if unroll is False or checkpoints is not None:
            raise UnsupportedError("only unrolled code with dense results can be generated")
        if name is not None and (not name.isidentifier() or keyword.iskeyword(name)):
            raise MarkError(f"{name!r} cannot be the name of a function")
        declaration, bare = declare(function, wrt, inputs), isinstance(returns, str)
        told = progress or (lambda share: None)
        return _generate(
            Request(declaration, kinds, bare, target, effort, name, sparse, checkpoints, told)
        )
    except DstarError as error:
        definition = definition_of(innermost(function))
        error.span = error.span or (definition.heading if definition else None)
        raise


def _require(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise MarkError(f"`{option}` cannot be {value!r}{did_you_mean(value, choices)}")


def _generate(request: Request) -> Generated:
    declaration = request.declaration

    def draw() -> Arguments:
        return draw_arguments(declaration.inputs, request.rng, {})

    trace = _trace(declaration, draw)
    generated = unrolled(request, trace)
    parameters = {each.name: each for each in request.interface(trace).parameters}

    def run(arguments: Arguments) -> list[Any]:
        result = call_with(generated.function, parameters, arguments)
        return [result] if request.bare else list(result)

    verify(declaration, trace.function, draw, run, request.kinds)
    return generated


def _trace(declaration: Declaration, draw: Callable[[], Arguments]) -> Trace:
    if names := size_names(declaration.inputs):
        if GUESSED_SIZE in names:
            raise MarkError(f"the size of an input is not known; {declaration.advice}")
        raise UnsupportedError(f"unrolled code needs a number for the size `{names[0]}`")
    point = locate(declaration, draw())
    if any(isinstance(block.kind, Perturbed) for block in point.blocks):
        raise UnsupportedError("code cannot be generated for a `perturbed` input")
    try:
        return trace_everywhere(declaration, point)
    except UnsupportedError as error:
        if declaration.guessed and error.__cause__:
            error.message += f"; {declaration.advice}"
        raise
