"""The trace from which code is generated."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial

import numpy as np

from dstar_core.errors import MarkError, UnsupportedError
from dstar_core.frontend.traces import OpenSize, Trace, trace_everywhere, value_of
from dstar_core.generation.meshes import mend
from dstar_core.generation.request import Request
from dstar_core.inputs.draws import draw_arguments
from dstar_core.inputs.paths import Arguments, Path, copied
from dstar_core.inputs.points import Point, locate, real_leaves
from dstar_core.kinds import Real
from dstar_core.source.memo import with_shared_calls

ATTEMPTS = 24


def points(request: Request, sizes: dict[str, int], moved: bool) -> Iterator[Point]:
    """Drawn points; if those are outside the domain, free values become small and positive.

    Fixed values give only shapes, so with `moved` they are changed a little from the start.
    """
    declaration, rng = request.declaration, request.rng
    draw = partial(draw_arguments, declaration.inputs, rng, sizes)
    for attempt in range(ATTEMPTS):
        point = locate(declaration, draw())
        for block in (each for each in point.blocks if each.is_complex):
            raise MarkError(
                f"`{block.path}` is complex; dstar generates derivatives by real values only"
            )
        arguments = point.arguments
        for name, declared in declaration.inputs.items():
            is_fixed = isinstance(declared, int | float | list | tuple | np.ndarray)
            is_free = isinstance(declared, Real) and declared.low is None and declared.high is None
            for path, value in real_leaves(Path(name), arguments.get(name)):
                positive = rng.uniform(0.1, 0.9, np.shape(value))
                if attempt >= ATTEMPTS // 3 and (is_fixed or is_free):
                    path.set(arguments, positive[()])
                elif is_fixed and moved:
                    path.set(arguments, np.asarray(value) * (1 + 0.01 * positive))
        if attempt:
            with suppress(IndexError, AssertionError):  # the indices do not fit these sizes
                mend(declaration, arguments, draw, partial(_is_finite, request))
        yield locate(declaration, arguments)


def traced(request: Request, most_unrolled: float, sizes: Mapping[str, OpenSize]) -> Trace:
    """At a point where the function is finite, if one is found."""
    lengths = {name: size.multiple * size.example for name, size in sizes.items()}
    declaration, candidates = request.declaration, points(request, lengths, moved=False)
    point = next(candidates)
    settings = sizes, max(*request.orders, 1), most_unrolled
    try:
        try:
            trace = trace_everywhere(declaration, point, *settings)
            if np.isfinite(trace.output.example).all():
                return trace
        except UnsupportedError as error:
            if not isinstance(error.__cause__, ArithmeticError | ValueError):
                raise
        inside = next((each for each in candidates if _is_finite(request, each.arguments)), point)
        return trace_everywhere(declaration, inside, *settings)
    except UnsupportedError as error:
        if declaration.guessed and error.__cause__:
            error.message += f"; {declaration.advice}"
        raise


def is_outside_domain(error: Exception) -> bool:
    """Whether it is about a value, and not a shape. `math` has no class of its own for that."""
    words = ("math domain error", "expected a ")
    is_of_math = isinstance(error, ValueError) and str(error).startswith(words)
    return is_of_math or isinstance(error, ArithmeticError | np.linalg.LinAlgError)


def _is_finite(request: Request, arguments: Arguments) -> bool:
    function = request.declaration.function
    try:
        with np.errstate(all="ignore"):
            result = request.declaration.call(copied(arguments), with_shared_calls(function))
        return bool(np.isfinite(np.array(value_of(function, result), float)).all())
    except (ArithmeticError, ValueError, TypeError):
        return False
