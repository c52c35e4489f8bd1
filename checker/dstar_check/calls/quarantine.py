"""Keeping the checks, which call the program's functions again, from adding to its output."""

import builtins
import gc
import io
import logging
import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from unittest import mock

from dstar_check.calls import isolation
from dstar_check.pairing.guard import EFFECTS, WRITING
from dstar_check.subjects import alarms
from dstar_core.source.text import is_users_file

_OF_CHECKPOINTS = ("os.fork", "os.kill")
_CACHING = ("importlib.", "numba.", "jax.")


class _Guard:
    """An audit hook cannot be removed, so it is switched off."""

    is_on = is_added = False

    @classmethod
    def audit(cls, event: str, arguments: tuple[Any, ...]) -> None:
        if not cls.is_on or (event != "open" and event not in EFFECTS):
            return
        if event == "open" and (not arguments[2] & WRITING or _is_harmless(arguments[0])):
            return
        if event in _OF_CHECKPOINTS and sys._getframe(1).f_globals is vars(isolation):
            return
        if not _is_importing_or_compiling():
            raise PermissionError(f"a check may not change anything outside Python ({event})")


def _is_harmless(path: object) -> bool:
    return isinstance(path, int) or path == os.devnull


def _is_importing_or_compiling() -> bool:
    """Imports and compilers write to caches of their own. User code that they call may not."""
    for frame, _ in traceback.walk_stack(sys._getframe(1)):
        if str(frame.f_globals.get("__name__")).startswith(_CACHING):
            return True
        if is_users_file(frame.f_code.co_filename):
            break
    return False


@contextmanager
def quarantined() -> Iterator[None]:
    """Writes go nowhere, and nothing waits or shows a figure. Other changes are refused."""
    opened = builtins.open

    def open_harmlessly(file: Any, mode: str = "r", *rest: Any, **options: Any) -> Any:
        if set(mode) & set("wax") and not (isinstance(file, int) or _is_importing_or_compiling()):
            file, mode = os.devnull, mode.replace("x", "w")
        return opened(file, mode, *rest, **options)

    if not _Guard.is_added:
        sys.addaudithook(_Guard.audit)
        _Guard.is_added = True
    alarms.prepare()
    with ExitStack() as stack:
        stack.enter_context(_muted_files())
        # The stream of a Windows console fails once its descriptor leads elsewhere.
        nowhere = stack.enter_context(opened(os.devnull, "w", encoding="utf-8", errors="replace"))
        for name in ("stdout", "stderr"):
            stack.enter_context(mock.patch.object(sys, name, nowhere))
        for module in (builtins, io):
            stack.enter_context(mock.patch.object(module, "open", open_harmlessly))
        stack.enter_context(mock.patch.object(time, "sleep", lambda seconds: None))
        stack.enter_context(
            mock.patch.object(logging.Logger, "handle", lambda logger, record: None)
        )
        stack.enter_context(mock.patch.object(sys, "stdin", io.StringIO()))
        for name in ("show", "pause") if (pyplot := sys.modules.get("matplotlib.pyplot")) else ():
            stack.enter_context(mock.patch.object(pyplot, name, lambda *given, **options: None))
        _Guard.is_on = True
        stack.callback(setattr, _Guard, "is_on", False)
        yield


def flush_files() -> set[int]:
    """Flushes every file that is open for writing, and gives their descriptors."""
    kinds = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom, io.FileIO)
    descriptors = set()
    for file in (each for each in gc.get_objects() if type(each) in kinds):
        with suppress(OSError, ValueError, AttributeError):  # it is closed, or not on a disk
            if file.writable():
                file.flush()
                descriptors.add(file.fileno())
    return descriptors


@contextmanager
def _muted_files() -> Iterator[None]:
    """Each file that is still open for writing leads to the null device for a while."""
    saved = {descriptor: os.dup(descriptor) for descriptor in flush_files() | {1, 2}}
    nothing = os.open(os.devnull, os.O_WRONLY)
    try:
        for descriptor in saved:
            os.dup2(nothing, descriptor)
        yield
    finally:
        flush_files()
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)
        os.close(nothing)
