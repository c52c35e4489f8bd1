"""Holding compiled code against differences of the function itself, near the real arguments."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dstar_core.compilation.calls import Task
from dstar_core.compilation.results import Derivatives
from dstar_core.compilation.variants import Run
from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array
from dstar_core.marks import ORDER
from dstar_core.numerics.differences import (
    central_difference,
    first_differences,
    mixed_difference,
    second_differences,
)
from dstar_core.source.definitions import name_of

SLACK = 1e-6  # of the size of the terms: this looks for wrong code, not for rounding
DUST = 1e-12  # what rounding may leave of a slope where the function does not change at all
NUDGES = (1e-3, 1e-6, 0.0)  # of the point, off the zeros and ties at which people start
SHORTER = (1.0, 1 / 32, 1 / 1024)  # steps, as multiples of the usual one
TRUSTED = 1e-3  # a single quotient confirms a result where its rounding is below this share


def confirm_indices(task: Task, run: Run) -> None:
    """The code met an index out of range. If the function does too, it raises its own error."""
    with np.errstate(all="ignore"):
        task.run(run.call.arguments())
    try:
        verify(task, run)  # the index was on a side that Python does not take
    except UnsupportedError:
        raise IndexError(
            f"a slice in `{name_of(task.function)}` runs past the end of its array, where NumPy "
            "would cut it short; compiled code needs it to have the same length in every step"
        ) from None


def verify(task: Task, run: Run) -> None:
    """Raises `UnsupportedError` unless the results agree with the function."""
    rng, name = np.random.default_rng(0), name_of(task.function)
    with np.errstate(all="ignore"):
        for nudge in NUDGES:
            probe = _Probe.near(task, run, nudge, rng)
            if not np.isfinite(probe.value).all():
                continue
            wrong = [kind for kind in task.kinds if probe.contradicts(kind)]
            if not wrong:
                return
            if not np.array_equal(probe.along(0 * probe.v), probe.value):
                raise UnsupportedError(
                    f"`{name}` gives different values for the same arguments, so it cannot be "
                    "compiled; pass its random numbers, or its state, as arguments"
                )
            raise UnsupportedError(
                f"the compiled {wrong[0]} of `{name}` disagrees with differences of the function "
                "itself, so it is not used. dstar did not follow some part of the function"
            )
        task.run(run.call.arguments())  # it may raise
    raise UnsupportedError(
        f"`{name}` is not finite at these arguments, so its derivative cannot be verified; make "
        "the first call within the function's domain"
    )


@dataclass
class _Probe:
    task: Task
    run: Run
    u: Array  # two directions, over all variables
    v: Array
    weights: Array

    @staticmethod
    def near(task: Task, run: Run, nudge: float, rng: np.random.Generator) -> "_Probe":
        sizes = [np.abs(each).ravel() for each in run.variables]
        scales = np.concatenate([np.where(x > 0, x, x.max(initial=0) or 1.0) for x in sizes])
        step, u, v = scales * rng.uniform(-1, 1, (3, len(scales)))
        probe = _Probe(task, run, u, v, rng.uniform(0.5, 1.5, run.output))
        is_vjp = dict.fromkeys(kind == "vjp" for kind in task.kinds if kind.endswith("p"))
        directions = [e for own in is_vjp for e in ([probe.weights] if own else probe.split(v))]
        moved = replace(run.call.at(probe.moved(nudge * step)), directions=tuple(directions))
        probe.run = run.with_call(moved)
        probe.run.projects = False  # no differences give a projected Hessian
        probe.value = probe.along(0 * v)
        return probe

    def __post_init__(self) -> None:
        self.value = np.zeros(0)

    def split(self, step: Array) -> Iterator[Array]:
        start = 0
        for each in self.run.variables:
            yield step[start : start + each.size].reshape(each.shape)
            start += each.size

    def moved(self, step: Array) -> dict[Any, Array]:
        parts = zip(self.run.call.variables, self.run.variables, self.split(step), strict=True)
        return {path: np.asarray(x + part) for path, x, part in parts}

    def along(self, step: Array) -> Array:
        from dstar_core.frontend.traces import value_of

        try:
            result = self.task.run(self.run.call.arguments(self.moved(step)))
        except (ArithmeticError, ValueError, AssertionError):  # outside its domain
            return np.full(self.weights.size or 1, np.nan)
        value = np.ravel(value_of(self.task.function, result))
        return value if value.dtype.kind == "f" else value.astype(float)

    def contradicts(self, kind: str) -> bool:
        result, u, v = Derivatives(self.task, self.run).of(kind), self.u, self.v
        if self.value.size != self.weights.size:
            return True
        if kind == "value":
            slack = max(SLACK, 100 * float(np.finfo(self.value.dtype).eps))
            margin = slack * np.abs(self.value).max(initial=0)
            return not np.allclose(np.ravel(result), self.value, slack, margin)
        if not (self.weights.size and v.size):
            return False
        found, size = self._product(kind, result)

        def along(t: float) -> Array:
            value = self.along(t * v)
            return np.array([value @ self.weights.ravel()], value.dtype) if kind == "vjp" else value

        def across(s: float, t: float) -> Array:
            return self.along(s * u + t * v)

        for share in SHORTER:
            if ORDER[kind] == 1:
                quick = central_difference(lambda t, share=share: along(share * t))  # type: ignore[misc]
            else:
                quick = mixed_difference(lambda s, t, k=share: across(k * s, k * t))  # type: ignore[misc]
            value, error = (each / share ** ORDER[kind] for each in (quick.value, quick.error))
            if np.all(
                np.abs(value - found)
                <= SLACK * size + np.minimum(4 * error, TRUSTED * np.abs(found))
            ):
                return False
        readings = first_differences(along) if ORDER[kind] == 1 else second_differences(across)
        estimate = readings.closest_to(found)
        return bool(estimate.rules_out(found, SLACK * size + DUST * (estimate.error == 0)).any())

    def _product(self, kind: str, result: Any) -> tuple[Array, Array]:
        """The result along the directions, and the same in the sizes of all its terms."""
        rows = 1 if kind == "vjp" else self.weights.size
        if kind == "jvp":
            return np.ravel(result), np.abs(np.ravel(result))
        if hasattr(result, "tocsr"):
            matrix = result
        elif kind == "hessian":
            matrix = np.reshape(result, (-1, len(self.v)))
        else:
            blocks = result if isinstance(result, tuple) else (result,)
            matrix = np.hstack([np.reshape(each, (rows, -1)) for each in blocks])
        first = self.u if kind == "hvp" else self.v
        found, size = matrix @ first, abs(matrix) @ np.abs(first)
        if kind == "hessian":
            return found.reshape(rows, -1) @ self.u, size.reshape(rows, -1) @ np.abs(self.u)
        return found, size
