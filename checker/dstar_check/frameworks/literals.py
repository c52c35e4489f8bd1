"""What a file's own calls say of a rule's arguments. Only literals are read, and nothing runs."""

import ast
import functools
import linecache
from contextlib import suppress
from typing import Any

from dstar_check.loader.effects import called_name
from dstar_check.subjects.user_code import UserCodeError, call_user_code


@functools.lru_cache(maxsize=4)
def _calls_in(text: str) -> list[ast.Call]:
    try:
        return [each for each in ast.walk(ast.parse(text)) if isinstance(each, ast.Call)]
    except (SyntaxError, ValueError):
        return []


def calls_in(file: str) -> list[ast.Call]:
    return _calls_in("".join(linecache.getlines(file)))


def literals(call: ast.Call) -> dict[int | str, object]:
    """The arguments that are literals, by position or by keyword."""
    given: list[tuple[Any, ast.expr]] = [*enumerate(call.args)]
    given += [(each.arg, each.value) for each in call.keywords if each.arg]
    found = {}
    for key, node in given:
        with suppress(ValueError, TypeError):
            found[key] = ast.literal_eval(node)
    return found


def literal_arguments(file: str, callee: str, names: list[str]) -> dict[str, object]:
    """By parameter, from the first call of `callee` that has a literal for it."""
    found: dict[str, object] = {}
    for call in (each for each in calls_in(file) if ast.unparse(each.func) == callee):
        for key, value in literals(call).items():
            name = key if isinstance(key, str) else names[key] if key < len(names) else ""
            found |= {name: value} if name in names and name not in found else {}
    return found


def instance_of(cls: type, file: str) -> Any:
    """Made as the file makes one, else with no arguments. Raises `UserCodeError`."""
    for call in (each for each in calls_in(file) if called_name(each) == cls.__name__):
        given = literals(call)
        if len(given) == len(call.args) + len(call.keywords):
            keywords = {key: each for key, each in given.items() if isinstance(key, str)}
            with suppress(UserCodeError):
                return call_user_code(cls, *(given[i] for i in range(len(call.args))), **keywords)
    return call_user_code(cls)
