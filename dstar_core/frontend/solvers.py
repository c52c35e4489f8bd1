"""Differentiating a marked solver by the implicit function theorem."""

import inspect
from collections.abc import Callable

import numpy as np

from dstar_core.arrays.extender import traced_values
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.autodiff.sweeps import jacobian_matrix
from dstar_core.frontend.opaque import frozen, opaque_call
from dstar_core.ir.program import ancestors
from dstar_core.source.definitions import name_of

Function = Callable[..., object]
SOLVED = 1e-3  # the largest Newton step from a solution, as a share of its size or of 1


def solved(
    recorder: Recorder,
    run: Function,
    order: int,
    solver: Function,
    residual: Function,
    /,
    *arguments: object,
    **keywords: object,
) -> object:
    """Each step of the chord method from the solution makes one more order of derivative right."""
    site = recorder.site
    if not recorder.holds_traced((arguments, tuple(keywords.values()))):
        return solver(*arguments, **keywords)
    call = inspect.signature(solver).bind(*arguments, **keywords)
    start = opaque_call(recorder, solver, call)
    call.apply_defaults()
    wanted = list(inspect.signature(residual).parameters.values())[1:]
    count = len(call.args) if any(p.kind is p.VAR_POSITIONAL for p in wanted) else len(wanted)
    by_name = all(each.name in call.arguments for each in wanted)
    rest = [call.arguments[each.name] for each in wanted] if by_name else call.args[:count]

    def error_at(x: Traced) -> Traced:
        return recorder.lift(run(residual, x.copy(), *rest)).reshape(-1)

    x = start.copy()
    error = error_at(x)
    recorder.site = site
    if error.size != x.size:
        raise recorder.refusal(
            f"the residual has {error.size} entries, but the solution has {x.size}"
        )
    instructions = ancestors([error.instruction])
    values = traced_values(recorder, instructions)
    slope = frozen(
        recorder.lift(jacobian_matrix(instructions, values, error.instruction, [x.instruction]))
    )
    for step in range(order):
        error = error_at(x) if step else error
        change = (error / slope[0] if x.size == 1 else np.linalg.solve(slope, error)).reshape(
            x.shape
        )
        if np.any(
            np.abs(recorder.lift(change).example) > SOLVED * np.maximum(np.abs(x.example), 1)
        ):
            recorder.site = site
            raise recorder.refusal(
                f"the residual of `{name_of(solver)}` is not zero at what it returns"
            )
        x = x - (change - frozen(recorder.lift(change)))
    return x
