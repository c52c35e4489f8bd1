"""Applying the comment marks of loaded modules, and listing the pairs that marks make."""

import ast
import functools
import inspect
import linecache
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

import dstar_core
from dstar_check.codes import Code
from dstar_check.loader.faults import is_own_fault
from dstar_check.loader.importer import Loaded, outer_functions
from dstar_check.results import Result
from dstar_check.subjects.pairs import Pair, pair_of
from dstar_check.subjects.scopes import local_values
from dstar_core.comments import DECORATORS, CommentMark
from dstar_core.errors import DstarError, MarkError, Span, did_you_mean
from dstar_core.marks import ORDER, Mark, marks_of, returned_kinds
from dstar_core.source.definitions import innermost
from dstar_core.source.text import describe, line_span, mark_file, remember

_KINDS = ("real", "integer", "near", "drawn", "unit", "symmetric", "rotation", "perturbed")
_MODULES = {"np": "numpy", "st": "hypothesis.strategies"}


class Marks:
    """The marks of one module. Mistakes in them become results, and spare the other marks."""

    def __init__(self, loaded: Loaded) -> None:
        self.loaded = loaded
        self.errors: list[Result] = []
        self.reads_locals = False  # whether a mark rests on lines inside a function
        self._checks: list[Pair] = []
        self._spans: dict[int, Span] = {}
        for error in loaded.comments.errors:
            self._report(error, line_span(loaded.file, 1))
        for comment in loaded.comments.marks:
            with self._reporting(comment.span):
                self._apply(comment)

    def _report(self, error: DstarError, span: Span) -> None:
        self.errors.append(Result.error(error.span or span, Code.BAD_MARK, error.message))

    @contextmanager
    def _reporting(self, span: Span) -> Iterator[None]:
        try:
            yield
        except DstarError as error:
            self._report(error, span)
        except Exception as error:
            if is_own_fault(error):
                raise
            what = describe(error).replace("pair_of()", "check()")
            self._report(MarkError(f"this mark raises {what}{suggestion(error)}"), span)

    def _apply(self, comment: CommentMark) -> None:
        line = comment.definition_line
        if line is not None and line not in self.loaded.decorated:
            if all(node.lineno != line for node in outer_functions(self.loaded.tree)):
                raise MarkError(_NESTED)
            raise MarkError(
                "this `def` does not run when the file is imported, so it cannot be checked"
            )
        own = local_values(comment, self.loaded)
        self.reads_locals |= bool(own)
        namespace = self.loaded.namespace | own
        if namespace.get("real") is np.real:  # `from numpy import *` would turn `real(3)` into 3
            del namespace["real"]
        if line is not None and (owner := self._class_of(self.loaded.plain[line])):
            namespace |= {name: getattr(owner, name) for name in vars(owner) if name[:2] != "__"}
        for name in {n.id for n in ast.walk(comment.call) if isinstance(n, ast.Name)} - {
            *namespace
        }:
            if name in _KINDS or name in _MODULES:
                is_kind = name in _KINDS
                namespace[name] = (
                    getattr(dstar_core, name) if is_kind else import_module(_MODULES[name])
                )
        maker = (
            functools.partial(pair_of, comment.span)
            if line is None
            else getattr(dstar_core, comment.name)
        )
        written, file = _in_place(comment)
        call = ast.Call(ast.Name("__mark__", ast.Load()), written.args, written.keywords)
        code = compile(ast.fix_missing_locations(ast.Expression(call)), file, "eval")
        try:
            made = eval(code, namespace | {"__mark__": maker})
        except NameError as error:
            unrun = (node.name for node in outer_functions(self.loaded.tree))
            known = [name for name in (*namespace, *unrun, *_KINDS) if name[:2] != "__"]
            known = [name for name in known if name != error.name]
            hint = did_you_mean(error.name, known, listing=False)
            raise MarkError(f"`{error.name}` is not defined{hint}") from None
        if line is None:
            self._checks.append(made)
            return
        self._spans[id(made)] = comment.span
        made(self.loaded.decorated[line])

    def _class_of(self, plain: Any) -> Any:
        """The class in whose body a function was defined."""
        owner: Any = None
        for name in getattr(plain, "__qualname__", "").split(".")[:-1]:
            owner = self.loaded.namespace.get(name) if owner is None else getattr(owner, name, None)
        return owner if isinstance(owner, type) else None

    def _marked(self) -> Iterator[tuple[Any, Any, tuple[Mark, ...], int]]:
        """Each marked callable, its class, its marks and its line."""
        loaded, seen = self.loaded, set()
        for line, made in loaded.decorated.items():
            plain, owner = loaded.plain[line], self._class_of(loaded.plain[line])
            marks = tuple({id(mark): mark for mark in marks_of(plain) + marks_of(made)}.values())
            for mark in marks[: len(marks) - len(marks_of(made))] if made is not plain else ():
                mark(made)
            seen |= set(map(id, marks))
            yield _callable(made, owner), owner, marks, line
        for value in list(loaded.namespace.values()):
            code = getattr(innermost(value), "__code__", None) if inspect.isroutine(value) else None
            if code and code.co_filename == loaded.file:
                marks = tuple(mark for mark in marks_of(value) if id(mark) not in seen)
                seen |= set(map(id, marks))
                yield value, None, marks, code.co_firstlineno

    def pairs(self) -> list[Pair]:
        found, lines = list(self._checks), set()
        for derivative, owner, marks, line in self._marked():
            lines.add(line)
            for mark in marks:
                span = self._spans.get(id(mark)) or self._decorator_span(line)
                with self._reporting(span):
                    if mark.function is not None:
                        found.append(
                            Pair(self._resolved(mark.function, owner), derivative, mark, span)
                        )
                    elif any(ORDER.get(kind or "") for kind in returned_kinds(mark.returns)):
                        found.append(Pair(derivative, derivative, mark, span))
        for node in ast.walk(self.loaded.tree):
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
                own = {node.lineno, *(each.lineno for each in node.decorator_list)}
                if "derivative_of" in map(_mark_name, node.decorator_list) and not own & lines:
                    self._report(MarkError(_NESTED), line_span(self.loaded.file, min(own)))
        return sorted(found, key=lambda pair: pair.span.line)

    def _decorator_span(self, line: int) -> Span:
        nodes = (node for node in outer_functions(self.loaded.tree) if node.lineno == line)
        lines = [each.lineno for node in nodes for each in node.decorator_list if _mark_name(each)]
        return line_span(self.loaded.file, lines[0] if lines else line)

    def _resolved(self, function: Any, owner: Any) -> Any:
        if not isinstance(function, str):
            return _callable(function, owner)
        members = {name: getattr(owner, name, None) for name in dir(owner)} if owner else {}
        return find_named(function, ChainMap(members, self.loaded.namespace))


_NESTED = (
    "this function does not exist once the file is imported, so it cannot be checked; "
    "write `# dstar: check(f, df)` with expressions that give it"
)


def _in_place(comment: CommentMark) -> tuple[ast.Call, str]:
    """A mark's call and the file to compile it in. Its lambdas get source, to be followed."""
    span = comment.span
    if not any(isinstance(each, ast.Lambda) for each in ast.walk(comment.call)):
        return comment.call, "<string>"
    last = span.line + (comment.call.end_lineno or 1) - 1
    first, *rest = linecache.getlines(span.file)[span.line - 1 : last]
    start = first.index(comment.name, first.index("dstar", span.column - 1))
    rest = [re.sub(r"^\s*#+", lambda margin: " " * len(margin[0]), line) for line in rest]
    text = "\n" * (span.line - 1) + "(".ljust(start) + first[start:] + "".join(rest) + ")\n"
    remember(file := mark_file(span.file, span.line), text)
    call = ast.parse(text, mode="eval").body
    assert isinstance(call, ast.Call)
    return call, file


def _mark_name(decorator: ast.expr) -> str | None:
    callee = getattr(decorator, "func", None)
    name = getattr(callee, "attr", getattr(callee, "id", None))
    return name if name in DECORATORS else None


def _callable(made: Any, owner: Any) -> Any:
    if isinstance(made, staticmethod | classmethod):
        return made.__get__(None, owner or object)
    return made.fget if isinstance(made, property) else made


def find_named(dotted: str, namespace: Mapping[str, object]) -> Any:
    found: Any = None
    for name in dotted.split("."):
        members = namespace if found is None else {n: getattr(found, n, None) for n in dir(found)}
        if name not in members:
            known = [n for n, each in members.items() if callable(each) and not n.startswith("__")]
            raise MarkError(
                f"there is no function `{dotted}`{did_you_mean(name, known, listing=False)}"
            )
        found = members[name]
    found = _callable(found, None)
    if not callable(found):
        raise MarkError(f"`{dotted}` is not a function")
    return found


def suggestion(error: BaseException) -> str:
    """The option or the name of dstar's that a misspelt one was meant to be."""
    if unknown := re.match(r"(\w+)\(\) got an unexpected keyword argument '(\w+)'", str(error)):
        maker = pair_of if unknown[1] == "pair_of" else getattr(dstar_core, unknown[1], None)
        if maker and unknown[2] == "seed":
            return "; marks take their seed from `--seed`"
        if maker and "Did you mean" not in str(error):
            options = [name for name in inspect.signature(maker).parameters if name != "span"]
            return did_you_mean(unknown[2], options)
    unknown = re.search(
        r"name '(\w+)' from 'dstar_core'|'dstar_core' has no attribute '(\w+)'", str(error)
    )
    return did_you_mean(unknown[1] or unknown[2], dstar_core.__all__) if unknown else ""
