"""A timer that interrupts the main thread with a signal. Windows has none, so a thread keeps it."""

import _thread
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import cache

if sys.platform == "win32":
    SIGNAL = signal.SIGBREAK
    _TICK = 0.05  # seconds
    _lock = threading.Lock()
    _deadline: float | None = None

    @cache
    def prepare() -> None:
        """Call this before a guard forbids new threads."""
        with suppress(RuntimeError):  # early releases of Python 3.12 start none while they exit
            _thread.start_new_thread(_keep_time, ())

    def set_timer(seconds: float) -> None:
        """0 switches it off."""
        global _deadline
        with _lock:
            _deadline = time.monotonic() + seconds if seconds else None

    def is_running() -> bool:
        return _deadline is not None

    def _keep_time() -> None:
        global _deadline
        never = threading.Event()  # `time.sleep` is disabled during checks
        while not never.wait(_TICK):
            with _lock:
                if _deadline is not None and time.monotonic() >= _deadline:
                    _deadline = None
                    _thread.interrupt_main(SIGNAL)

else:
    SIGNAL = signal.SIGALRM

    def prepare() -> None:
        """The system's timer needs no preparation."""

    def set_timer(seconds: float) -> None:
        signal.setitimer(signal.ITIMER_REAL, seconds)

    def is_running() -> bool:
        return bool(signal.getitimer(signal.ITIMER_REAL)[0])
