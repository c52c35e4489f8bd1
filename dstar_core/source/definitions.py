"""From a function object to its syntax tree, and from a changed tree back to code."""

import __future__

import ast
import copy
import functools
import inspect
import linecache
from dataclasses import dataclass
from types import CodeType, FunctionType
from typing import Any

from dstar_core.errors import Span
from dstar_core.source.text import is_users_file, span_of

FunctionNode = ast.FunctionDef | ast.Lambda


@dataclass(eq=False)
class Definition:
    """A `def` or `lambda` in the user's source."""

    node: FunctionNode
    code: CodeType
    lines: list[str]  # of the whole file
    class_name: str | None  # private names are mangled with it

    @property
    def file(self) -> str:
        return self.code.co_filename

    def span(self, node: ast.stmt | ast.expr) -> Span:
        return span_of(node, self.file, self.lines)

    @property
    def heading(self) -> Span:
        """The function's name in its `def`, or the whole lambda."""
        whole = self.span(self.node)
        if isinstance(self.node, ast.Lambda):
            return whole
        after_def = whole.column + len("def")
        start = max(self.lines[whole.line - 1].find(self.node.name, after_def - 1), 0) + 1
        return Span(self.file, whole.line, start, whole.line, start + len(self.node.name))

    def compile(self, node: FunctionNode, extra_cells: tuple[str, ...] = ()) -> CodeType:
        """Code for a changed copy of this definition, in the same closure and class."""
        bare = copy.copy(node)
        bare.args = _without_defaults(node.args)
        if isinstance(bare, ast.FunctionDef):
            # Under its own name, a recursive call would find the enclosing scope built below.
            bare.name, bare.decorator_list, bare.returns = "__body__", [], None
        cells = ", ".join((*self.code.co_freevars, *extra_cells))
        scope = f"def __scope__({cells}): pass"
        module = ast.parse(f"class {self.class_name}:\n {scope}" if self.class_name else scope)
        holder: Any = module.body[0]
        holder = holder.body[0] if self.class_name else holder
        inner = bare if isinstance(bare, ast.stmt) else ast.copy_location(ast.Expr(bare), bare)
        holder.body = [inner]
        flags = __future__.annotations.compiler_flag
        code: CodeType = compile(module, self.file, "exec", flags, dont_inherit=True)
        for _ in range(3 if self.class_name else 2):
            nested = (each for each in code.co_consts if isinstance(each, CodeType))
            code = next(each for each in nested if each.co_name != "__annotate__")
        return code.replace(co_name=self.code.co_name, co_qualname=self.code.co_qualname)


def _without_defaults(arguments: ast.arguments) -> ast.arguments:
    bare = copy.copy(arguments)
    bare.defaults, bare.kw_defaults = [], [None] * len(arguments.kwonlyargs)
    return bare


# Installed files whose source is read like the user's own, since a check is aimed at them.
FOLLOWED: set[str] = set()


def definition_of(function: object) -> Definition | None:
    """The source of a plain function of the user's, if it can be found."""
    if not isinstance(function, FunctionType):
        return None
    if not is_users_file(file := function.__code__.co_filename) and file not in FOLLOWED:
        return None
    if getattr(function.__globals__.get("__spec__"), "loader", None):  # it may be in an archive
        linecache.lazycache(function.__code__.co_filename, function.__globals__)
    return _find(id(function.__code__), function.__code__)


def innermost(function: Any) -> Any:
    """The plain function behind methods, partials, decorators and callable objects."""
    while True:
        inner = getattr(function, "__func__", None) or getattr(function, "py_func", None)
        if isinstance(function, functools.partial):
            inner = function.func
        elif inner is None and hasattr(function, "__wrapped__"):
            inner = inspect.unwrap(function)
        elif inner is None and isinstance(
            inspect.getattr_static(function, "__call__", 0), FunctionType
        ):
            inner = None if isinstance(function, type) else type(function).__call__
        if inner is None:
            return function
        function = inner


def name_of(function: object) -> str:
    if isinstance(function, FunctionType) and function.__qualname__ == "<lambda>":
        return next((n for n, each in function.__globals__.items() if each is function), "<lambda>")
    name = getattr(function, "__qualname__", None) or getattr(innermost(function), "__name__", "")
    return str(name).rpartition("<locals>.")[2] or type(function).__name__


@functools.lru_cache(maxsize=512)
def _find(identity: int, code: CodeType) -> Definition | None:
    """Keyed on identity too, since code objects of different files can be equal."""
    lines = linecache.getlines(code.co_filename)
    candidates = [
        (node, class_name)
        for node, class_name in _functions_in("".join(lines)).get(code.co_firstlineno, [])
        if getattr(node, "name", "<lambda>") == code.co_name and _covers(node, code)
    ]
    if not candidates:
        return None
    # Lambdas can nest on one line; the last that covers the code is the innermost.
    node, class_name = candidates[-1]
    return Definition(node, code, lines, class_name)


def forget_sources() -> None:
    _find.cache_clear()
    _functions_in.cache_clear()


def _covers(node: FunctionNode, code: CodeType) -> bool:
    if not isinstance(node, ast.Lambda):
        return True
    body = node.body
    start, end = (body.lineno, body.col_offset), (body.end_lineno or 0, body.end_col_offset or 0)
    return all(
        start <= (line, column) and (end_line, end_column) <= end
        for line, end_line, column, end_column in code.co_positions()
        if line and end_line and column is not None and end_column
    )


@functools.lru_cache(maxsize=16)
def _functions_in(text: str) -> dict[int, list[tuple[FunctionNode, str | None]]]:
    """Each function and its class, by first line, outer ones first."""
    found: dict[int, list[tuple[FunctionNode, str | None]]] = {}
    try:
        pending: list[tuple[ast.AST, str | None]] = [(ast.parse(text), None)]
    except (SyntaxError, ValueError):
        return found
    while pending:
        node, class_name = pending.pop()
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
            for line in {first, node.lineno}:  # code that was compiled anew has no decorators
                found.setdefault(line, []).append((node, class_name))
        inner_class = node.name if isinstance(node, ast.ClassDef) else class_name
        pending += [(child, inner_class) for child in ast.iter_child_nodes(node)]
    return found
