"""Reading the user's other modules without running them: what they import and what they set."""

import ast
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property

from dstar_check.files.sources import SourceFile
from dstar_check.files.stamps import spelling_of
from dstar_check.loader.effects import DEFINITIONS
from dstar_check.loader.impacts import Impacts
from dstar_check.loader.origins import imports_in, root_of
from dstar_check.loader.readings import READINGS
from dstar_check.loader.slices import Script, Surroundings
from dstar_check.loader.verbs import is_standard
from dstar_core.source.text import is_users_file

# These build on no library that has settings of its own, and every worker may hold them.
COMMON = frozenset({"numpy", "scipy", "hypothesis", "dstar_core", "dstar_check"})


@dataclass(eq=False)
class Outline:
    """One of the user's modules. A large package is slow to read closely, so that waits."""

    tree: ast.Module
    name: str
    package: str
    project: "Project"

    @cached_property
    def loads(self) -> list[str]:
        return sorted({loaded for _, _, loaded in imports_in(self.tree.body, self.package)})

    @cached_property
    def script(self) -> Script:
        return Script(self.tree.body, self.name, self.package, self.project)

    @cached_property
    def settings(self) -> set[str]:
        """The other packages that its own statements configure."""
        if not any(map(_may_set, self.tree.body)):
            return set()
        found = self.script.settings(set(), 10**9, imports=False).values()
        return set[str]().union(*found) - {root_of(self.name)}


def _may_set(node: ast.AST) -> bool:
    if isinstance(node, ast.Assign | ast.AugAssign):
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        return not all(isinstance(each, ast.Name) for each in targets)
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Call)
    is_block = not isinstance(node, (*DEFINITIONS, ast.expr))
    return is_block and any(map(_may_set, ast.iter_child_nodes(node)))


class Project(Surroundings):
    """`texts` stand in for what is on disk."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.texts = texts
        self._outlines: dict[str, Outline | None] = {}
        self._places: dict[tuple[str, ...], str | None] = {}

    def text(self, file: str) -> str:
        if given := spelling_of(file, self.texts):
            return self.texts[given]
        READINGS.note(file)
        return SourceFile.read(file).text

    def _place(self, name: str) -> str | None:
        """The user's file or folder of a module. A folder alone is Python's last choice."""
        key = name, *sys.path
        if key not in self._places:
            stems = [os.path.join(os.path.abspath(each), *name.split(".")) for each in sys.path]
            files = (f for s in stems for f in (os.path.join(s, "__init__.py"), s + ".py"))
            place = next(filter(os.path.isfile, files), None)
            place = place or next(filter(os.path.isdir, stems), None)
            is_own = place and is_users_file(place) and name not in sys.builtin_module_names
            self._places[key] = place if is_own else None
        return self._places[key]

    def is_library(self, dotted: str) -> bool:
        return not self._place(root_of(dotted))

    def outline(self, file: str, name: str, package: str) -> Outline | None:
        """None for a file that cannot be read: importing it will tell why."""
        if file not in self._outlines:
            self._outlines[file] = None
            with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
                self._outlines[file] = Outline(
                    ast.parse(self.text(file), file), name, package, self
                )
        return self._outlines[file]

    def _outlines_of(self, dotted: str) -> Iterator[Outline]:
        """The user's modules that importing a name runs, the outermost package first."""
        parts = dotted.split(".")
        for name in (".".join(parts[:count]) for count in range(1, len(parts) + 1)):
            if not (place := self._place(name)):
                return
            package = name if place.endswith("__init__.py") else name.rpartition(".")[0]
            yield from filter(None, [self.outline(place, name, package)])

    def _reached(self, loads: Iterable[str], through_packages: bool = True) -> set[Outline]:
        found, seen = set[Outline](), set(loads)
        pending = list(seen)
        while pending:
            for outline in set(self._outlines_of(pending.pop())) - found:
                found.add(outline)
                if through_packages or not outline.package:
                    pending += set(outline.loads) - seen
                    seen.update(outline.loads)
        return found

    def impacts(self, dotted: str) -> Impacts | None:
        outlines = list(self._outlines_of(dotted))
        return outlines[-1].script.impacts if outlines else None

    def used_by(self, loads: Iterable[str]) -> set[str]:
        own = set(loads)
        roots = set(map(root_of, own.union(*(each.loads for each in self._reached(own)))))
        pending = [
            each for each in roots - COMMON if self.is_library(each) and not is_standard(each)
        ]
        while pending:
            new = _required_by(pending.pop()) - roots
            roots |= new
            pending += new - COMMON
        return roots

    def set_by(self, loads: Iterable[str]) -> set[str]:
        """A whole package is not imported for a setting that lies somewhere deep in it."""
        return set[str]().union(*(each.settings for each in self._reached(loads, False)))


@cache
def _required_by(library: str) -> frozenset[str]:
    """The libraries that an installed one builds on, as `equinox` does on `jax`."""
    from importlib import metadata

    try:
        lines = metadata.requires(library) or []
    except (metadata.PackageNotFoundError, OSError, ValueError):
        return frozenset()
    names = (re.split(r"[^\w.-]", each)[0] for each in lines if "extra" not in each)
    return frozenset(name.lower().replace("-", "_") for name in names)
