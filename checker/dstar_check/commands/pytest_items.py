"""Pairs as pytest's items. The worker lists and checks them, so no user's code runs here."""

import os
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import suppress
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path
from typing import Any

import pytest

from dstar_check.commands.run import Run, Target
from dstar_check.commands.targets import find_targets
from dstar_check.commands.terminal import describe_error, shown_results
from dstar_check.configuration import read_configuration
from dstar_check.reports.text import Renderer
from dstar_check.results import Result, exit_code, is_unmatched_guess
from dstar_check.worker.requests import list_pairs
from dstar_core.errors import DstarError


class ChecksPlugin:
    """The hooks of one run under `--dstar`."""

    def __init__(self, config: pytest.Config) -> None:
        self.config, self.folder = config, config.invocation_params.dir
        try:
            self.settings = settings = read_configuration(self.folder)
        except DstarError as error:
            raise pytest.UsageError(describe_error(error)) from None
        options = {"seed": settings.seed, "thorough": settings.thorough}
        options |= {"discover": True} if settings.discover else {}
        paths = tuple(map(str, config.getini("pythonpath")))
        self.run = Run(options, settings.timeout, settings.python, jobs=1, paths=paths)
        self.given = [os.path.abspath(self.folder / a.partition("::")[0]) for a in config.args]

    @cached_property
    def files(self) -> set[str]:
        """Those that `dstar-check` would take, given the same paths or none."""
        is_named = self.config.args_source == pytest.Config.ArgsSource.ARGS
        paths = self.given if is_named else list(self.settings.paths) or [str(self.folder)]
        files = (target.file for target in find_targets(paths, self.settings))
        return {file for file in files if file in self.given or not self._is_ignored(Path(file))}

    def _is_ignored(self, file: Path) -> bool:
        """Pytest itself passes over no file that it is given by name."""
        paths, globs = (
            [os.path.abspath(self.folder / each) for each in self.config.getoption(option) or ()]
            for option in ("ignore", "ignore_glob")
        )
        places = [str(each) for each in (file, *file.parents)]
        return any(each in paths or any(fnmatch(each, g) for g in globs) for each in places)

    def _is_under_given(self, file: Path) -> bool:
        return any(map(file.is_relative_to, self.given))

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self) -> None:
        """`testpaths` says where the tests are, and derivatives are mostly elsewhere."""
        if self.config.args_source != pytest.Config.ArgsSource.ARGS:
            self.config.args += sorted(f for f in self.files if not self._is_under_given(Path(f)))

    @pytest.hookimpl(wrapper=True)
    def pytest_collect_file(
        self, file_path: Path, parent: pytest.Collector
    ) -> Generator[None, list[pytest.Collector], list[pytest.Collector]]:
        others = yield
        if str(file_path) not in self.files:
            return others
        # Pytest imports any file that is named, as if it held tests.
        has_tests = any(map(file_path.match, self.config.getini("python_files")))
        if not self._is_under_given(file_path):
            others = []
        elif not has_tests:
            others = [each for each in others if type(each) is not pytest.Module]
        # And it imports the `__init__.py` of each package that is above an item.
        return [*others, MarkedFile.from_parent(parent.session, path=file_path, checks=self)]

    def pytest_unconfigure(self) -> None:
        self.run.close()


class MarkedFile(pytest.File):
    def __init__(self, *, checks: ChecksPlugin, **more: Any) -> None:
        super().__init__(**more)
        self.checks = checks
        self.count = 0

    @cached_property
    def results(self) -> list[Result]:
        """Of all its pairs at once, so that the search for unmarked ones is not repeated."""
        return self.checks.run.check(Target(str(self.path)), {}).results

    def collect(self) -> Iterator[pytest.Item]:
        run, file = self.checks.run, str(self.path)
        pairs: list[Result] = []
        is_sound = False
        with suppress(DstarError), run.worker_for(file) as worker:
            texts, discover = {file: run.text(file)}, self.checks.settings.discover
            pairs, is_sound = list_pairs(worker, file, texts, run.timeout, discover)
        self.count = len(pairs)
        if not is_sound:
            yield PairItem.from_parent(self, name="(marks)", source=self, number=None, line=1)
        seen = Counter[str]()
        for number, pair in enumerate(pairs):
            name = str(pair.derivative)
            seen[name] += 1
            name += f"[{seen[name]}]" * (seen[name] > 1)
            line = pair.line if pair.file == file else 1
            item = PairItem.from_parent(self, name=name, source=self, number=number, line=line)
            item.names = pair.function, pair.derivative
            yield item


class PairItem(pytest.Item):
    """One pair, or with no number the errors in loading the file and in its marks."""

    def __init__(self, *, source: MarkedFile, number: int | None, line: int, **more: Any) -> None:
        super().__init__(**more)
        self.source, self.number, self.line = source, number, line
        self.names: tuple[str | None, str | None] | None = None
        self.funcargs: dict[str, object] = {}  # other plugins expect it of every item
        self.add_marker("dstar")

    def runtest(self) -> None:
        checks = self.source.checks
        if checks.settings.discover:
            results = self._own(self.source.results)
            if not checks.settings.strict and all(map(is_unmatched_guess, results)):
                pytest.skip(results[0].findings[0].message if results else "no pair can be read")
        else:
            others = tuple(each for each in range(self.source.count) if each != self.number)
            results = checks.run.check(Target(str(self.path), skip=others), {}).results
            if self.number is not None:
                results = [each for each in results if each.derivative] or results
        if exit_code(results, checks.settings.strict):
            report = "\n".join(map(Renderer(checks.run.get_line).check, shown_results(results)))
            pytest.fail(report or "the file no longer loads as it did", pytrace=False)

    def _own(self, results: list[Result]) -> list[Result]:
        """Where the pairs could not be listed, one item stands for them all."""
        if self.number is None:
            return [each for each in results if not (each.derivative and self.source.count)]
        own = [each for each in results if (each.function, each.derivative) == self.names]
        alike = [each for each in results if self.names and each.derivative == self.names[1]]
        return own or alike or [each for each in results if not each.derivative]

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, self.line - 1, f"[dstar] {self.name}"
