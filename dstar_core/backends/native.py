"""Compiled code as a Python function."""

import ctypes
import inspect
import math
import os
from collections.abc import Callable
from functools import cache

import numpy as np

from dstar_core.backends.backend import EntryPoint, Foreign, Linker, Routine
from dstar_core.backends.results import Result, mapped, parts_of
from dstar_core.ir.primitive import Array

_FIRST_PROCESS = os.getpid()  # GNU OpenMP hangs in a forked child once its parent has used it


class Compiled:
    """Takes one point or a batch. Each entry point is compiled when it is first needed."""

    def __init__(
        self, routine: Routine, source: str, reader: Callable[..., Result], link: Linker
    ) -> None:
        interface, result = routine.interface, routine.result
        self.__name__, self.__doc__ = interface.name, interface.summary
        self.__signature__ = inspect.signature(reader)
        self.reference: Callable[..., Result] | None = None  # the same operations in Python
        self._routine, self._source, self._read, self._link = routine, source, reader, link
        self._entry = cache(self._typed)
        self._inputs = [tuple(map(int, argument.shape)) for argument in interface.arguments]
        self._outputs = [part.shape for part in parts_of(result)]
        self._nesting = mapped(lambda part: None, result)

    def __dstar_source__(self) -> Callable[..., Result]:
        """What a tracer follows in its place."""
        return self.reference or self

    def with_source(self, source: str) -> "Compiled":
        """Other code, which must take and give arrays of the same shapes."""
        return Compiled(self._routine, source, self._read, self._link)

    def __call__(self, /, *arguments: object, **keywords: object) -> Result:
        batch, *arrays = self._read(*arguments, **keywords)
        outputs = [np.empty(batch + shape) for shape in self._outputs]
        if batch:
            self._run_batch(batch, arrays, outputs)
        else:
            self._entry("point")(*[array.tobytes() for array in arrays], *map(_address, outputs))
        parts = iter(outputs)
        return mapped(lambda _: next(parts)[()], self._nesting)

    def _run_batch(self, batch: tuple[int, ...], arrays: list[Array], outputs: list[Array]) -> None:
        packed, given = [], []
        for array, shape in zip(arrays, self._inputs, strict=True):
            size = math.prod(shape)
            shared = array.size == size
            whole = array if shared else np.broadcast_to(array, batch + shape)
            packed.append(np.require(whole, requirements=["C", "A"]))  # kept alive through the call
            given += [packed[-1].ctypes.data, 0 if shared else size]
        entry = self._entry("threaded batch" if os.getpid() == _FIRST_PROCESS else "batch")
        entry(math.prod(batch), *given, *map(_address, outputs))

    def _typed(self, kind: EntryPoint) -> Foreign:
        entry, pointer, count = (
            self._link(self._routine, self._source, kind),
            ctypes.c_void_p,
            ctypes.c_ssize_t,
        )
        inputs = len(self._inputs)
        given = [pointer] * inputs if kind == "point" else [count, *[pointer, count] * inputs]
        entry.argtypes, entry.restype = [*given, *[pointer] * len(self._outputs)], None
        return entry


def _address(array: Foreign) -> object:
    """Of a writable array; several times faster than `array.ctypes.data`."""
    return ctypes.byref(ctypes.c_char.from_buffer(array)) if array.size else None
