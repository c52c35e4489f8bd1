"""Opening compiled functions and closures to the search for a repair, while it lasts."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FunctionType
from typing import Any

from dstar_check.repair.generality import LENT
from dstar_check.subjects.subject import Subject
from dstar_core.marks import marks_of
from dstar_core.source.definitions import definition_of, innermost

Namespace = dict[str, Any]


def interpreted(function: object) -> object:
    """The Python function from which Numba compiles one, with its marks."""
    plain = (
        function.py_func
        if type(function).__module__.startswith("numba") and hasattr(function, "py_func")
        else None
    )
    if not definition_of(plain):
        return function
    for mark in marks_of(function):
        if not any(mark is each for each in marks_of(plain)):
            mark(plain)
    return plain


def _enclosing_variables(function: FunctionType, other: FunctionType) -> Namespace:
    """What a function could read from the scope in which it was defined, as its sibling does."""
    scopes = {each.__qualname__.rpartition(".")[0] for each in (function, other)}
    if len(scopes) > 1 or other.__globals__ is not function.__globals__:
        return {}
    found = {}
    for name, cell in zip(other.__code__.co_freevars, other.__closure__ or (), strict=True):
        if name not in function.__code__.co_freevars and name not in function.__globals__:
            with suppress(ValueError):  # the cell is empty
                found[name] = cell.cell_contents
    return found


@contextmanager
def exposed(subject: Subject, functions: list[FunctionType]) -> Iterator[bool]:
    """Whether any of the pair was compiled. `functions` are those that it runs.

    An edit in memory cannot reach compiled code, and cannot add a variable to a closure. So the
    modules hold the Python functions instead, and lend the enclosing scope's variables as globals.
    """
    modules = {id(each.__globals__): each.__globals__ for each in functions}.values()
    compiled = [
        (module, name, value)
        for module in modules
        for name, value in module.items()
        if interpreted(value) is not value
    ]
    function, derivative = map(innermost, subject.written)
    has_source = definition_of(function) and definition_of(derivative)
    lent = _enclosing_variables(derivative, function) if has_source else {}
    try:
        for module, name, value in compiled:
            module[name] = interpreted(value)
        if lent:
            derivative.__globals__.update(lent | {LENT: tuple(lent)})
        yield bool(compiled) or any(interpreted(each) is not each for each in subject.written)
    finally:
        for module, name, value in compiled:
            module[name] = value
        for name in (*lent, LENT) if lent else ():
            del derivative.__globals__[name]
