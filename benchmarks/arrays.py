"""Whole-array gradients beside hand-written NumPy, autograd and JAX; and a long simulation.

OPENBLAS_NUM_THREADS=1 uv run --group peers python benchmarks/arrays.py
"""

import os
import random
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from inspect import signature
from types import FunctionType
from typing import Any

import autograd
import autograd.numpy
import jax
import numpy as np
from scipy.optimize import rosen_der

from dstar_core import generate, integer, real

Function = Callable[..., Any]


def rosenbrock(x: Any) -> Any:
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def logistic(w: Any, X: Any, y: Any) -> Any:
    z = X @ w
    return np.mean(np.log1p(np.exp(-y * z))) + 0.05 * (w @ w)


def logistic_by_hand(w: Any, X: Any, y: Any) -> Any:
    return 0.1 * w - (y / (1 + np.exp(y * (X @ w)))) @ X / len(y)


def network(W1: Any, b1: Any, W2: Any, b2: Any, X: Any, Y: Any) -> Any:
    h = np.tanh(X @ W1 + b1)
    out = h @ W2 + b2
    return np.sum((out - Y) ** 2) / len(X)


def network_by_hand(W1: Any, b1: Any, W2: Any, b2: Any, X: Any, Y: Any) -> Any:
    h = np.tanh(X @ W1 + b1)
    d_out = (h @ W2 + b2 - Y) * (2 / len(X))
    d_h = (d_out @ W2.T) * (1 - h * h)
    return X.T @ d_h, d_h.sum(axis=0), h.T @ d_out, d_out.sum(axis=0)


def springs(k: Any, x0: Any, steps: int) -> Any:
    x, v = x0.copy(), np.zeros(len(x0))
    for _ in range(steps):
        pull = k * np.diff(x)
        force = np.zeros(len(x))
        force[:-1] += pull
        force[1:] -= pull
        v += 0.01 * (force - 0.1 * v)
        x = x + 0.01 * v
    return np.sum(x**2)


# The function, its gradient by hand, how many arguments that is by, and the axes of each argument.
MODELS: list[tuple[Function, Function, int, str, dict[str, int]]] = [
    (rosenbrock, rosen_der, 1, "n", {"n": 10**6}),
    (logistic, logistic_by_hand, 1, "n mn m", {"m": 10**5, "n": 100}),
    (network, network_by_hand, 4, "dk k kc c md mc", {"m": 10**4, "d": 100, "k": 200, "c": 10}),
]


def least_times(runs: dict[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Seconds. They are timed in shuffled turns, since each leaves the caches to the next."""
    times, rng = dict.fromkeys(runs, np.inf), random.Random(0)
    for _ in range(rounds):
        for name, run in rng.sample(list(runs.items()), len(runs)):
            start = time.perf_counter()
            run()
            times[name] = min(times[name], time.perf_counter() - start)
    return times


def on(library: Any, function: Function) -> Function:
    """The same code with another `np`."""
    return FunctionType(function.__code__, {"np": library})


def joined(result: Any) -> Any:
    parts = result if isinstance(result, tuple) else [result]
    return np.concatenate([np.ravel(each) for each in parts])


def compare(function: Function, by_hand: Function, count: int, axes: str, sizes: Any) -> str:
    shapes = [tuple(sizes[axis] for axis in each) for each in axes.split()]
    args = [0.1 * np.random.default_rng(0).normal(size=shape) for shape in shapes]
    write = partial(generate, function, wrt=tuple(signature(function).parameters)[:count])
    inputs = [real(tuple(each)) for each in axes.split()]
    made, places = write(returns="gradient", inputs=inputs), tuple(range(count))
    compiled = jax.jit(jax.grad(on(jax.numpy, function), places))
    on_device = [jax.numpy.asarray(each) for each in args]
    runs: dict[str, Callable[[], Any]] = {
        "dstar": partial(made.function, *args),
        "hand": partial(by_hand, *args),
        "autograd": partial(autograd.grad(on(autograd.numpy, function), places), *args),
        "jax": lambda: jax.block_until_ready(compiled(*on_device)),
    }
    for run in runs.values():
        np.testing.assert_allclose(joined(run()), joined(runs["hand"]()), 1e-8, 1e-10)
    times = least_times(runs, 100)
    ratios = [f"{times[peer] / times['dstar']:.2f}" for peer in ("hand", "autograd", "jax")]
    writing = least_times({"any size": partial(write, inputs=inputs)}, 3)["any size"]
    cells = [len(made.source.splitlines()), f"{writing:.2f}", f"{1e3 * times['dstar']:.1f}"]
    return "| " + " | ".join(map(str, [function.__name__, *cells, *ratios])) + " |"


def peak_bytes(run: Callable[[], Any]) -> int:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def simulate(steps: int, gradient: Function) -> str:
    rng = np.random.default_rng(0)
    args = rng.uniform(0.5, 1.5, 1000), rng.normal(size=1001), steps
    runs: dict[str, Callable[[], Any]] = {
        "simulation": partial(springs, *args),
        "gradient": partial(gradient, *args),
    }
    times, peak = least_times(runs, 5), peak_bytes(runs["gradient"])
    ratio = times["gradient"] / times["simulation"]
    return f"| {steps:,} | {ratio:.1f} | {peak / 1e6:.2f} | {peak / 1e3 / steps**0.5:.0f} |"


def main() -> None:
    os.environ["DSTAR_NO_SEARCH_CACHE"] = "1"  # generating is timed with any search
    jax.config.update("jax_enable_x64", True)
    print("| Gradient | Lines | Generate, s | dstar, ms | By hand | autograd | JAX |")
    print("| --- " * 7 + "|")
    for model in MODELS:
        print(compare(*model))
    print("\n| Steps | Gradient / simulation | Peak, MB | Peak / √steps, kB |")
    print("| --- " * 4 + "|")
    made = generate(springs, inputs=[real(1000), real(1001), integer(low=2, high=20)])
    for steps in (1000, 10_000, 40_000):
        print(simulate(steps, made.function))


if __name__ == "__main__":
    main()
