"""Calling the functions of a compiled library."""

import ctypes
import os
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from dstar_core.ir.primitive import Array

TAPE_BUDGET = 1 << 28  # bytes that a loop keeps of its states, before it turns to checkpoints
DONE, OUT_OF_RANGE, NO_MEMORY, CALL_FAILED = range(4)
_FIRST_PROCESS = os.getpid()  # GNU OpenMP hangs in a forked child once its parent has used it
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, ctypes.POINTER(ctypes.c_void_p))
Handler = Callable[[Sequence[int | None]], None]


class _Work(ctypes.Structure):
    """`dstar_work` of memory.h."""

    _fields_ = (
        ("tape", ctypes.c_size_t * 5),
        ("checkpoints", ctypes.c_size_t * 5),
        ("budget", ctypes.c_int64),
        ("threads", ctypes.c_int64),
        ("call", _Callback),
        ("listed", ctypes.c_int64),
        ("projects", ctypes.c_int64),
        ("places", ctypes.c_void_p),
        ("entries", ctypes.c_void_p),
    )


def _threads() -> int:
    if os.getpid() != _FIRST_PROCESS:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(KeyError, ValueError):
        return max(min(int(os.environ["OMP_NUM_THREADS"]), cores or 1), 1)
    return cores or 1


class _Calls:
    """Those that the running function makes to NumPy."""

    def __init__(self) -> None:
        self.handlers: Sequence[Handler] = ()
        self.failure: BaseException | None = None

    def __call__(self, number: int, pointers: Sequence[int | None]) -> int:
        try:
            with np.errstate(all="ignore"):
                self.handlers[number](pointers)
        except BaseException as error:  # it cannot pass through C, and is raised again after
            self.failure = error
            return 1
        return 0


class _Workspace:
    """The memory of one call at a time. It is kept, since fresh pages are slow."""

    def __init__(self, library: ctypes.CDLL) -> None:
        self.calls, self._release = _Calls(), library.dstar_release
        self.work = _Work(call=_Callback(self.calls))
        self.address = ctypes.addressof(self.work)
        self._release.argtypes = [ctypes.c_void_p]

    def __del__(self) -> None:
        self._release(self.address)


class Library:
    def __init__(self, library: ctypes.CDLL) -> None:
        self._library = library
        self._idle: list[_Workspace] = []

    def run(
        self,
        name: str,
        sizes: Sequence[int],
        arrays: Sequence[Array],
        handlers: Sequence[Handler],
        listing: tuple[Array | None, Array | None] = (None, None),
        projects: bool = False,
    ) -> tuple[bool, int]:
        """Whether an index was out of range, and how many numbers were listed.

        `listing` has the places and the entries of a sparse matrix.
        """
        function = getattr(self._library, f"dstar_{name}")
        if not function.argtypes:
            pointer = ctypes.c_void_p
            function.argtypes = [pointer, *[ctypes.c_int64] * len(sizes), *[pointer] * len(arrays)]
        try:
            space = self._idle.pop()
        except IndexError:
            space = _Workspace(self._library)
        work, calls = space.work, space.calls
        work.budget, work.threads, work.projects, work.listed = TAPE_BUDGET, _threads(), projects, 0
        work.places, work.entries = (None if each is None else each.ctypes.data for each in listing)
        calls.handlers = handlers
        status = function(space.address, *sizes, *[each.ctypes.data for each in arrays])
        listed, failure, calls.failure = work.listed, calls.failure, None
        if status == NO_MEMORY:
            raise MemoryError("the compiled derivative ran out of memory")
        self._idle.append(space)
        if status == CALL_FAILED:
            raise failure or RuntimeError("a call of NumPy from compiled code failed")
        return status == OUT_OF_RANGE, listed
