"""The judge of each file: it runs the code, and shares nothing with the checker.

Central differences confirm that a case's derivatives are right. Any other version of the file is
then compared with those, which is cheaper than differences and far more precise.
"""

import ast
import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .algebra import value
from .cases import Case
from .grammar import Default

Array = NDArray[np.float64]
Function = Callable[[Any], Any]
Module = dict[str, Any]

# A value has changed where it moves by CHANGED * (|value| + FLOOR), and is the same within
# ROUNDING * |value|. Between the two, either verdict is fair.
CHANGED, ROUNDING, FLOOR = 1e-6, 1e-13, 1e-2
# Each setting of the parameters serves several points, so that an object is seen fresh and reused.
POINTS_PER_SETTING = 4
SETTINGS_TO_CONFIRM, SETTINGS_TO_COMPARE = 40, 500


class WrongCase(Exception):
    """A derivative that was drawn as right is not."""


def landmarks(*sources: str) -> list[float]:
    """The sizes of all the numbers in the files: every switch lies at or around one of them."""
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    numbers = (abs(value(node) or 0) for node in nodes)
    return sorted({1.0, *(n for n in numbers if 0 < n < 1e4)})


def coordinate(rng: Random, marks: list[float], low: float, high: float) -> float:
    """A number within the bounds: just beside a landmark, on its scale, or of any magnitude."""
    while True:
        mark, roll = rng.choice(marks), rng.random()
        if roll < 0.3:
            x = mark * (1 + rng.choice((-1, 1)) * 10 ** rng.uniform(-3, -0.5))
        elif roll < 0.8:
            x = mark * rng.uniform(0, 3)
        else:
            x = 10 ** rng.uniform(-3, math.log10(12 * marks[-1]))
        x *= rng.choice((-1, 1))
        if low < x < high:
            return x


def other_value(rng: Random, default: Default) -> Default:
    if isinstance(default, bool):
        return not default
    if isinstance(default, int):
        return rng.randint(2, 5)
    return (default or 1.0) * 3 ** rng.uniform(-1, 1)


def trials(case: Case, marks: list[float]) -> Iterator[tuple[dict[str, Default], list[Any]]]:
    """Settings without end, each with its points. A parameter left out keeps its default."""
    rng = Random(case.source)
    draw = partial(coordinate, rng, marks, *case.bounds)
    while True:
        varied = [name for name in case.parameters if rng.random() < 0.6]
        setting = {name: other_value(rng, case.parameters[name]) for name in varied}
        sizes = [rng.choice(case.sizes or (0,)) for _ in range(POINTS_PER_SETTING)]
        yield setting, [np.array([draw() for _ in range(n)]) if n else draw() for n in sizes]


def load(source: str) -> Module:
    names: Module = {}
    exec(source, names)
    return names


def bind(case: Case, module: Module, setting: dict[str, Default]) -> list[Function]:
    """The function and its derivatives, as functions of `x` alone."""
    if case.owner:
        owner = module[case.owner](**setting)
        return [getattr(owner, name) for name in case.functions]
    return [partial(module[name], **setting) for name in case.functions]


def evaluate(function: Function, x: Any) -> Array:
    return np.array(function(x.copy() if isinstance(x, np.ndarray) else x), dtype=float)


def matches_differences(f: Function, df: Function, x: Any, v: Any) -> bool:
    """Whether df(x) v is the central difference of f along v, at one step of a ladder."""
    slope = evaluate(df, x)
    for h in (1e-5, 1e-6, 1e-4, 1e-7):
        ahead, behind = evaluate(f, x + h * v), evaluate(f, x - h * v)
        if slope.shape not in (ahead.shape + np.shape(x), ahead.shape and np.shape(x)):
            return False
        along = np.multiply if slope.shape == ahead.shape else np.matmul
        error = abs((ahead - behind) / (2 * h) - along(slope, v))
        allowed = CHANGED * (along(abs(slope), abs(v)) + FLOOR) + 1e-15 * abs(ahead) / h
        if np.all(error <= allowed):
            return True
    return False


@np.errstate(all="ignore")
def confirm(case: Case) -> None:
    """Raise `WrongCase` unless each derivative agrees with differences of the function before."""
    module, rng = load(case.source), np.random.default_rng(0)
    for setting, points in islice(trials(case, landmarks(case.source)), SETTINGS_TO_CONFIRM):
        functions = bind(case, module, setting)
        for f, df, name in zip(functions, functions[1:], case.functions[1:], strict=False):
            for x in points:
                v = rng.uniform(0.5, 1, len(x)) * rng.choice((-1, 1), len(x)) if case.sizes else 1.0
                # A point may lie on a switch, but then its neighbours do not.
                if not any(matches_differences(f, df, x + s * v, v) for s in (0, 2e-5, -2e-5)):
                    raise WrongCase(f"{name} is wrong at x={x!r} with {setting}:\n{case.source}")


@np.errstate(all="ignore")
def is_flat(case: Case) -> bool:
    """Whether a derivative is zero everywhere, so that no check could tell it from twice itself."""
    module, seen = load(case.source), set[str]()
    for setting, points in islice(trials(case, landmarks(case.source)), SETTINGS_TO_COMPARE):
        for name, df in zip(case.functions[1:], bind(case, module, setting)[1:], strict=True):
            seen |= {name} if any(evaluate(df, x).any() for x in points) else set()
        if seen.issuperset(case.functions[1:]):
            return False
    return True


def deviation(
    case: Case, right: Module, other: Module, setting: dict[str, Default], points: list[Any]
) -> str:
    """How far two versions differ at one setting. To raise, or give another shape, is a change."""
    functions = bind(case, right, setting)
    expected = [evaluate(function, x) for x in points for function in functions]
    try:
        functions = bind(case, other, setting)
        found = [evaluate(function, x) for x in points for function in functions]
    except Exception:
        return "changed"
    if [each.shape for each in found] != [each.shape for each in expected]:
        return "changed"
    a, b = np.concatenate(found, axis=None), np.concatenate(expected, axis=None)
    if np.array_equal(a, b, equal_nan=True) or np.all(abs(a - b) <= ROUNDING * abs(b)):
        return "same"
    return "close" if np.all(abs(a - b) <= CHANGED * (abs(b) + FLOOR)) else "changed"


@np.errstate(all="ignore")
def compare(case: Case, source: str, effort: int = 1) -> str:
    """Whether another version of the file gives the "same" values, "close" ones, or "changed" ones.

    The function's own value counts too. `effort` multiplies the number of points.
    """
    if source == case.source:
        return "same"
    right, verdict = load(case.source), "same"
    try:
        other, marks = load(source), landmarks(case.source, source)
    except Exception:
        return "changed"
    settings = islice(trials(case, marks), effort * SETTINGS_TO_COMPARE)
    for count, (setting, points) in enumerate(settings):
        found = deviation(case, right, other, setting, points)
        if found == "changed":
            return found
        if found == "same" and count % 10 == 0:
            # A parameter may be meant as positive, so a change at its negative is only "close".
            mirrored = {name: -v if type(v) is float else v for name, v in setting.items()}
            found = deviation(case, right, other, mirrored, points)
        if found != "same":
            verdict = "close"
    return verdict
