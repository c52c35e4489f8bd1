"""Objects and shapes for pairs such as `forward` and `backward`, which values do not pair."""

import ast
from contextlib import suppress
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from dstar_check.discovery.guess import Guess
from dstar_check.pairing.guard import trials
from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.user_code import NoResultError
from dstar_check.worker.examples import Examples
from dstar_core import kinds
from dstar_core.inputs.declarations import parameters_of

PRODUCTS = ("vjp", "jvp", "hvp")


def at_examples(guess: Guess, readings: list[Pair], examples: Examples) -> list[Pair]:
    """Each reading at the file's own objects and calls, and then as it is."""
    owner, _, name = guess.function.rpartition(".")
    function: Any = readings[0].function
    held: dict[str, object] = {}
    with trials():
        if isinstance(function, FunctionType) and "self" in parameters_of(function):
            with suppress(NoResultError, StopIteration):
                kind = examples.value(owner, ast.parse(owner or "None", mode="eval").body)
                held["self"] = next(examples.objects(kind)) if isinstance(kind, type) else None
            if held.get("self") is None:
                return readings
            function = MethodType(function, held["self"])
        calls = examples.calls(name, function)
    ways = [held | {key: _varied(each) for key, each in call.items()} for call in calls]
    ways += [held] * bool(held)
    return [each.with_inputs(inputs) for inputs in ways for each in readings] + readings


def _varied(value: object) -> object:
    is_real = isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.size
    return kinds.near(value, 0.25) if is_real else value
