"""Hooks that watch a derivative run, or tamper with it."""

import ast
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.tensors import home_of, like, plain
from dstar_core.source.definitions import Definition, FunctionNode
from dstar_core.source.hooks import Hooks
from dstar_core.source.rewriter import Instrumented, Site, instrument

Changes = Mapping[ast.AST, Callable[[Any], Any]]
MOST_KEPT = 5_000_000  # entries of all recorded values
COMPILED_WORK = 1000  # of a call whose work cannot be counted
TENSOR_WORK = {"torch": 50, "jax.numpy": 300}  # of one operation on a small tensor
_CHEAP = ("builtins", "math", "numpy", "torch")


def is_real(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.dtype.kind == "f")
    return isinstance(value, float | np.floating)


def is_inexact(value: object) -> bool:
    """Real or complex."""
    is_number = isinstance(value, complex | np.ndarray | np.generic)
    return is_real(value) or (is_number and np.iscomplexobj(value))  # type: ignore[arg-type]


def is_whole(value: object) -> bool:
    return type(value) is int or isinstance(value, np.integer)


def real_array(value: object) -> Array | None:
    """A copy of a number, an array, or lists of them; None for anything else."""
    value = [*map(plain, value)] if isinstance(value, list | tuple) else plain(value)
    if hasattr(value, "toarray") and np.prod(getattr(value, "shape", MOST_KEPT)) < MOST_KEPT:
        value = value.toarray()
    if not isinstance(value, int | float | np.number | np.ndarray | list | tuple):
        return None
    try:
        array = np.array(value)
    except (ValueError, TypeError, RuntimeError):
        return None
    return array if array.dtype.kind in "fi" and array.size else None


class RunawayError(BaseException):
    """Tampering has made a loop endless, or an array huge. `except Exception` lets this pass."""


class Probe(Hooks):
    """Runs edited copies of definitions, and changes the values of chosen expressions."""

    def __init__(self, patience: float = np.inf, room: float = np.inf) -> None:
        super().__init__()
        self.changes: Changes = {}
        self.patience = patience  # in tests of `while` loops
        self.room = room  # in entries of one array
        self.rounds = 0
        self._operands: dict[ast.AST, tuple[ast.AST, tuple[int, ...]]] = {}  # the latest of each
        self._edited: dict[Definition, Instrumented] = {}

    def edit(self, definition: Definition, node: FunctionNode) -> None:
        self._edited[definition] = instrument(definition, node)

    def instrumented(self, definition: Definition) -> Instrumented:
        return self._edited.get(definition) or super().instrumented(definition)

    def value(self, site: Site, value: Any) -> Any:
        if type(value) is np.ndarray and value.size**2 > self.room:
            self._require_room(site, value)
        change = self.changes.get(site.node)
        if change and (is_inexact(numbers := plain(value)) or type(value) is int):
            return like(value, change(numbers))
        return value

    def _require_room(self, site: Site, array: Array) -> None:
        """Before two large operands meet, since a column and a row broadcast to a square."""
        node, shape = self._operands.get(site.parent, (site.node, ()))
        self._operands[site.parent] = site.node, array.shape
        size = array.size
        if node is not site.node and getattr(getattr(site.parent, "func", 0), "attr", 0) == "outer":
            size *= math.prod(shape)
        elif node is not site.node and not isinstance(getattr(site.parent, "op", 0), ast.MatMult):
            with suppress(ValueError):
                size = math.prod(np.broadcast_shapes(shape, array.shape))
        if size > self.room:
            raise RunawayError

    def branch(self, site: Site, test: Any) -> Any:
        self.rounds += type(site.parent) is ast.While
        if self.rounds > self.patience:
            raise RunawayError
        return test


@dataclass
class Binding:
    """A value that a statement gave to a name, or that a function returned."""

    site: Site
    name: str
    value: Array
    is_partial: bool = False  # the next statement to touch it goes on building it

    @property
    def key(self) -> tuple[str, int, int, str]:
        statement = self.site.statement
        return self.site.definition.file, statement.lineno, statement.col_offset, self.name


class Recording(Probe):
    def __init__(self, patience: float = np.inf) -> None:
        super().__init__(patience)
        self.bindings: list[Binding] = []
        self.statements: dict[ast.AST, Site] = {}
        self.finished: dict[ast.AST, int] = {}  # when each statement first came to its end
        self.examples: dict[ast.AST, Any] = {}  # the first value of each expression
        self.work = 0  # in units of about 0.1 microseconds, but the same on every run
        self.largest = 1  # entries of an array
        self._latest: dict[tuple[Definition, str], Binding] = {}
        self._begun: dict[ast.AST, int] = {}
        self._kept = 0

    def before(self, site: Site) -> None:
        self._begin(site)

    def _begin(self, site: Site) -> None:
        if site.statement not in self.statements:
            self.statements[site.statement] = site
            self._begun[site.statement] = len(self.finished)

    def order(self, statement: ast.AST) -> float:
        """Its place among the statements as they finish. A test comes before what it leads to."""
        return self.finished.get(statement, self._begun[statement] - 0.5)

    def value(self, site: Site, value: Any) -> Any:
        given = super().value(site, value)
        value = plain(given)
        self.work += 0 if value is given else TENSOR_WORK[home_of(given) or ""]
        self.work += 5 + value.size // 50 if type(value) is np.ndarray else 1
        if type(value) is np.ndarray and value.ndim == 2 and _multiplies(site.parent):
            self.work += value.size * min(value.shape) // 1000  # a product or a factorisation
        self.largest = max(self.largest, value.size if type(value) is np.ndarray else 1)
        self.work += 1000 if hasattr(value, "tocoo") else 0
        self._begin(site)
        self.examples.setdefault(site.node, value)
        if type(site.parent) in (ast.Return, ast.Lambda):
            self._keep(site, f"{site.definition.code.co_name}()", value)
        return given

    def callee(self, site: Site, function: Any) -> Any:
        home = str(getattr(function, "__module__", None) or type(function).__module__)
        is_known = isinstance(function, FunctionType | MethodType) or home.startswith(_CHEAP)
        self.work += 10 if is_known else COMPILED_WORK
        return super().callee(site, function)

    def bound(self, site: Site, value: Any) -> None:
        earlier = self._latest.get((site.definition, site.name))
        if earlier and _updates(site.statement, site.name):
            earlier.is_partial = True
        self._keep(site, site.name, value)

    def _keep(self, site: Site, name: str, value: object) -> None:
        self.finished.setdefault(site.statement, len(self.finished))
        array = real_array(value) if self._kept < MOST_KEPT else None
        if array is not None:
            self._kept += array.size + 20
            callee = getattr(getattr(site.statement, "value", None), "func", None)
            is_blank = getattr(callee, "attr", "").startswith(("zeros", "empty"))
            self.bindings.append(Binding(site, name, array, is_blank))
            self._latest[site.definition, name] = self.bindings[-1]


def _multiplies(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) or isinstance(getattr(node, "op", None), ast.MatMult)


def _updates(statement: ast.AST, name: str) -> bool:
    if isinstance(statement, ast.AugAssign):
        return True
    return any(
        isinstance(node, ast.Name) and node.id == name and isinstance(node.ctx, ast.Load)
        for node in ast.walk(statement)
    )
