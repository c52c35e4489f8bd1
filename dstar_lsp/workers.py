"""Running jobs in workers without blocking the server, and cancelling them."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from dstar_check.worker.process import START, Worker, WorkerError, choose_interpreter

T = TypeVar("T")
Job = Callable[[Worker, Callable[[], bool]], T]  # is also told whether it has been cancelled


class Lane:
    """Jobs that take turns, with one worker for each interpreter and root of the workspace."""

    def __init__(self, folder: Callable[[str], str | None]) -> None:
        self.folder = folder
        self._workers: dict[tuple[str, str | None], Worker] = {}
        self._prepared: dict[Worker, asyncio.Task[None]] = {}
        self._turn = asyncio.Lock()

    def worker(self, python: str | None, file: str) -> Worker:
        key = choose_interpreter(python, Path(file).parent), self.folder(file)
        return self._workers.setdefault(key, Worker(*key))

    async def run(self, python: str | None, file: str, job: Job[T]) -> T:
        await self._turn.acquire()
        worker, cancelled = self.worker(python, file), threading.Event()
        running = asyncio.ensure_future(asyncio.to_thread(job, worker, cancelled.is_set))
        running.add_done_callback(self._finish)
        try:
            return await asyncio.shield(running)
        except asyncio.CancelledError:
            cancelled.set()
            worker.cancel()
            raise

    def prepare(self, python: str | None, file: str) -> None:
        """Start the worker ahead of its first job. This runs none of the user's files."""
        if (worker := self.worker(python, file)) not in self._prepared:
            self._prepared[worker] = asyncio.ensure_future(self.run(python, file, _prepare))

    def _finish(self, running: "asyncio.Future[T]") -> None:
        """A turn is over when its thread is, which may be after its caller has given up."""
        self._turn.release()
        if not running.cancelled():
            running.exception()  # or asyncio would log it as never seen

    def close(self) -> None:
        for worker in self._workers.values():
            worker.close()


def _prepare(worker: Worker, is_cancelled: Callable[[], bool]) -> None:
    with suppress(WorkerError):  # the first real job will tell the user
        list(worker.request("prepare", START))
