"""A progress bar, on a terminal only."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from dstar_check.commands.terminal import is_terminal

WIDTH = 24
_ERASE = "\r\x1b[K"


@contextmanager
def progress(total: int) -> Iterator[Callable[[], None]]:
    """Gives what to call, from any thread, when a file is done. The bar is erased at the end."""
    if not (total and is_terminal(sys.stderr)):
        yield lambda: None
        return
    lock, done, is_open = threading.Lock(), -1, True

    def advance() -> None:
        nonlocal done
        with lock, suppress(OSError):
            done += 1
            if is_open:
                bar = f"[{'#' * (WIDTH * done // total):<{WIDTH}}] {done}/{total} files"
                columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
                print(_ERASE + bar[: columns - 1], end="", file=sys.stderr, flush=True)

    advance()
    try:
        yield advance
    finally:
        with lock, suppress(OSError):
            is_open = False
            print(_ERASE, end="", file=sys.stderr, flush=True)
