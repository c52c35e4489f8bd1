"""`generate`: from a function to the source of its derivative."""

import keyword
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dstar_core import primitives as ops
from dstar_core.autodiff.loops import LOOP
from dstar_core.backends.targets import TARGETS
from dstar_core.errors import DstarError, MarkError, UnsupportedError, did_you_mean
from dstar_core.frontend.traces import Trace
from dstar_core.generation.caveats import disagreeing_ties, special_cases
from dstar_core.generation.open_sizes import for_all_sizes
from dstar_core.generation.request import Generated, Request
from dstar_core.generation.rolled_code import rolled
from dstar_core.generation.samples import traced
from dstar_core.generation.scalar_code import unrolled
from dstar_core.generation.verifier import Verifier
from dstar_core.inputs.declarations import declare
from dstar_core.inputs.draws import size_names
from dstar_core.inputs.inference import GUESSED_SIZE
from dstar_core.ir.indices import Slot
from dstar_core.ir.interface import Interface
from dstar_core.marks import ORDER, Returns, Wrt, declaration_of, require_generable, returned_kinds
from dstar_core.scalar.derivatives.contest import EFFORTS
from dstar_core.source.constants import Constants
from dstar_core.source.definitions import definition_of, innermost

__all__ = ["Generated", "generate"]

# The entries of the longest array, and of the average one, from which array code is chosen.
FOR_SPEED, FOR_READING = (40, 20), (13, 6)
SHORT_LOOP, LONG_LOOP = 8, 200  # steps


def generate(
    function: Callable[..., object],
    *,
    wrt: Wrt = None,
    returns: Returns = "jacobian",
    inputs: object = None,
    target: str = "python",
    effort: str = "normal",
    name: str | None = None,
    unroll: bool | None = None,
    sparse: bool = False,
    checkpoints: int | None = None,
    progress: Callable[[float], None] | None = None,
    keep_names: bool = False,
    projected: bool = False,
    layout: str | None = None,
) -> Generated:
    """Write a function with the same parameters that returns the derivatives in `returns`.

    `wrt` and `inputs` default to those of the function's `differentiable` mark. The result has
    been held against differences of the original. Raises `DstarError` where that is impossible.
    """
    try:
        kinds = tuple(map(str, returned_kinds(returns)))
        for kind in kinds:
            _require("returns", kind, tuple(ORDER))
        _require("target", target, tuple(TARGETS))
        _require("effort", effort, tuple(EFFORTS))
        if layout not in (None, "matrix"):
            raise MarkError(f'the only `layout` for generated code is "matrix", not {layout!r}')
        if checkpoints is not None and not (type(checkpoints) is int and checkpoints > 0):
            raise MarkError(f"`checkpoints` is a number of states from 1, not {checkpoints!r}")
        if name is not None and (not name.isidentifier() or keyword.iskeyword(name)):
            raise MarkError(f"{name!r} cannot be the name of a function")
        if projected:
            _require_projectable(kinds, target, unroll)
        require_generable(declaration_of(function))
        declaration, bare = declare(function, wrt, inputs), isinstance(returns, str)
        declaration = replace(declaration, keeps_names=keep_names and TARGETS[target].is_python)
        told = progress or (lambda share: None)
        request = Request(
            declaration,
            kinds,
            bare,
            target,
            effort,
            name,
            sparse,
            checkpoints,
            told,
            bool(projected),
            as_matrix=layout == "matrix",
        )
        if declaration.keeps_names and any(map(np.ndim, Constants(function).values.values())):
            with suppress(UnsupportedError):  # an array may decide a shape, or be a buffer
                with_arrays = replace(declaration, keeps_arrays=True)
                return _generate(replace(request, declaration=with_arrays), unroll)
        return _generate(request, unroll)
    except DstarError as error:
        definition = definition_of(innermost(function))
        error.span = error.span or (definition.heading if definition else None)
        raise


def _require(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise MarkError(f"`{option}` cannot be {value!r}{did_you_mean(value, choices)}")


def _require_projectable(kinds: tuple[str, ...], target: str, unroll: bool | None) -> None:
    if "hessian" not in kinds:
        raise MarkError('`projected` is for Hessians; add `returns="hessian"`')
    if any(kind.endswith("p") for kind in kinds):
        raise MarkError("`projected` gives no products; generate those on their own")
    if target != "python" or unroll:
        raise UnsupportedError(
            "`projected` needs the `python` target, and code that is not unrolled"
        )


def _generate(request: Request, unroll: bool | None) -> Generated:
    """The steps: trace, differentiate and print, verify, and warn."""
    sizes = size_names(request.declaration.inputs)
    _require_fitting_target(request, sizes, unroll)
    most_unrolled = _most_unrolled(request, unroll)
    if sizes:
        attempt = for_all_sizes(request, sizes, most_unrolled)
        trace, generated, verifier = attempt.trace, attempt.generated, attempt.verifier
    else:
        trace = traced(request, most_unrolled, {})
        if not request.sparse:
            request.require_room(trace)
        generated, interface = _written(request, trace, unroll)
        verifier = Verifier(request, trace, generated, interface)
        verifier.require(verifier.matches({}, thorough=True))
    for warning in list(special_cases(trace)) or disagreeing_ties(trace, verifier):
        warnings.warn(warning, stacklevel=3)
    return generated


def _require_fitting_target(request: Request, sizes: list[str], unroll: bool | None) -> None:
    has_arrays = TARGETS[request.target].backend.has_arrays or request.target == "c"
    if sizes and (unroll or not has_arrays):
        if GUESSED_SIZE in sizes:
            raise MarkError(f"the size of an input is not known; {request.declaration.advice}")
        raise UnsupportedError(f"unrolled code needs a number for the size `{sizes[0]}`")
    if unroll is False and not has_arrays:
        raise UnsupportedError(f"the target `{request.target}` is always unrolled")


def _most_unrolled(request: Request, unroll: bool | None) -> float:
    """The steps of the longest loop that is written out."""
    if request.target == "c" and (unroll is False or size_names(request.declaration.inputs)):
        return SHORT_LOOP
    if unroll or request.target != "python":
        return math.inf
    if request.projected:  # each step of a loop is an element
        return SHORT_LOOP
    return 1 if request.checkpoints else SHORT_LOOP if unroll is False else LONG_LOOP


def _written(request: Request, trace: Trace, unroll: bool | None) -> tuple[Generated, Interface]:
    """Scalar code or array code. Where either would do, the second stands in for the first."""
    if request.target == "staged" or unroll is False or request.projected:
        return rolled(request, trace)
    if request.target == "c" and not unroll and trace.program.has(LOOP):
        return rolled(request, trace)
    if unroll or request.target != "python":
        return unrolled(request, trace)
    if _works_on_arrays(trace, FOR_SPEED):
        return rolled(request, trace)
    is_for_reading = request.declaration.keeps_names and _works_on_arrays(trace, FOR_READING)
    first, second = (rolled, unrolled) if is_for_reading else (unrolled, rolled)
    try:
        return first(request, trace)
    except UnsupportedError:
        return second(request, trace)


def _works_on_arrays(trace: Trace, limits: tuple[int, int]) -> bool:
    """Whether arrays are long, as they would be in a person's own derivative.

    An entry that is chosen at run time costs scalar code a test for each entry of its array.
    """
    (longest, average), instructions = limits, trace.program.instructions
    sizes = [each.example.size for each in instructions]
    looks_up = any(
        Slot in map(type, each.params[0]) and each.args[0].example.size >= longest
        for each in instructions
        if each.op in (ops.GETITEM, ops.SETITEM, ops.ADD_AT)
    )
    return looks_up or (max(sizes) >= longest and sum(sizes) >= average * len(sizes))
