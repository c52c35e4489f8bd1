"""From the paths on the command line to the files to check."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dstar_check.commands.running import Target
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


def _walk(folder: str) -> Iterator[str]:
    for root, folders, files in os.walk(folder):
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".") and not Path(root, name, "pyvenv.cfg").exists()
        )
        yield from (os.path.join(root, name) for name in sorted(files) if name.endswith(".py"))
