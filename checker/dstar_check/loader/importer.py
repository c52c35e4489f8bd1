"""Running the user's modules from their present text, and forgetting them afterwards."""

import ast
import decimal
import importlib
import importlib.machinery
import importlib.util
import inspect
import linecache
import os
import random
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import dropwhile
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from dstar_check.loader.exports import Exports
from dstar_check.loader.leftovers import LEFTOVERS
from dstar_check.loader.modules import Loaded, compiling, outer_functions
from dstar_check.loader.needs import needs_of_marks
from dstar_check.loader.project import Project
from dstar_check.loader.readings import READINGS
from dstar_check.loader.slices import Script, ScriptStep
from dstar_check.records.store import Records, places_of
from dstar_core.comments import read_comments
from dstar_core.source.definitions import FOLLOWED, innermost
from dstar_core.source.hooks import forget_definitions
from dstar_core.source.text import is_users_file, remember

__all__ = ["Importer", "Loaded", "importing", "outer_functions"]

RECURSION = 20_000  # a sum that an algebra system printed is a tree as deep as it is long


class Importer:
    """The finder and loader of the user's files. `texts` stand in for what is on disk."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.project, self._exports = Project(texts), Exports()
        self.records = Records()  # of `dstar-run`, for the files that are loaded
        self.loaded: dict[str, Loaded] = {}
        self.begun: dict[str, Loaded] = {}  # also those that raised
        self.files: list[str] = []  # also those that failed to load
        self.target, self._names = "", set[str]()

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        spec = importlib.machinery.PathFinder.find_spec(name, path) or _find_elsewhere(name, path)
        if not (spec and spec.origin) or is_users_file(spec.origin):
            READINGS.note_search(name, sys.path if path is None else path)
        if spec and isinstance(spec.loader, importlib.machinery.ExtensionFileLoader):
            READINGS.note_library(str(spec.origin))
        own = spec and spec.origin and spec.origin.endswith(".py") and is_users_file(spec.origin)
        if not (spec and own) or name in sys.builtin_module_names:
            return None
        spec.loader = _Loader(self, name, os.path.abspath(str(spec.origin)))
        return spec

    def load(self, file: str, names: Collection[str] = ()) -> Loaded:
        """Import a file as its package would, or else as a script's sibling would."""
        root, name = _place(Path(file))
        self.target, self._names = file, set(names)
        FOLLOWED.update([] if is_users_file(file) else [file])
        folders = [root, Path.cwd(), Path.cwd() / "src", Path(file).parent]
        sys.path.insert(0, str(root))
        sys.path += [str(each) for each in folders[1:] if each.is_dir()]
        package = name.rpartition(".")[0]
        if package:
            importlib.import_module(package)
        if file not in self.loaded and not self._adopt(file, sys.modules.get(name)):
            # A script may have the name of a module that is in use, such as `signal`.
            name = name if name not in sys.modules else f"{name}_checked"
            loader = _Loader(self, name, file)
            spec = importlib.util.spec_from_file_location(name, file, loader=loader)
            assert spec
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            loader.exec_module(module)
        return self.loaded[file]

    def load_beside(self, file: str) -> Loaded:
        """Another file, such as the target's tests."""
        target, names = self.target, self._names
        try:
            return self.load(file)
        finally:
            self.target, self._names = target, names

    def follow(self, functions: Iterable[object]) -> None:
        """An installed class may inherit its methods from another file of its package."""
        if self.target in FOLLOWED:
            package = self.begun[self.target].namespace["__name__"].partition(".")[0]
            for plain in (each for each in map(innermost, functions) if inspect.isfunction(each)):
                if str(plain.__module__).partition(".")[0] == package:
                    FOLLOWED.add(plain.__code__.co_filename)

    def _adopt(self, file: str, module: ModuleType | None) -> bool:
        """An installed module that its package has imported is taken as it is."""
        if module is None or is_users_file(file) or vars(module).get("__file__") != file:
            return False
        self.files.append(file)
        remember(file, text := self.project.text(file))
        with compiling(file):
            tree = ast.parse(text, file)
        script = Script(tree.body, module.__name__, module.__package__ or "", self.project)
        loaded = Loaded(file, tree, read_comments(text, file), vars(module), script, True)
        self.begun[file] = self.loaded[file] = loaded
        return True

    def run(self, file: str, namespace: dict[str, Any]) -> None:
        self.files.append(file)
        for place in places_of(file):
            READINGS.note(str(place))
        remember(file, self.project.text(file))
        text = "".join(linecache.getlines(file))
        name, package = namespace["__name__"], namespace["__package__"] or ""
        is_whole = bool(package) and file != self.target
        if is_whole and (outline := self.project.outline(file, name, package)):
            tree, script = outline.tree, outline.script
        else:
            with compiling(file):
                tree = ast.parse(text, file)
            script = Script(tree.body, name, package, self.project)
        importers = [] if is_whole else list(self.begun.values())
        used = frozenset(name for each in importers for name in each.script.origins.loads)
        loaded = Loaded(file, tree, read_comments(text, file), namespace, script, is_whole, used)
        self.begun[file] = loaded
        with self._exports.loading(loaded) as asked:
            if is_whole:
                loaded.run_whole()
            else:
                loaded.run(self._steps(loaded, asked))
        self.loaded[file] = loaded

    def names_run(self) -> dict[str, list[str] | None]:
        """For each file, the names that the statements which ran bind; None if all of it ran."""
        found: dict[str, list[str] | None] = dict.fromkeys([self.target, *self.files])
        for file, loaded in self.loaded.items():
            if loaded.done:
                found[file] = sorted({name for step in loaded.done for name in step.effects.binds})
        return found

    def _steps(self, loaded: Loaded, asked: set[str]) -> list[ScriptStep]:
        script = loaded.script
        needs = needs_of_marks(script, loaded.comments)
        if loaded.file == self.target:
            needs.checked |= self._names
        needs.checked |= asked & script.definitions
        needs.names |= asked.intersection(script.writers)
        return needs.steps(script, loaded.used)


class _Loader(importlib.machinery.SourceFileLoader):
    def __init__(self, importer: Importer, name: str, file: str) -> None:
        super().__init__(name, file)
        self.importer = importer

    def exec_module(self, module: ModuleType) -> None:
        self.importer.run(self.path, vars(module))


def _find_elsewhere(name: str, path: Sequence[str] | None) -> importlib.machinery.ModuleSpec | None:
    """A project that is installed for editing may have a finder of its own, after Python's."""
    later = dropwhile(lambda each: each is not importlib.machinery.PathFinder, sys.meta_path)
    finders = [each for each in list(later)[1:] if hasattr(each, "find_spec")]
    spec = next(filter(None, (each.find_spec(name, path) for each in finders)), None)
    return spec if spec and type(spec.loader) is importlib.machinery.SourceFileLoader else None


def _place(file: Path) -> tuple[Path, str]:
    """The folder from which a file is imported, and its dotted name."""
    parts, folder = [] if file.name == "__init__.py" else [file.stem.replace(".", "_")], file.parent
    while (folder / "__init__.py").is_file() and folder.name.isidentifier():
        parts.insert(0, folder.name)
        folder = folder.parent
    name = ".".join(parts) or "package"
    return folder, "main" if name == "__main__" else name


@contextmanager
def importing(texts: Mapping[str, str]) -> Iterator[Importer]:
    """Afterwards the next file finds the process as this one did."""
    importer: Any = Importer(texts)
    path, folder, environment = list(sys.path), os.getcwd(), dict(os.environ)
    modules, streams = set(sys.modules), (sys.stdout, sys.stderr, sys.argv)
    sys.meta_path.insert(0, importer)
    sys.argv = ["dstar"]
    importlib.invalidate_caches()
    depth = sys.getrecursionlimit()
    sys.setrecursionlimit(max(depth, RECURSION))
    random.seed(0)
    np.random.seed(0)
    try:
        with np.errstate(), np.printoptions(), warnings.catch_warnings(), decimal.localcontext():
            yield importer
    finally:
        LEFTOVERS.note(importer.target, importer.begun.values(), importer.project)
        sys.meta_path.remove(importer)
        sys.path[:] = path
        sys.setrecursionlimit(depth)
        sys.stdout, sys.stderr, sys.argv = streams
        os.chdir(folder)
        if os.environ != environment:
            LEFTOVERS.is_spent = True  # a library may have read it
            os.environ.clear()
            os.environ.update(environment)
        for name in sys.modules.keys() - modules:
            if _is_users(sys.modules[name]):
                del sys.modules[name]
        for file in importer.files:
            linecache.cache.pop(file, None)
        FOLLOWED.clear()
        forget_definitions()


def _is_users(module: object) -> bool:
    spec = vars(module).get("__spec__") if isinstance(module, ModuleType) else None
    if spec is not None and isinstance(spec.loader, _Loader):
        return True
    folders = getattr(spec.submodule_search_locations, "_path", ()) if spec else ()
    return any(map(is_users_file, folders))  # a namespace package
