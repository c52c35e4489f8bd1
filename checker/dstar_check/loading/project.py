"""Reading the user's other modules without running them: what they import and what they set."""

import ast
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache

from dstar_check.files import SourceFile
from dstar_check.loading.impacts import Impacts
from dstar_check.loading.origins import root_of
from dstar_check.loading.slicing import Script, Surroundings
from dstar_check.loading.verbs import is_standard
from dstar_core.source.text import is_users_file

# These build on no library that has settings of its own, and every worker may hold them.
COMMON = frozenset({"numpy", "scipy", "hypothesis", "dstar_core", "dstar_check"})


class Project(Surroundings):
    """`texts` stand in for what is on disk."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.texts = texts
        self._scripts: dict[str, Script | None] = {}
        self._places: dict[tuple[str, ...], str | None] = {}
        self._settings: dict[Script, set[str]] = {}

    def text(self, file: str) -> str:
        return self.texts[file] if file in self.texts else SourceFile.read(file).text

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

    def _scripts_of(self, dotted: str) -> Iterator[Script]:
        """The user's modules that importing a name runs, the outermost package first."""
        parts = dotted.split(".")
        for name in (".".join(parts[:count]) for count in range(1, len(parts) + 1)):
            if not (place := self._place(name)):
                return
            if place not in self._scripts:
                self._scripts[place] = None
                package = name if place.endswith("__init__.py") else name.rpartition(".")[0]
                with suppress(SyntaxError, ValueError):  # importing it will tell
                    body = ast.parse(self.text(place), place).body
                    self._scripts[place] = Script(body, name, package, self)
            yield from filter(None, [self._scripts[place]])

    def _reached(self, loads: Iterable[str]) -> list[Script]:
        found = list(dict.fromkeys(s for each in sorted(loads) for s in self._scripts_of(each)))
        seen = set(found)
        for script in found:
            for other in (s for each in script.origins.loads for s in self._scripts_of(each)):
                found += [] if other in seen else [other]
                seen.add(other)
        return found

    def impacts(self, dotted: str) -> Impacts | None:
        scripts = list(self._scripts_of(dotted))
        return scripts[-1].impacts if scripts else None

    def used_by(self, loads: Iterable[str]) -> set[str]:
        own = set(loads)
        roots = set(map(root_of, own.union(*(each.origins.loads for each in self._reached(own)))))
        pending = [
            each for each in roots - COMMON if self.is_library(each) and not is_standard(each)
        ]
        while pending:
            new = _required_by(pending.pop()) - roots
            roots |= new
            pending += new - COMMON
        return roots

    def set_by(self, loads: Iterable[str]) -> set[str]:
        """Of libraries only: a package that fills its own tables does so when it is needed."""
        found = set[str]()
        for script in self._reached(loads):
            if script not in self._settings:
                own = script.settings(set(), 10**9, imports=False).values()
                self._settings[script] = set[str]().union(*own) - {script.impacts.root}
            found |= self._settings[script]
        return found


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
