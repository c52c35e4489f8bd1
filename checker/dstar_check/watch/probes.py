"""Probes: one statement at the start of each function, which reports its first calls.

A probe adds no frame and moves no line. Once a function has been seen enough, its probe costs one
look into a set. A tracing hook would slow down all of the program on Python 3.11, and would
displace that of a debugger or of coverage.
"""

import ast
import hashlib
import marshal
import os
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType

# Builtins while a program is watched. In another process they are missing, and the probe passes.
SEEN, ENTERED, MADE = "__dstar_seen__", "__dstar_entered__", "__dstar_made__"
_PROBE = "try:\n if {key!r} not in " + SEEN + ": {hook}({key!r}, {value})\nexcept NameError:\n pass"
_FORMAT = 2  # of the cached code; a change to the probes needs a new number
_BLOCKS = ("body", "orelse", "finalbody", "handlers", "cases")


def probed(source: bytes, file: str, only: Collection[str] | None = None) -> CodeType:
    """The code of a module, with a probe in each function, or in `only` those at its top."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Python has given them once already
        tree = ast.parse(source, file)
        for block, is_nested in (
            list(_blocks(tree, False)) if only is None else [(tree.body, False)]
        ):
            block[:] = [new for each in block for new in _probed(each, file, is_nested, only)]
        return compile(tree, file, "exec", dont_inherit=True)


def probed_installed(file: str, only: Collection[str] | None = None) -> CodeType:
    """The same through a cache, since a large package takes seconds to compile."""
    source = Path(file).read_bytes()
    identity = repr((_FORMAT, sys.version, sys.flags.optimize, file, sorted(only or ())))
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dstar", "probed")
    path = home / hashlib.sha256(identity.encode() + source).hexdigest()
    with suppress(OSError, EOFError, ValueError, TypeError):
        if isinstance(code := marshal.loads(path.read_bytes()), CodeType):
            return code
    made = probed(source, file, only)
    with suppress(OSError):
        home.mkdir(parents=True, exist_ok=True)
        (draft := path.with_suffix(f".{os.getpid()}")).write_bytes(marshal.dumps(made))
        draft.replace(path)
    return made


def _blocks(node: ast.AST, is_nested: bool) -> Iterator[tuple[list[ast.stmt], bool]]:
    """Each list of statements, and whether it lies directly in a function."""
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        is_nested = not isinstance(node, ast.ClassDef)
    for block in (getattr(node, name, []) for name in _BLOCKS):
        if block and isinstance(block[0], ast.stmt):
            yield block, is_nested
        for each in block:
            yield from _blocks(each, is_nested)


def _probed(
    node: ast.stmt, file: str, is_nested: bool, only: Collection[str] | None
) -> list[ast.stmt]:
    if not isinstance(node, ast.FunctionDef) or (only is not None and node.name not in only):
        return [node]
    given = node.args
    if not (given.posonlyargs or given.args or given.kwonlyargs):
        return [node]
    key, has_docstring = f"{file}:{node.lineno}", ast.get_docstring(node, clean=False) is not None
    node.body.insert(has_docstring, _probe(key, ENTERED, str(only is not None), node))
    # A frame does not tell which closure it runs, so each is reported as it is made.
    return [node, _probe(key, MADE, node.name, node)] if is_nested else [node]


def _probe(key: str, hook: str, value: str, at: ast.FunctionDef) -> ast.stmt:
    (probe,) = ast.parse(_PROBE.format(key=key, hook=hook, value=value)).body
    for part in ast.walk(probe):
        if isinstance(part, ast.stmt | ast.expr | ast.excepthandler):
            part.lineno = part.end_lineno = at.lineno
            part.col_offset = part.end_col_offset = at.col_offset
    return probe


def functions_in(code: CodeType) -> Iterator[CodeType]:
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield each
            yield from functions_in(each)


def has_probe(code: CodeType) -> bool:
    return ENTERED in code.co_names


def without_probes(code: CodeType) -> CodeType:
    """The code that Python itself makes of a probed function, for tools that read bytecode."""
    if not has_probe(code):
        return code
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source = Path(code.co_filename).read_bytes()
        module = compile(source, code.co_filename, "exec", dont_inherit=True)
    place = code.co_qualname, code.co_firstlineno
    twins = (c for c in functions_in(module) if (c.co_qualname, c.co_firstlineno) == place)
    return next((each for each in twins if each.co_freevars == code.co_freevars), code)
