"""Calls of code that is not traced.

The call itself has no slope. Terms that are worth zero are added to it, and their slopes are its.
"""

import inspect
from collections.abc import Callable

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Array
from dstar_core.ir.sizes import Dim, Size
from dstar_core.primitives.leaves import Callee
from dstar_core.source.definitions import name_of


def opaque_call(
    recorder: Recorder, function: Callable[..., object], call: inspect.BoundArguments
) -> Traced:
    """Record a call whose numeric arguments are read at run time."""
    given = [*call.args, *call.kwargs.values()]
    keys = [None] * len(call.args) + list(call.kwargs)
    moving = [
        i
        for i, each in enumerate(given)
        if recorder.holds_traced(each) or isinstance(each, np.ndarray)
    ]

    def run(*values: Array) -> object:
        filled = dict(enumerate(given)) | {i: v[()] for i, v in zip(moving, values, strict=True)}
        keywords = {key: filled[i] for i, key in enumerate(keys) if key}
        return function(*(filled[i] for i, key in enumerate(keys) if not key), **keywords)

    name = name_of(function).rpartition(".")[2]
    texts = [
        "{}" if i in moving else repr(each).replace("{", "{{").replace("}", "}}")
        for i, each in enumerate(given)
    ]
    if not recorder.follow_branches and any(text.startswith("<") for text in texts):
        raise recorder.refusal(f"generated code can pass only numbers and strings to `{name}`")
    listed = ", ".join(
        f"{key}={text}" if key else text for key, text in zip(keys, texts, strict=True)
    )
    arrays = [recorder.lift(given[i]) for i in moving]
    made = recorder.record(
        ops.CALL, arrays, Callee(name, function, run, f"{name}({listed})")
    ).instruction
    # Nothing tells the result's type, so a length that equals an open one is taken to be that one.
    known: dict[int, Size] = {
        n.example: n for x in reversed(arrays) for n in x.shape if isinstance(n, Dim)
    }
    shape = tuple(known.get(n, n) for n in made.example.shape)
    return recorder.traced(recorder.append(ops.CALL, made.args, made.params, made.example, shape))  # type: ignore[arg-type]


def frozen(value: Traced) -> Traced:
    return value.recorder.operate(ops.FROZEN, value)
