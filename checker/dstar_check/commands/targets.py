"""From the paths on the command line to the files to check."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from dstar_check.commands.running import Target
from dstar_check.files import at_line
from dstar_check.results import Result
from dstar_check.worker.requests import FileReport
from dstar_core.comments import may_carry_marks


def find_targets(arguments: list[str]) -> list[Target]:
    """A file without marks is never run. One that cannot be read is kept, to be reported."""
    names: dict[str, list[str]] = {}
    for argument in arguments:
        path, _, name = argument.partition("::")
        for file in _walk(path) if os.path.isdir(path) else [path]:
            with suppress(OSError):
                if not may_carry_marks(
                    Path(file).read_bytes().replace(b"\0", b"").decode("latin-1")
                ):
                    continue
            names.setdefault(os.path.abspath(file), []).append(name.replace("::", "."))
    return [Target(file, () if "" in chosen else tuple(chosen)) for file, chosen in names.items()]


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
            yield Result.error(at_line(path), "not-found", message)


def _is_named(result: Result, name: str) -> bool:
    names = filter(None, (result.function, result.derivative))
    return any(name in (each, *each.split(".")) for each in names)


def _walk(folder: str) -> Iterator[str]:
    for root, folders, files in os.walk(folder):
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".") and not Path(root, name, "pyvenv.cfg").exists()
        )
        yield from (os.path.join(root, name) for name in sorted(files) if name.endswith(".py"))
