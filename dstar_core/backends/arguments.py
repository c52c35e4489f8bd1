"""The opening lines of scalar Python, which reject other shapes and unpack the arguments.

A call takes about a microsecond, so these are the fastest forms that Numba also compiles. It has no
`tolist`, and `map(float, x)` or `np.shape` of a float would each add half to the time.
"""

from collections.abc import Mapping, Sequence
from itertools import groupby

from dstar_core.backends.layout import indexed_name, listed
from dstar_core.backends.printer import Let, Rejection, Statement, side_by_side
from dstar_core.backends.statements import Statements
from dstar_core.ir.interface import Argument
from dstar_core.scalar.expansion import entry_name

_MOST_IN_PLACE = 2  # scalars that are converted where they are read
_LONGEST_PAIR = 15  # characters in the names of two scalars that are checked in one line
_LONGEST_ROW = 4  # entries that are unpacked in one line


def read_arguments(arguments: Sequence[Argument], body: Statements) -> list[Statement]:
    """Binds each entry that is used to a Python float."""
    read = [a for a in arguments if a.path.isidentifier() or body.used_entries(a.path, a.shape)]
    names = {a.path: a.path if a.path.isidentifier() else body.names.fresh(a.path) for a in read}
    arrays, scalars = [a for a in read if a.shape], [a.path for a in read if not a.shape]
    statements: list[Statement] = [
        *side_by_side(Let(names[a.path], f"np.asarray({a.path})") for a in arrays)
    ]
    for shape in dict.fromkeys(a.shape for a in arrays):
        paths = [a.path for a in arrays if a.shape == shape]
        condition = " or ".join(f"{names[path]}.shape != {shape}" for path in paths)
        statements.append(Rejection(condition, f"{listed(paths)} must have the shape {shape}"))
    statements += _scalar_check(scalars, body)
    for each in arrays:
        statements += unpacked(each, names[each.path], "float({}[{}])", body)
    return statements + _converted([p for p in scalars if body.used_entries(p, ())], names, body)


def unpacked(argument: Argument, name: str, template: str, body: Statements) -> list[Statement]:
    """A line for each row. `template` takes the name of the array, and an index."""
    lines: list[Statement] = []
    axis = max((k for k, length in enumerate(argument.shape) if length != 1), default=0)
    for _, row in groupby(body.used_entries(argument.path, argument.shape), lambda i: i[:axis]):
        lets = []
        for index in row:
            entry = body.names.fresh(indexed_name(name, index))
            lets.append(Let(entry, template.format(name, ", ".join(map(str, index)))))
            body.bind(entry_name(argument.path, index), entry)
        lines += side_by_side(lets, _LONGEST_ROW if len(lets) == _LONGEST_ROW else 3)
    return lines


def _scalar_check(paths: Sequence[str], body: Statements) -> list[Statement]:
    """Floats pass at once."""
    floats = [f"isinstance({path}, float)" for path in paths]
    axes = [f"np.asarray({path}).ndim" for path in paths]
    tests = [f"not {is_float} and {ndim}" for is_float, ndim in zip(floats, axes, strict=True)]
    if len(paths) > 2:
        condition = " or ".join(f"({test})" for test in tests)
    elif len(paths) == 2 and len("".join(paths)) <= _LONGEST_PAIR:
        name = body.names.fresh("are_floats")
        check = Rejection(
            f"not {name} and ({' or '.join(axes)})", f"{listed(paths)} must be scalars"
        )
        return [Let(name, " and ".join(floats)), check]
    else:
        return [Rejection(t, f"{p} must be a scalar") for t, p in zip(tests, paths, strict=True)]
    return [Rejection(condition, f"{listed(paths)} must be scalars")]


def _converted(paths: Sequence[str], names: Mapping[str, str], body: Statements) -> list[Statement]:
    if len(paths) <= _MOST_IN_PLACE and all(map(body.is_read_once, paths)):
        for path in paths:
            body.bind(path, f"float({path})")
        return []
    for path in paths:
        body.bind(path, names[path])
    return [*side_by_side(Let(names[path], f"float({path})") for path in paths)]
