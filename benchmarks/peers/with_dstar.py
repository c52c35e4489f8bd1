"""dstar, from the function as written. One search serves all three targets."""

import os
import time
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from dstar_core import generate
from dstar_core.generation import scalar_code as unrolling
from peers.task import Built, Task


def build(task: Task, effort: str = "normal") -> Built:
    problem, search = task.problem, unrolling.printed
    options: dict[str, Any] = {"wrt": problem.wrt, "returns": problem.returns, "name": "f"}
    start = time.perf_counter()
    with (
        patch.dict(os.environ, DSTAR_NO_SEARCH_CACHE="1"),
        patch.object(unrolling, "printed", side_effect=search) as spy,
    ):
        scalar = generate(
            problem.function, inputs=problem.arguments, effort=effort, unroll=True, **options
        )
    seconds = time.perf_counter() - start
    request, *found = spy.call_args.args
    batched, c = (search(replace(request, target=target), *found) for target in ("numpy", "c"))

    starts = np.cumsum([0, *map(np.size, task.arrays.values())])
    many, first = dict(problem.arguments), dict(problem.arguments)
    for (name, value), at in zip(task.arrays.items(), starts, strict=False):
        many[name] = task.points[:, at : at + np.size(value)].reshape(-1, *np.shape(value)).copy()
        first[name] = many[name][0]
    one_point, all_points = tuple(first.values()), tuple(many.values())
    inputs = [f"x + {at}" for at in starts[:-1]]
    offsets = np.cumsum([0, *task.sizes[:-1]])
    single = [*inputs, *(f"out + {at}" for at in offsets)]
    several = [*(f"{x}, {starts[-1]}" for x in inputs), *(f"out + n * {at}" for at in offsets)]
    source = (
        f"{c.source}"
        f"void one(const double *x, double *out) {{ f({', '.join(single)}); }}\n"
        f"void many(long n, const double *x, double *out) {{ f_batch(n, {', '.join(several)}); }}\n"
    )
    return Built(
        seconds,
        scalar.operations,
        lambda: scalar.function(*one_point),
        lambda: batched.function(*all_points),
        source,
    )
