"""Running the user's modules from their present text, and forgetting them afterwards."""

import ast
import importlib
import importlib.machinery
import importlib.util
import linecache
import os
import random
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from dstar_check.files import SourceFile
from dstar_core.comments import Comments, read_comments
from dstar_core.source.text import is_users_file, remember

KEEP = "__dstar_keep__"


@dataclass
class Loaded:
    """A module, and what each `def` at its top or in a class made, by the line of the `def`."""

    file: str
    tree: ast.Module
    comments: Comments
    namespace: dict[str, Any]
    plain: dict[int, Any] = field(default_factory=dict)
    decorated: dict[int, Any] = field(default_factory=dict)


class Importer:
    """The finder and loader of the user's files. `texts` stand in for what is on disk."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.texts = texts
        self.loaded: dict[str, Loaded] = {}
        self.files: list[str] = []  # also those that failed to load

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        own = spec and spec.origin and spec.origin.endswith(".py") and is_users_file(spec.origin)
        if not (spec and own) or name in sys.builtin_module_names:
            return None
        spec.loader = _Loader(self, name, os.path.abspath(str(spec.origin)))
        return spec

    def load(self, file: str) -> Loaded:
        """Import a file as its package would, or else as a script's sibling would."""
        root, name = _place(Path(file))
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
        marked = {mark.definition_line for mark in loaded.comments.marks}
        for node in outer_functions(tree):
            if node.decorator_list or node.lineno in marked:
                _keep_results(node)

        def keep(line: int, outermost: bool) -> Any:
            def decorator(made: Any) -> Any:
                (loaded.decorated if outermost else loaded.plain)[line] = made
                return made

            return decorator

        namespace[KEEP] = keep
        exec(compile(tree, file, "exec", dont_inherit=True), namespace)
        self.loaded[file] = loaded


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
    random.seed(0)
    np.random.seed(0)
    try:
        with np.errstate():
            yield importer
    finally:
        sys.meta_path.remove(importer)
        sys.path[:] = path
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


def _is_users(module: Any) -> bool:
    spec = vars(module).get("__spec__") if isinstance(module, ModuleType) else None
    if spec is not None and isinstance(spec.loader, _Loader):
        return True
    folders = getattr(spec.submodule_search_locations, "_path", ()) if spec else ()
    return any(map(is_users_file, folders))  # a namespace package
