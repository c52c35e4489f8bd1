"""The calls that new code must serve, and why it does not. Use all of this within `trials`."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dstar_check.drafts.forms import Call, Study
from dstar_check.drafts.shapes import Runner, is_pointwise, on_grid, resized
from dstar_check.pairing.guard import attempt
from dstar_check.subjects.user_code import NoResultError, UserCodeError
from dstar_core.generation.samples import is_outside_domain
from dstar_core.inputs.declarations import Parameter, call_with, parameters_of
from dstar_core.inputs.paths import Arguments, copied, is_numeric
from dstar_core.source.text import describe

Code = Callable[..., object]


@dataclass(frozen=True)
class Miss:
    reason: str  # it follows the words "the code would"
    raises: bool  # or gives no number; else its result has another layout
    was_served: bool  # by the old code


@dataclass(frozen=True)
class Duty:
    arguments: Arguments  # by the function's parameters
    result: object = None  # of the old code, if the new must be laid out alike
    is_real: bool = False  # the user's code makes this very call, so its numbers count too
    any_layout: bool = False  # a wrong derivative may run at other sizes, and give any shape

    def missed_by(self, code: Code, own: list[str]) -> Miss | None:
        """`own` has the function's parameters. Code that also takes a direction is not run."""
        parameters = parameters_of(code)
        if not parameters.keys() <= set(own):
            return None
        try:
            result = attempt(call_with, code, parameters, copied(self.arguments))
        except UserCodeError as error:
            if is_outside_domain(error.cause) and not self.is_real:
                return None
            reason = f"raise {describe(error.cause)} for {self._shown()}"
            return Miss(reason, True, self.result is not None)
        except NoResultError:  # too slow to tell
            return None
        if self.is_real and not _is_finite(result) and _is_finite(self.result):
            reason = f"return NaN or infinity for the call with {self._shown()}"
            return Miss(reason, True, self.result is not None)
        if self.result is None or self.any_layout or _stands_in(result, self.result):
            return None
        layouts = f"{layout_of(result)} in place of {layout_of(self.result)}"
        return Miss(f"return {layouts} for {self._shown()}", False, True)

    def _shown(self) -> str:
        return ", ".join(
            f"{name} of shape {np.shape(value)}" + " at zero" * (not np.any(value))
            if is_numeric(value) and np.ndim(value)
            else f"{name}={value:.3g}"
            if isinstance(value, float)
            else f"{name}={value!r:.30}"
            for name, value in self.arguments.items()
            if name != "self"
        )


def _is_finite(result: Any) -> bool:
    if isinstance(result, tuple | list):
        return all(map(_is_finite, result))
    return not is_numeric(result) or bool(np.isfinite(result).all())


def is_sparse(result: object) -> bool:
    parts = result if isinstance(result, tuple) else (result,)
    return any(hasattr(each, "tocsr") for each in parts)


def layout_of(result: Any) -> str:
    if isinstance(result, tuple | list):
        return f"({', '.join(map(layout_of, result))})"
    if is_sparse(result):
        return f"a sparse matrix of shape {result.shape}"
    if not is_numeric(result):
        return f"a {type(result).__name__}"
    return f"an array of shape {np.shape(result)}" if np.ndim(result) else "a number"


def _stands_in(new: Any, old: Any) -> bool:
    """An array can be indexed and unpacked as a list can, but a tuple cannot do arithmetic."""
    if isinstance(old, tuple | list) and isinstance(new, tuple | np.ndarray):
        parts = list(new) if isinstance(new, tuple) or new.ndim else []
        return len(parts) == len(old) and all(map(_stands_in, parts, old))
    return layout_of(new) == layout_of(old)


def duties_to_calls(runner: Runner, calls: list[Call]) -> list[Duty]:
    return [Duty(each.arguments, None, True) for each in calls if runner.is_finite(each.arguments)]


def result_of(old: Code, arguments: Arguments) -> object:
    """None where it raises."""
    parameters = parameters_of(old)
    given = {name: arguments[name] for name in parameters if name in arguments}
    with suppress(NoResultError):
        return attempt(call_with, old, parameters, copied(given))
    return None


def duties_of(old: Code, study: Study, calls: list[Call]) -> list[Duty]:
    """What both the function and its old derivative take: the calls, other sizes and options."""
    duties = [Duty(call.arguments, is_real=True) for call in calls]
    if study.runner.runs(study.example):
        duties += map(Duty, [study.example, *_variations(old, study)])
        longer = (resized(study.example, each.axes, each.longer) for each in study.open_axes)
        duties += [Duty(each, any_layout=True) for each in longer]
    taken = (each for each in duties if study.runner.runs(each.arguments))
    duties = [replace(each, result=result_of(old, each.arguments)) for each in taken]
    return [each for each in duties if each.result is not None]


def _variations(old: Code, study: Study) -> Iterator[Arguments]:
    example = study.example

    def first_part(arguments: Arguments) -> Any:
        result = result_of(old, arguments)
        part = result[0] if isinstance(result, tuple) and result else result
        return np.asarray(part) if is_numeric(part) else None

    if found := study.elementwise:
        for name in found.parameters:
            if is_pointwise(first_part, found.point, name):
                yield found.point
                yield on_grid(found.point, [name])
    for name, value in example.items():
        if isinstance(value, int | np.integer):
            yield example | {name: not value if isinstance(value, bool) else value + 1}


def broken_signature(old: Code, new: Code) -> str | None:
    """Why a call that binds to the old parameters may not bind to the new."""
    before = list(inspect.signature(old).parameters.values())
    after = list(inspect.signature(new).parameters.values())

    def fits(was: Parameter, now: Parameter) -> bool:
        is_reached = (
            now.kind in (was.kind, now.POSITIONAL_OR_KEYWORD) and "VAR" not in was.kind.name
        )
        is_filled = was.default is was.empty or now.default is not now.empty
        return was.name == now.name and is_reached and is_filled

    are_optional = all(each.default is not each.empty for each in after[len(before) :])
    if len(after) >= len(before) and are_optional and all(map(fits, before, after)):
        return None
    was, now = (
        inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
        for parameters in (before, after)
    )
    return f"take {now} in place of {was}"
