"""Whether two pieces of generated code give the same numbers, to within their own rounding."""

import ast
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.user_code import UserCodeError, call_user_code
from dstar_check.verdict.roundoff import SAFETY, Jitter, jitter
from dstar_check.verdict.switches import called_name, numbers
from dstar_core.inputs.declarations import call_with, parameters_of
from dstar_core.inputs.paths import Arguments, Path, copied
from dstar_core.inputs.points import real_leaves
from dstar_core.source.rewriter import Site

T = TypeVar("T")

LAST_DIGITS = 1e-14  # of an entry: a gap this small needs no measurement of rounding
RUNS = 6  # of each program with other last digits, at most
EXTREME = 1e150  # a product of two numbers beyond this, or below its inverse, leaves the range


@dataclass(frozen=True)
class Routine:
    """Generated code that can be called with named arguments."""

    function: Callable[..., object]
    names: tuple[str, ...]  # of the arguments, in the order of its own parameters

    def __call__(self, arguments: Arguments, hooks: Jitter | None = None) -> list[Array]:
        """The arrays of its result. Raises `UserCodeError`."""
        parameters = parameters_of(self.function)
        own = {mine: arguments[name] for mine, name in zip(parameters, self.names, strict=True)}
        function = hooks.hooked(self.function) if hooks else self.function
        return list(_arrays(call_user_code(call_with, function, parameters, copied(own))))


def _arrays(result: object) -> Iterator[Array]:
    if isinstance(result, tuple):
        for each in result:
            yield from _arrays(each)
    elif hasattr(result, "toarray"):
        yield call_user_code(result.toarray)
    else:
        yield call_user_code(np.array, result, float)


def flat(arrays: list[Array]) -> Array:
    return np.concatenate([each.ravel() for each in arrays])


class _RangeJitter(Jitter):
    """Also notes whether an intermediate value comes near overflow or underflow."""

    is_extreme = False

    def _held(self, site: Site, outcome: T) -> T:
        with suppress(IndexError):  # the first run raised before it came here
            return super()._held(site, outcome)
        return outcome

    def value(self, site: Site, value: object) -> object:
        is_computed = self.rng is None and isinstance(site.node, ast.BinOp | ast.Call)
        if is_computed and (array := numbers(value)) is not None:
            size = np.abs(array)
            is_exact = ((size == 0) | np.isinf(size)) & (called_name(site) != "exp")
            self.is_extreme |= bool(np.any(~is_exact & ((size > EXTREME) | (size < 1 / EXTREME))))
        return super().value(site, value)


def disagree(
    expected: Array,
    found: Array,
    routines: list[Routine],
    arguments: Arguments,
    floor: Array,
    is_ordinary: bool,
) -> bool:
    """Whether an entry differs by more than `floor` and the rounding of the `routines`.

    Rounding is measured entry by entry, so a small entry cannot hide beside a large one. A point
    that is not ordinary shows nothing if no digit of a result is left, as near a singular matrix.
    """
    gap = np.where(np.isfinite(found), np.abs(found - expected), np.inf)
    wrong = np.isfinite(expected) & (gap > LAST_DIGITS * np.abs(expected) + floor)
    is_lost = np.isinf(gap) | (np.minimum(np.abs(found), np.abs(expected)) < 1 / EXTREME)
    rng = np.random.default_rng(0)

    def run(routine: Routine, at: Arguments) -> Array:
        try:
            return flat(routine(at, hooks))
        except UserCodeError as error:
            hooks.is_extreme |= isinstance(error.cause, OverflowError)
            return np.full(found.shape, np.nan)

    for routine in routines:
        if not wrong.any():
            break
        hooks = _RangeJitter()
        first = run(routine, arguments)
        wrong &= ~(is_lost & hooks.is_extreme)
        for _ in range(RUNS):
            if wrong.any():
                hooks.rewind(rng)
                other = run(routine, _jittered(arguments, rng))
                # Where the last digits decide whether there is a result, rounding is unbounded.
                wrong &= np.isfinite(other) == np.isfinite(first)
                noise = SAFETY * np.abs(other - first)
                wrong &= ~(np.isfinite(gap) & (gap <= noise))
                wrong &= is_ordinary or not noise.max() > np.abs(first).max()
    return bool(wrong.any())


def _jittered(arguments: Arguments, rng: np.random.Generator) -> Arguments:
    moved: Arguments = copied(arguments)
    for name, argument in arguments.items():
        for path, value in real_leaves(Path(name), argument):
            path.set(moved, jitter(value, rng))
    return moved
