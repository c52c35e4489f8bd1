"""One run of `dstar-check`: the files that it has read, and its workers."""

import os
import queue
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dstar_check.codes import Code
from dstar_check.files.sources import SourceFile
from dstar_check.results import Result
from dstar_check.worker.process import Worker, choose_interpreter
from dstar_check.worker.requests import FileReport, check_file
from dstar_core.errors import DstarError
from dstar_core.source.text import split_lines


@dataclass(frozen=True)
class Target:
    file: str  # absolute
    names: tuple[str, ...] = ()
    skip: tuple[int, ...] = ()  # pairs to leave out, by their place in the file


@dataclass
class Run:
    options: dict[str, Any]
    timeout: float
    python: str | None
    jobs: int
    paths: tuple[str, ...] = ()  # folders from which the user's code imports
    sources: dict[str, SourceFile] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)  # of the files that were repaired
    _idle: dict[str, "queue.SimpleQueue[Worker]"] = field(default_factory=dict)
    _workers: list[Worker] = field(default_factory=list)
    _closed: bool = False

    def source(self, file: str) -> SourceFile:
        if file not in self.sources:
            self.sources[file] = SourceFile.read(file)
        return self.sources[file]

    def forget(self, file: str) -> None:
        """So that the file is read again when it is next needed."""
        self.sources.pop(file, None)

    def text(self, file: str) -> str:
        return self.texts[file] if file in self.texts else self.source(file).text

    def get_text(self, file: str) -> str:
        """By a path as it is shown; empty if the file cannot be read."""
        try:
            return self.text(os.path.abspath(file))
        except DstarError:
            return ""

    def get_line(self, file: str, line: int) -> str:
        return "".join(split_lines(self.get_text(file))[line - 1 : line])

    @contextmanager
    def worker_for(self, file: str) -> Iterator[Worker]:
        python = choose_interpreter(self.python, Path(file).parent)
        idle = self._idle.setdefault(python, queue.SimpleQueue())
        try:
            worker = idle.get_nowait()
        except queue.Empty:
            self._workers.append(worker := Worker(python))
            worker.paths = self.paths
        try:
            yield worker
        finally:
            idle.put(worker)

    def check(self, target: Target, texts: Mapping[str, str]) -> FileReport:
        try:
            given = {target.file: self.source(target.file).text} | dict(texts)
        except DstarError as error:
            assert error.span
            return FileReport(
                [Result.error(error.span, Code.CANNOT_LOAD, error.message)], {target.file: None}
            )
        arguments = given, self.options, self.timeout, target.names, lambda: self._closed
        with self.worker_for(target.file) as worker:
            return check_file(worker, target.file, *arguments, skip=target.skip)

    def check_all(
        self,
        targets: list[Target],
        texts: Mapping[str, str],
        on_done: Callable[[], None] = lambda: None,
    ) -> dict[Target, FileReport]:
        pool = ThreadPoolExecutor(self.jobs)
        try:
            futures = [pool.submit(self.check, target, texts) for target in targets]
            for future in futures:
                future.add_done_callback(lambda _: on_done())
            return {target: each.result() for target, each in zip(targets, futures, strict=True)}
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def close(self) -> None:
        self._closed = True
        for worker in self._workers:
            worker.close()
