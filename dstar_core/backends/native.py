"""Calling generated C from Python."""

import ctypes
import inspect
import math
import os
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from dstar_core.backends.compiler import load_library
from dstar_core.backends.results import Result, mapped, parts_of
from dstar_core.ir.interface import Interface

_FIRST_PROCESS = os.getpid()  # GNU OpenMP hangs in a forked child once its parent has used it


class Compiled:
    """Takes one point or a batch. Each entry point is compiled when it is first needed."""

    def __init__(
        self, source: str, interface: Interface, reader: Callable[..., Any], result: Result
    ) -> None:
        self.__name__, self.__doc__ = interface.name, interface.summary
        self.__signature__ = inspect.signature(reader)
        self._source, self._read = source, reader
        self._inputs = [argument.shape for argument in interface.arguments]
        self._outputs = [part.shape for part in parts_of(result)]
        self._nesting = mapped(lambda part: None, result)

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        batch, *arrays = self._read(*arguments, **keywords)
        outputs = [np.empty(batch + shape) for shape in self._outputs]
        if batch:
            self._run_batch(batch, arrays, outputs)
        else:
            self._point(*[array.tobytes() for array in arrays], *map(_address, outputs))
        parts = iter(outputs)
        return mapped(lambda _: next(parts)[()], self._nesting)

    def _run_batch(self, batch: tuple[int, ...], arrays: list[Any], outputs: list[Any]) -> None:
        packed, given = [], []
        for array, shape in zip(arrays, self._inputs, strict=True):
            size = math.prod(shape)
            shared = array.size == size
            whole = array if shared else np.broadcast_to(array, batch + shape)
            packed.append(np.require(whole, requirements=["C", "A"]))  # kept alive through the call
            given += [packed[-1].ctypes.data, 0 if shared else size]
        entry = self._threaded if os.getpid() == _FIRST_PROCESS else self._unthreaded
        entry(math.prod(batch), *given, *map(_address, outputs))

    @cached_property
    def _point(self) -> Any:
        entry = load_library(self._source, ["-DDSTAR_NO_BATCH"])[self.__name__]
        entry.argtypes = [ctypes.c_void_p] * (len(self._inputs) + len(self._outputs))
        entry.restype = None
        return entry

    @cached_property
    def _threaded(self) -> Any:
        return self._batch(threaded=True)

    @cached_property
    def _unthreaded(self) -> Any:
        return self._batch(threaded=False)

    def _batch(self, threaded: bool) -> Any:
        entry = load_library(self._source, threaded=threaded)[f"{self.__name__}_batch"]
        stepped: list[Any] = [ctypes.c_void_p, ctypes.c_ssize_t] * len(self._inputs)
        entry.argtypes = [ctypes.c_ssize_t, *stepped, *[ctypes.c_void_p] * len(self._outputs)]
        entry.restype = None
        return entry


def _address(array: Any) -> Any:
    """Of a writable array; several times faster than `array.ctypes.data`."""
    return ctypes.byref(ctypes.c_char.from_buffer(array)) if array.size else None
