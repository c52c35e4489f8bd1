"""From the paths on the command line to the files to check."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from dstar_check.codes import Code
from dstar_check.commands.folders import walk
from dstar_check.commands.run import Target
from dstar_check.configuration import Configuration
from dstar_check.files.sources import SourceFile, at_line, shown
from dstar_check.results import Result
from dstar_check.worker.requests import FileReport
from dstar_core.comments import may_carry_marks
from dstar_core.errors import DstarError


def find_targets(arguments: list[str], configuration: Configuration | None = None) -> list[Target]:
    """A file with nothing to check is never run. An unreadable one is kept, to be reported."""
    discover = bool(configuration and configuration.discover)
    names: dict[str, list[str]] = {}
    for file, name in _files(arguments, configuration):
        if file in names or _is_wanted(file, discover):
            names.setdefault(file, []).append(name)
    return [Target(file, () if "" in chosen else tuple(chosen)) for file, chosen in names.items()]


def guessed_pairs(arguments: list[str], configuration: Configuration) -> Iterator[str]:
    """A line for each pair that `--discover` would try. Nothing is run."""
    from dstar_check.discovery import likely_pairs

    for file in dict(_files(arguments, configuration)):
        try:
            guesses = likely_pairs(SourceFile.read(file).text, file)
        except DstarError:
            continue
        for each in guesses:
            yield f"{shown(file)}:{each.line}: {each.derivative} against {each.function}"


def _files(arguments: list[str], configuration: Configuration | None) -> Iterator[tuple[str, str]]:
    for argument in arguments:
        path, _, name = argument.partition("::")
        for file in walk(path, configuration) if os.path.isdir(path) else [path]:
            yield os.path.abspath(file), name.replace("::", ".")


def _is_wanted(file: str, discover: bool) -> bool:
    try:
        text = SourceFile.read(file).text
    except DstarError:
        try:
            return may_carry_marks(Path(file).read_bytes().replace(b"\0", b"").decode("latin-1"))
        except OSError:
            return True
    if may_carry_marks(text):
        return True
    if not discover:
        return False
    from dstar_check.discovery import may_hold_pairs

    return may_hold_pairs(text, file)


def unmatched_names(arguments: list[str], reports: Mapping[Target, FileReport]) -> Iterator[Result]:
    """An error for each `PATH::NAME` that chose no check, unless another error may be why."""
    for argument in dict.fromkeys(arguments):
        path, _, name = argument.partition("::")
        path, name = os.path.abspath(path), name.replace("::", ".")
        results = [
            result
            for target, report in reports.items()
            if Path(target.file).is_relative_to(path)
            for result in report.results
        ]
        if name and not any(not each.derivative or _is_named(each, name) for each in results):
            message = f"no marked function or derivative here is called `{name}`"
            yield Result.error(at_line(path), Code.NOT_FOUND, message)


def _is_named(result: Result, name: str) -> bool:
    names = filter(None, (result.function, result.derivative))
    return any(name in (each, *each.split(".")) for each in names)
