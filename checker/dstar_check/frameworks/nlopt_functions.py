"""NLopt's objectives and constraints, which write their derivative into an argument."""

import itertools
import sys
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.discovery.rules import out_argument
from dstar_check.frameworks.literals import calls_in, literals
from dstar_check.frameworks.rules import SPREAD, Calls, first_that_runs, latest, rule
from dstar_check.loader.effects import called_name
from dstar_check.subjects.pairs import Pair
from dstar_core import kinds
from dstar_core.errors import Span
from dstar_core.inputs.declarations import parameters_of
from dstar_core.source.adapters import Adapter, Hook
from dstar_core.source.definitions import definition_of, name_of

PACKAGE = ""  # the functions need none of it, so the loader may have left its import out
SIZES = (3, 2, 4, 1, 5, 6)  # of x, where the file does not say
MOST_CONSTRAINTS = 64  # rows that are offered to a vector constraint, to see how many it fills


def _out_argument(function: object) -> int | None:
    definition = definition_of(function)
    if definition and ("nlopt" in sys.modules or any("nlopt" in e for e in definition.lines)):
        return out_argument(definition.node)
    return None


def rule_of(function: FunctionType, arguments: dict[str, Any]) -> object | None:
    return function if "nlopt" in sys.modules and _out_argument(function) else None


def origins_of(value: Any, calls: Calls, span: Span) -> list[Pair]:
    if not (place := _out_argument(value)):
        return []
    names, call = list(parameters_of(value)), latest(calls)
    x, extra = names[place - 1], {n: call[n] for n in names[place + 1 :] if n in call}
    if x in call:
        points = [kinds.near(np.array(call[x], float), SPREAD)]
    else:
        points = [kinds.real(n) for n in dict.fromkeys([*_sizes(span.file), *SIZES])]
    if place == 1:
        options = {"returns": ("value", "gradient"), "wrt": x, "into": names[place]}
        pairs = (rule(value, value, span, inputs={x: each} | extra, **options) for each in points)
        return [first_that_runs(pairs)]
    counts = [np.size(call[names[0]])] if names[0] in call else range(1, MOST_CONSTRAINTS)
    choices = itertools.product(points, counts)
    return [first_that_runs(_vector(value, m, {x: each} | extra, span) for each, m in choices)]


def _sizes(file: str) -> Iterator[int]:
    """As in `nlopt.opt(nlopt.LD_MMA, 2)`."""
    for call in (each for each in calls_in(file) if called_name(each) == "opt"):
        if type(size := literals(call).get(1)) is int:
            yield size


def _vector(function: FunctionType, count: int, inputs: dict[str, Any], span: Span) -> Pair:
    """With too many rows some result is not finite, and with too few the function raises."""
    parameters = list(parameters_of(function).values())

    def run(hook: Hook, arguments: dict[str, Any]) -> tuple[Array, Array]:
        x, *rest = arguments.values()
        result, jacobian = np.full(count, np.nan), np.zeros((count, x.size))
        hook(function)(result, x, jacobian, *rest)
        return result, jacobian

    own = [parameters[1], *parameters[3:]]
    both = Adapter(run, own, function, name_of(function), untraceable="NLopt")
    return rule(both, both, span, inputs=inputs, returns=("value", "jacobian"))
