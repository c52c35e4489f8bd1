"""JAX in double precision, under `jit`, and `vmap` for batches. It gives no source to count."""

import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from peers.task import Built, Task


def build(task: Task) -> Built:
    jax.config.update("jax_enable_x64", True)

    def value(varied: Any, others: Any) -> Any:
        return jnp.array(task.replay([*varied, *others], jnp, float))

    slope = (jax.jacrev if len(task.outputs) < task.varied else jax.jacfwd)(value)
    orders = [value, slope, jax.jacfwd(slope)]

    def derivatives(x: Any) -> list[Any]:
        return [orders[order](x[: task.varied], x[task.varied :]) for order in task.orders]

    start, first = time.perf_counter(), task.points[0]
    single = jax.jit(derivatives)
    single(first)
    seconds = time.perf_counter() - start
    batched = jax.jit(jax.vmap(derivatives))
    return Built(
        seconds,
        None,
        lambda: [np.asarray(each) for each in single(first)],
        lambda: [np.asarray(each) for each in batched(task.points)],
    )
