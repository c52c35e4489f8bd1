"""Generated Python for a function whose parameters are called `max`, `float` or the like."""

import ast
from collections.abc import Collection, Iterator

from dstar_core.errors import UnsupportedError
from dstar_core.source.text import split_lines

MODULES = ("builtins", "math", "np", "scipy")
# Variables are never given these names. They are all the builtins that generated code calls.
BUILTINS = frozenset(
    "IndexError ValueError abs bool float int isinstance len max min range round zip".split()  # noqa: SIM905
)
_TYPE_SECOND = ("isinstance", "np.array", "np.asarray", "np.empty", "np.zeros")


def unshadowed(definition: str, parameters: Collection[str]) -> str:
    """With `builtins.max` wherever the code means Python's own `max`, and not the parameter."""
    hidden = {name for name in parameters if name in BUILTINS or name in MODULES}
    if not hidden:
        return definition
    function = ast.parse(definition).body[0]
    meant = [each for each in _outside_names(function) if each.id in hidden]
    needed = {"builtins" if each.id in BUILTINS else each.id for each in meant}
    if clash := needed & hidden:
        raise UnsupportedError(
            f"a parameter called `{min(clash)}` hides a module that the code needs; rename it"
        )
    lines = [line.encode() for line in split_lines(definition)]
    for line, column in sorted(
        {(each.lineno - 1, each.col_offset) for each in meant}, reverse=True
    ):
        lines[line] = lines[line][:column] + b"builtins." + lines[line][column:]
    return b"".join(lines).decode()


def _outside_names(function: ast.AST) -> Iterator[ast.Name]:
    """The names that are called, given as a type, or used as a module. No argument is."""
    for node in ast.walk(function):
        found: list[ast.AST] = []
        if isinstance(node, ast.Call):
            called = ast.unparse(node.func)
            found = [
                node.func,
                *(n for k in node.keywords if "type" in str(k.arg) for n in ast.walk(k)),
            ]
            found += node.args[1:2] if called in _TYPE_SECOND else []
            found += node.args[-1:] if called.endswith(".astype") else []
            found += node.args[-1:] if called.rstrip("_") == "joined" else []
        elif isinstance(node, ast.Attribute):
            is_module = isinstance(node.value, ast.Name) and node.value.id in MODULES
            found = [node.value] * is_module
        yield from (each for each in found if isinstance(each, ast.Name))
