"""Steps that may crash or hang, each behind a checkpoint.

A checkpoint is a forked copy of the process, which waits while its child takes the step. If the
child survives, it goes on in the checkpoint's place. If not, the checkpoint goes on without it.
"""

import ctypes
import os
import re
import select
import signal
import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dstar_check.codes import Code

# Takes a step within so many seconds, and gives the code of whatever ended its process.
Attempt = Callable[[Callable[[], None], float], Code | None]
_PAUSE_HARD = 2  # OpenMP's `omp_pause_hard`


def isolated(work: Callable[[Attempt], None]) -> None:
    """Does the work in other processes, and waits for it. Where forking is unsafe, it runs here."""
    if sys.platform != "linux" or "jax" in sys.modules:
        return work(_directly)
    ended, running = os.pipe()
    if not (first := _fork()):
        try:
            os.setpgid(0, 0)
            work(_behind_checkpoint)
        except Exception:  # dstar's own, which must show, since this process does not return
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(running)
    try:
        os.read(ended, 1)  # until the last of them has ended
    finally:
        os.close(ended)
        with suppress(OSError):
            os.killpg(first, signal.SIGKILL)
        with suppress(OSError):
            os.waitpid(first, 0)


def _directly(step: Callable[[], None], seconds: float) -> None:
    step()


def _behind_checkpoint(step: Callable[[], None], seconds: float) -> Code | None:
    heard, told = os.pipe()
    if not (child := _fork()):
        os.close(heard)
        step()
        os.write(told, b".")
        os.close(told)
        return None
    os.close(told)
    has_ended = select.select([heard], [], [], seconds)[0]
    if has_ended and os.read(heard, 1):
        os._exit(0)
    os.close(heard)
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    return Code.CRASH if has_ended else Code.TIMEOUT


def _fork() -> int:
    """GNU OpenMP hangs in a child whose parent has a pool of threads, so that is ended first."""
    with suppress(OSError):
        for path in set(re.findall(r"/\S*libgomp\S*", Path("/proc/self/maps").read_text())):
            with suppress(OSError, AttributeError):
                ctypes.CDLL(path).omp_pause_resource_all(_PAUSE_HARD)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of threads, which the child leaves
        return os.fork()
