"""How `compiled` scales with the size of a mesh, the length of a time loop and the threads.

Run it as `python -m benchmarks.scaling`. It prints three Markdown tables, and needs SciPy.
"""

import argparse
import multiprocessing
import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.programs.loops import plate
from benchmarks.programs.measuring import agree, empty_cache
from benchmarks.programs.suite import PROGRAMS, arguments_of
from benchmarks.programs.tables import heading, line
from benchmarks.programs.workers import blocks_of, seconds
from dstar_core import compiled
from dstar_core.compilation.libraries import TAPE_BUDGET
from examples.elastic_solid import at_rest, box, energy

SIDES = (12, 26, 56)  # of a cube, in cells of six tetrahedra
STEPS = (100, 400, 1600, 6400, 25600)
PLATE = (200, 200)
THREADED = ("valley", "cluster_cost", "rubber", "rubber-hessian", "plate")


def in_new_process(function, *arguments):
    """So that the peak of memory is this call's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def solid(side):
    nodes, tets = box((side,) * 3)
    return nodes + np.random.default_rng(0).uniform(-0.1, 0.1, nodes.shape), *at_rest(nodes, tets)


def mesh_row(side):
    hessian = compiled(energy, returns="hessian", sparse=True)
    hessian(*solid(3))
    arguments = solid(side)
    count, before = len(arguments[1]), peak_megabytes()
    first, *later = (seconds(partial(hessian, *arguments)) for _ in range(4))
    peak, matrix = peak_megabytes(), hessian(*arguments)
    confirm_curvature(matrix, *arguments)
    sizes = f"{count:,}", f"{matrix.nnz:,}"
    costs = first, 1e3 * min(later), 1e9 * min(later) / count
    return line(*sizes, *costs, f"{peak:,.0f}", f"{1e6 * (peak - before) / count:,.0f}")


def confirm_curvature(hessian, x, *mesh):
    """Against a second difference of the energy, along a random direction."""
    step = np.random.default_rng(1).normal(0, 1e-4, x.shape)
    difference = energy(x + step, *mesh) - 2 * energy(x, *mesh) + energy(x - step, *mesh)
    np.testing.assert_allclose(step.ravel() @ (hessian @ step.ravel()), difference, rtol=1e-5)


def loop_row(steps):
    gradient, start = compiled(plate), np.random.default_rng(0).uniform(-1, 1, PLATE)
    gradient(start, 10)
    before = peak_megabytes()
    least = min(seconds(partial(gradient, start, steps)) for _ in range(2))
    memory = steps * start.nbytes / 1e6, peak_megabytes() - before
    return line(f"{steps:,}", 1e6 * least / steps, *(f"{each:,.0f}" for each in memory))


def threads_row(name, is_small):
    function, options, _ = PROGRAMS[name]
    call = partial(compiled(function, **options), *arguments_of(name, is_small))
    times, results = {1: [], 2: []}, {}
    for _ in range(5):
        for threads, own in times.items():
            os.environ["OMP_NUM_THREADS"] = str(threads)  # dstar reads it in every call
            results[threads] = blocks_of(call())
            own.extend(seconds(call) for _ in range(3))
    assert agree(results[2], results[1]), f"two threads change the result of {name}"
    one, two = map(min, times.values())
    return line(name, 1e3 * one, 1e3 * two, one / two)


def mesh(is_small):
    in_new_process(mesh_row, 3)  # compiles, so that the rows leave out the compiler's memory
    titles = "Tetrahedra", "Entries", "New mesh, s", "Same mesh, ms", "ns each"
    print(heading(*titles, "Peak, MB", "Added bytes each"))
    for side in SIDES[:1] if is_small else SIDES:
        print(in_new_process(mesh_row, side), flush=True)


def loop(is_small):
    in_new_process(loop_row, 10)
    added = f"Added memory, MB (the budget is {TAPE_BUDGET / 1e6:.0f})"
    print(heading("Steps", "µs a step", "All states, MB", added))
    for steps in STEPS[:2] if is_small else STEPS:
        print(in_new_process(loop_row, steps), flush=True)


def threads(is_small):
    print(heading("Program", "One thread, ms", "Two threads, ms", "Gain"))
    for name in THREADED[:1] if is_small else THREADED:
        print(in_new_process(threads_row, name, is_small), flush=True)


def main():
    tables = {table.__name__: table for table in (mesh, loop, threads)}
    parser = argparse.ArgumentParser("python -m benchmarks.scaling", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    parser.add_argument("--small", action="store_true", help="only the first rows, for a trial")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with empty_cache():
        for name in options.only:
            tables[name](options.small)
            print()


if __name__ == "__main__":
    main()
