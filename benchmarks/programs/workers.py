"""One tool on one program, in a process of its own, so that it can be stopped at a time limit."""

import importlib
import multiprocessing
import time
from functools import partial

import numpy as np
from scipy import sparse

from benchmarks.programs.suite import PROGRAMS, arguments_of

DSTAR, FUNCTION = "dstar", "NumPy"
# tool: (the package that it needs, its module here, the table in that module)
PEERS = {
    "JAX": ("jax", "with_jax", "PEERS"),
    "PyTorch": ("torch", "with_torch", "PEERS"),
    "torch.compile": ("torch", "with_torch", "COMPILED_PEERS"),
    "CasADi": ("casadi", "with_casadi", "PEERS"),
}
TURN = 0.05  # seconds: a quick call is repeated, so that it is also timed with warm caches


class NoResult(Exception):
    """Its text stands in the table, in the place of a figure."""


class Failure(NoResult):
    """The tool crashed or disagrees, which fails the run."""


def import_once(packages):
    """The peers' processes are forked from one that has imported these, which takes seconds."""
    multiprocessing.set_forkserver_preload([__name__, *packages])


class Worker:
    def __init__(self, tool, name, is_small, limit):
        context = multiprocessing.get_context("forkserver" if tool in PEERS else "spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, tool, name, is_small))
        self._limit = limit
        self._process.start()
        theirs.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self._process.kill()
        self._process.join()

    def first_call(self):
        """Its seconds, with all set-up, and its result as a list of blocks."""
        return self._answer()

    def turn(self):
        """The least seconds of a call."""
        self._pipe.send(None)
        return self._answer()

    def _answer(self):
        if not self._pipe.poll(self._limit):
            self.stop()
            raise NoResult(f"over {self._limit:g} s")
        try:
            return self._pipe.recv()
        except EOFError:  # the process has printed why
            raise Failure("failed") from None


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _serve(pipe, tool, name, is_small):
    arguments = arguments_of(name, is_small)
    start = time.perf_counter()
    call = _prepared(tool, name, arguments)
    result = call()
    pipe.send((time.perf_counter() - start, blocks_of(result)))
    del result
    while True:
        pipe.recv()
        end, times = time.perf_counter() + TURN, [seconds(call)]
        while time.perf_counter() < end:
            times.append(seconds(call))
        pipe.send(min(times))


def _prepared(tool, name, arguments):
    function, options, _ = PROGRAMS[name]
    if tool == FUNCTION:
        return partial(function, *arguments)
    if tool == DSTAR:
        from dstar_core import compiled  # the import counts towards the first call

        return partial(compiled(function, **options), *arguments)
    _, module, table = PEERS[tool]
    return getattr(importlib.import_module(f"{__package__}.{module}"), table)[name](*arguments)


def blocks_of(result):
    blocks = result if isinstance(result, tuple) else [result]
    return [each if sparse.issparse(each) else np.asarray(each) for each in blocks]
