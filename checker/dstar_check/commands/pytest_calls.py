"""`pytest --dstar-calls`: the tests are the program, and its pairs are checked when they end."""

import os
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pytest

from dstar_check.calls.events import merged, read
from dstar_check.commands.terminal import describe_error, shown_results
from dstar_check.configuration import Configuration, read_configuration
from dstar_check.reports.text import Renderer
from dstar_check.results import Result, exit_code
from dstar_check.watch.watcher import Watcher
from dstar_core.errors import DstarError

_KEY = "dstar-calls"  # under which a worker of pytest-xdist hands over its results


class CallsPlugin:
    settings: Configuration

    def __init__(self, included: Sequence[str]) -> None:
        self.watcher = Watcher(included)
        self.results: list[Result] = []
        self.notes: list[str] = []
        self.watcher.start()

    def pytest_configure(self, config: pytest.Config) -> None:
        try:
            self.settings = read_configuration(config.invocation_params.dir)
        except DstarError as error:
            raise pytest.UsageError(describe_error(error)) from None

    def pytest_collection_finish(self) -> None:
        """Pytest has a loader of its own for tests, whose functions get their probes only now."""
        for module in list(sys.modules.values()):
            loader = vars(module).get("__loader__") if hasattr(module, "__dict__") else None
            if type(loader).__name__ == "AssertionRewritingHook":
                self.watcher.probe_loaded(module)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        results, notes = getattr(node, "workeroutput", {}).get(_KEY, ([], []))
        self.results += map(Result.from_json, results)
        self.notes += notes

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        self.watcher.stop()
        if self.watcher.log.uses or self.watcher.log.handovers:
            self._check(session.config)
        self.results = merged(self.results)
        if hasattr(session.config, "workeroutput"):
            session.config.workeroutput[_KEY] = [r.to_json() for r in self.results], self.notes
        elif exit_code(self.results, self.settings.strict) == 1 and not session.exitstatus:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def _check(self, config: pytest.Config) -> None:
        from dstar_check.calls.ending import check_run

        settings, (descriptor, name) = self.settings, tempfile.mkstemp(prefix="dstar-")
        try:
            check_run(self.watcher, settings.seed, settings.timeout, config.rootpath, descriptor)
            events = read(Path(name))
        finally:
            os.close(descriptor)
            os.unlink(name)
        self.results += events.results
        self.notes += events.notes + ["the checks crashed"] * ("done" not in events.kinds)

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        terminalreporter.section("derivatives")
        report = Renderer().report(shown_results(self.results))
        terminalreporter.write(report or "the tests used no function with its derivative\n")
        for note in dict.fromkeys(self.notes):
            terminalreporter.line(f"note: {note}")

    def pytest_unconfigure(self) -> None:
        self.watcher.stop()
