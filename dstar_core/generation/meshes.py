"""Drawn index arrays, mended so that they describe a mesh on which the function is smooth.

Row k of each array with the same first size belongs to element k. Drawn at random, some element
joins a node to itself or is turned inside out, and then nothing could be verified.
"""

from collections.abc import Callable, Iterator

import numpy as np

from dstar_core.inputs.declarations import Declaration
from dstar_core.inputs.paths import Arguments
from dstar_core.ir.primitive import Array
from dstar_core.kinds import Integer, Real

REDRAWS = 30
MOST_TRIED = 40  # elements, each of which costs a call of the function


def _first_size(kind: object) -> object:
    shape = kind.shape if isinstance(kind, Integer | Real) else ()
    return (shape[0] if shape else None) if isinstance(shape, tuple | list) else shape


def _element_data(declaration: Declaration) -> Iterator[tuple[list[str], list[str]]]:
    """For each kind of element: the parameters with its indices, and all that have its rows."""
    inputs = {name: k for name, k in declaration.inputs.items() if name in declaration.parameters}
    variables = {path.parameter for path in declaration.wrt}
    indices = [name for name, kind in inputs.items() if isinstance(kind, Integer)]
    for size in filter(None, dict.fromkeys(_first_size(inputs[name]) for name in indices)):
        own = [n for n, kind in inputs.items() if _first_size(kind) == size and n not in variables]
        yield [name for name in own if name in indices], own


def _repeats(arguments: Arguments, indices: list[str]) -> Array:
    """Which elements have one index twice."""
    arrays = [np.asarray(arguments[name]) for name in indices]
    rows = np.sort(np.hstack([a.reshape(len(a), a[:1].size) for a in arrays]), axis=1)
    return np.asarray((rows[:, 1:] == rows[:, :-1]).any(axis=1))


def has_repeats(declaration: Declaration, arguments: Arguments) -> bool:
    return any(_repeats(arguments, indices).any() for indices, _ in _element_data(declaration))


def mend(
    declaration: Declaration,
    arguments: Arguments,
    draw: Callable[[], Arguments],
    is_finite: Callable[[Arguments], bool],
) -> None:
    for indices, names in _element_data(declaration):
        for _ in range(REDRAWS):
            if not (wrong := _repeats(arguments, indices)).any():
                break
            fresh = draw()
            for name in indices:
                arguments[name][wrong] = fresh[name][wrong]
        if not is_finite(arguments):
            arguments.update(_finite_rows(arguments, names, is_finite))


def _finite_rows(
    arguments: Arguments, names: list[str], is_finite: Callable[[Arguments], bool]
) -> Arguments:
    """Copies of one element that is within the domain take the places of those that are not."""

    def chosen(rows: Array) -> Arguments:
        return {name: arguments[name][rows] for name in names}

    count = len(arguments[names[0]])
    tried = range(min(count, MOST_TRIED))
    good = [k for k in tried if is_finite(arguments | chosen(np.full(count, k)))]
    return chosen(np.resize(good, count)) if good else {}
