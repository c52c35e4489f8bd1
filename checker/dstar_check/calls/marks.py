"""The marked pairs among the functions that a program has called. Closures may be marked too."""

import ast
import linecache
from collections.abc import Iterator
from contextlib import suppress
from types import FunctionType

from dstar_check.calls.functions import Called
from dstar_check.loader.modules import Loaded
from dstar_check.loader.slices import Script
from dstar_check.results import Result
from dstar_check.subjects.marks import Marks
from dstar_check.subjects.pairs import Pair
from dstar_core.comments import may_carry_marks, read_comments
from dstar_core.source.definitions import definition_of, innermost

_METHODS = (FunctionType, staticmethod, classmethod)


def marked_pairs(called: list[Called]) -> tuple[list[Pair], list[Result]]:
    """Those of the files in which something was called, and the mistakes in their marks."""
    pairs, errors = list[Pair](), list[Result]()
    for file in dict.fromkeys(each.file for each in called):
        if may_carry_marks(text := "".join(linecache.getlines(file))):
            loaded = _as_loaded(file, text, [each for each in called if each.file == file])
            marks = Marks(loaded)
            pairs += marks.pairs()
            # A function that was never called is no concern of this run's.
            errors += [each for each in marks.errors if not _is_of_unmade(each)]
    return pairs, errors


def _is_of_unmade(error: Result) -> bool:
    return "cannot be checked" in error.findings[0].message


def _as_loaded(file: str, text: str, called: list[Called]) -> Loaded:
    tree, namespace = ast.parse(text), dict(called[0].use.namespace)
    closures = [each.plain for each in called if each.use.closure]
    for closure in closures:
        namespace |= dict(_variables(closure)) | {closure.__name__: closure}
    loaded = Loaded(file, tree, read_comments(text, file), namespace, Script([]), is_whole=True)
    for made in (*_members(namespace), *closures):
        if (definition := definition_of(innermost(made))) and definition.file == file:
            loaded.plain[definition.node.lineno] = innermost(made)
            loaded.decorated[definition.node.lineno] = made
    return loaded


def _variables(closure: FunctionType) -> Iterator[tuple[str, object]]:
    for name, cell in zip(closure.__code__.co_freevars, closure.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            yield name, cell.cell_contents


def _members(namespace: dict[str, object]) -> Iterator[object]:
    """The functions of a module, and the methods of its own classes."""
    for value in namespace.values():
        if isinstance(value, type):
            if value.__module__ == namespace.get("__name__"):
                yield from (each for each in vars(value).values() if isinstance(each, _METHODS))
        elif isinstance(value, FunctionType) or hasattr(type(value), "py_func"):
            yield value
