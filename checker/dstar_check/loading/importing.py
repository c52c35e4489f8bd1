"""Running the user's modules from their present text, and forgetting them afterwards."""

import __future__

import ast
import importlib
import importlib.machinery
import importlib.util
import linecache
import os
import random
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from dstar_check.files import SourceFile
from dstar_check.loading.effects import DEFINITIONS, effects_of
from dstar_check.loading.needs import needs_of_marks
from dstar_check.loading.slicing import Script, Step
from dstar_core.comments import Comments, read_comments
from dstar_core.source.hooks import forget_definitions
from dstar_core.source.text import is_users_file, remember

KEEP = "__dstar_keep__"
RECURSION = 20_000  # a sum that an algebra system printed is a tree as deep as it is long


@dataclass
class Loaded:
    """A module, and what each `def` at its top or in a class made, by the line of the `def`."""

    file: str
    tree: ast.Module
    comments: Comments
    namespace: dict[str, Any]
    plain: dict[int, Any] = field(default_factory=dict)
    decorated: dict[int, Any] = field(default_factory=dict)
    done: set[Step] = field(default_factory=set)

    @cached_property
    def script(self) -> Script:
        return Script(self.tree.body)

    def run(self, steps: list[Step] | None) -> None:
        """Run those of the steps that have not run yet; with None, the whole module."""
        module = self.tree
        if steps is not None:
            new = [step for step in steps if step not in self.done]
            self.done.update(new)
            module = self.script.module({*new, *(head for step in new for head in step.around)})
        is_future = any(getattr(node, "module", "") == "__future__" for node in self.tree.body)
        flags = __future__.annotations.compiler_flag if is_future else 0
        decorators = {node: node.decorator_list for node in self._marked(module)}
        try:
            for node in decorators:
                _keep_results(node)
            code = compile(module, self.file, "exec", flags, dont_inherit=True)
        finally:
            for node, own in decorators.items():
                node.decorator_list = own
        self.namespace[KEEP] = self._keep
        exec(code, self.namespace)

    def _marked(self, module: ast.Module) -> list[ast.FunctionDef]:
        lines = {mark.definition_line for mark in self.comments.marks}
        return [n for n in outer_functions(module) if n.decorator_list or n.lineno in lines]

    def _keep(self, line: int, outermost: bool) -> Any:
        def decorator(made: Any) -> Any:
            (self.decorated if outermost else self.plain)[line] = made
            return made

        return decorator

    def provide(self, name: str) -> Any:
        """The module's `__getattr__`: what was left out runs if it is asked for after all."""
        if not name.startswith("__") and name in self.script.writers:
            defined = [
                s.node.name for s in self.script.steps if isinstance(s.node, ast.FunctionDef)
            ]
            self.run(self.script.needed([name], checked=[name] if name in defined else []))
        if name not in self.namespace:
            raise AttributeError(f"module {self.namespace['__name__']!r} has no attribute {name!r}")
        return self.namespace[name]


class Importer:
    """The finder and loader of the user's files. `texts` stand in for what is on disk."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.texts = texts
        self.loaded: dict[str, Loaded] = {}
        self.files: list[str] = []  # also those that failed to load
        self.target, self._names = "", set[str]()
        self._asked: set[str] = set()  # names that can only come from a star import

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        own = spec and spec.origin and spec.origin.endswith(".py") and is_users_file(spec.origin)
        if not (spec and own) or name in sys.builtin_module_names:
            return None
        spec.loader = _Loader(self, name, os.path.abspath(str(spec.origin)))
        return spec

    def load(self, file: str, names: Collection[str] = ()) -> Loaded:
        """Import a file as its package would, or else as a script's sibling would."""
        root, name = _place(Path(file))
        self.target, self._names = file, set(names)
        folders = [root, Path.cwd(), Path.cwd() / "src", Path(file).parent]
        sys.path.insert(0, str(root))
        sys.path += [str(each) for each in folders[1:] if each.is_dir()]
        package = name.rpartition(".")[0]
        if package:
            importlib.import_module(package)
        if file not in self.loaded:
            # A script may have the name of a module that is in use, such as `signal`.
            name = name if name not in sys.modules else f"{name}_checked"
            loader = _Loader(self, name, file)
            spec = importlib.util.spec_from_file_location(name, file, loader=loader)
            assert spec
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            loader.exec_module(module)
        return self.loaded[file]

    def run(self, file: str, namespace: dict[str, Any]) -> None:
        self.files.append(file)
        text = self.texts[file] if file in self.texts else SourceFile.read(file).text
        remember(file, text)
        text = "".join(linecache.getlines(file))
        tree = ast.parse(text, file)
        loaded = Loaded(file, tree, read_comments(text, file), namespace)
        steps = self._steps(loaded) if file == self.target or not namespace["__package__"] else None
        if steps is not None and "__getattr__" not in loaded.script.writers:
            namespace["__getattr__"] = loaded.provide
        for node in [tree] if steps is None else [step.node for step in steps]:
            self._asked |= effects_of(node).reads - loaded.script.writers.keys()
        for mark in loaded.comments.marks:
            self._asked |= effects_of(mark.call).reads - loaded.script.writers.keys()
        loaded.run(steps)
        self.loaded[file] = loaded

    def names_run(self) -> dict[str, list[str] | None]:
        """For each file, the names that the statements which ran bind; None if all of it ran."""
        found: dict[str, list[str] | None] = dict.fromkeys([self.target, *self.files])
        for file, loaded in self.loaded.items():
            if loaded.done:
                found[file] = sorted({name for step in loaded.done for name in step.effects.binds})
        return found

    def _steps(self, loaded: Loaded) -> list[Step]:
        needs = needs_of_marks(loaded.script, loaded.comments)
        if loaded.file == self.target:
            needs.checked |= self._names
        if loaded.file != self.target or len(self.files) > 1:  # another module imports it
            defined = (s.node.name for s in loaded.script.steps if isinstance(s.node, DEFINITIONS))
            needs.checked |= self._asked.intersection(defined)
            needs.names |= self._asked.intersection(loaded.script.writers)
        return needs.steps(loaded.script)


class _Loader(importlib.machinery.SourceFileLoader):
    def __init__(self, importer: Importer, name: str, file: str) -> None:
        super().__init__(name, file)
        self.importer = importer

    def exec_module(self, module: ModuleType) -> None:
        self.importer.run(self.path, vars(module))


def outer_functions(node: ast.AST) -> Iterator[ast.FunctionDef]:
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef):
            yield child
        elif not isinstance(child, ast.expr | ast.AsyncFunctionDef):
            yield from outer_functions(child)


def _keep_results(node: ast.FunctionDef) -> None:
    """Its name may be bound again later, and another decorator may hide its marks."""
    first = node.decorator_list[0] if node.decorator_list else node
    outer, inner = (
        ast.parse(f"{KEEP}({node.lineno}, {outermost})", mode="eval").body
        for outermost in (True, False)
    )
    for part in (*ast.walk(outer), *ast.walk(inner)):
        ast.copy_location(part, first)
    node.decorator_list = [outer, *node.decorator_list, inner]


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
        with np.errstate():
            yield importer
    finally:
        sys.meta_path.remove(importer)
        sys.path[:] = path
        sys.setrecursionlimit(depth)
        sys.stdout, sys.stderr, sys.argv = streams
        os.chdir(folder)
        if os.environ != environment:
            os.environ.clear()
            os.environ.update(environment)
        for name in sys.modules.keys() - modules:
            if _is_users(sys.modules[name]):
                del sys.modules[name]
        for file in importer.files:
            linecache.cache.pop(file, None)
        forget_definitions()


def _is_users(module: Any) -> bool:
    spec = vars(module).get("__spec__") if isinstance(module, ModuleType) else None
    if spec is not None and isinstance(spec.loader, _Loader):
        return True
    folders = getattr(spec.submodule_search_locations, "_path", ()) if spec else ()
    return any(map(is_users_file, folders))  # a namespace package
