"""The source files in a folder, without those that are ignored or installed."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pathspec import GitIgnoreSpec

from dstar_check.configuration import Configuration

SUFFIXES = (".py", ".ipynb")
_INSTALLED = {"node_modules", "site-packages", "dist-packages", "__pypackages__", "__pycache__"}
_ENVIRONMENT_SIGNS = ("pyvenv.cfg", "conda-meta")


@dataclass(frozen=True)
class _Patterns:
    folder: Path
    spec: GitIgnoreSpec

    @classmethod
    def parse(cls, folder: Path, lines: Iterable[str]) -> "_Patterns":
        return cls(folder, GitIgnoreSpec.from_lines(filter(_is_pattern, lines)))


def _is_pattern(line: str) -> bool:
    """Git passes over a malformed pattern."""
    try:
        GitIgnoreSpec.from_lines([line])
    except (ValueError, re.error):  # the second from the regular expression that it builds
        return False
    return True


def walk(folder: str, configuration: Configuration | None = None) -> Iterator[str]:
    """A folder that is named is entered, even if it is itself ignored."""
    top = Path(os.path.abspath(folder))
    excluded = [_Patterns.parse(configuration.root, configuration.exclude)] if configuration else []
    outer = [each for parent in _enclosing(top) for each in _gitignore(parent)]
    excluded, outer = (
        [each for each in group if not _matches([each], top, is_folder=True)]
        for group in (excluded, outer)
    )
    inherited = {top: outer}
    for name, folders, files in os.walk(top):
        root = Path(name)
        ignored = inherited.pop(root) + _gitignore(root)
        folders[:] = [
            each
            for each in sorted(folders)
            if not _is_foreign(root / each)
            and not any(_matches(group, root / each, True) for group in (ignored, excluded))
        ]
        inherited |= {root / each: ignored for each in folders}
        for file in (root / each for each in sorted(files) if each.endswith(SUFFIXES)):
            skipped = any(_matches(group, file, False) for group in (ignored, excluded))
            if not skipped and os.path.isfile(file):  # not a pipe, nor a dangling link
                yield str(file)


def _is_foreign(folder: Path) -> bool:
    return (
        folder.name.startswith(".")
        or folder.name in _INSTALLED
        or any(os.path.exists(folder / sign) for sign in _ENVIRONMENT_SIGNS)
    )


def _enclosing(top: Path) -> list[Path]:
    """The folders above, outermost first, from the repository's root or else the current one."""
    roots = (each for each in (top, *top.parents) if os.path.exists(each / ".git"))
    root = next(roots, Path.cwd())
    return [each for each in reversed(top.parents) if each.is_relative_to(root)]


def _gitignore(folder: Path) -> list[_Patterns]:
    found = []
    for name in (".git/info/exclude", ".gitignore"):
        with suppress(OSError):
            text = (folder / name).read_text(encoding="utf-8-sig", errors="surrogateescape")
            found.append(_Patterns.parse(folder, text.split("\n")))
    return found


def _matches(groups: Sequence[_Patterns], path: Path, is_folder: bool) -> bool:
    """The innermost file that speaks of a path decides."""
    for each in reversed(groups):
        if path != each.folder and path.is_relative_to(each.folder):
            relative = path.relative_to(each.folder).as_posix() + "/" * is_folder
            if (verdict := each.spec.check_file(relative).include) is not None:
                return verdict
    return False
