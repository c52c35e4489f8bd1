"""A pair at and near the arguments with which it was called."""

import dataclasses
import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.subjects.pairs import Pair
from dstar_core import kinds
from dstar_core.inputs.declarations import named_inputs, parameters_of
from dstar_core.inputs.draws import draw
from dstar_core.inputs.paths import Arguments, is_numeric, parse_path
from dstar_core.marks import declaration_of

SPREAD = 0.1  # of an entry's size
LEAST_REACH = 1e-6  # of an entry's size: differences need some digits to work with
MOST_NEIGHBOURHOODS, MOST_POINTS = 2, 3
Bounds = tuple[Any, Any]  # numbers or arrays, which a solver was given
UNBOUNDED = -np.inf, np.inf


def variables_of(pair: Pair) -> list[str]:
    """The parameters by which it is differentiated, or which hold those values."""
    wrt = pair.mark.wrt or declaration_of(pair.function).wrt
    names = [name for name in parameters_of(pair.function) if name not in ("self", "cls")]
    paths = names[:1] if wrt is None else [wrt] if isinstance(wrt, str) else wrt
    return list(dict.fromkeys(parse_path(each).parameter for each in paths))


def at_calls(pair: Pair, calls: list[Arguments], bounds: Bounds = UNBOUNDED) -> Iterator[Pair]:
    """Around the latest call and the first, where a fault is best sought; then at calls exactly."""
    declared = named_inputs(declaration_of(pair.function).inputs, pair.function)
    declared |= {} if pair.is_discovered else named_inputs(pair.mark.inputs, pair.function)
    own = named_inputs(pair.mark.inputs, pair.function)
    wrt = [
        name for name in variables_of(pair) if all(is_numeric(_plain(c.get(name))) for c in calls)
    ]
    distinct = list({_identity(call, wrt): call for call in calls}.values())
    ordered = [distinct[-1], *distinct[:-1]]

    held = _held(pair)

    def at(call: Arguments, is_exact: bool) -> Pair:
        inputs = held | call
        for name in wrt:
            values = [_plain(each[name]) for each in distinct]
            kind = _kind(_plain(call[name]), values, declared.get(name), bounds, is_exact)
            inputs[name] = _labelled(kind, call[name]) if _is_table(call[name]) else kind
        mark = dataclasses.replace(pair.mark, inputs=own | inputs)
        return dataclasses.replace(pair, mark=mark)

    yield from (at(call, False) for call in ordered[:MOST_NEIGHBOURHOODS])
    yield from (at(call, True) for call in ordered[:MOST_POINTS] if wrt)


def _held(pair: Pair) -> Arguments:
    """The object and the defaults, which stay as they were. Compiled code may trust them."""
    defaults = {name: each.default for name, each in parameters_of(pair.function).items()}
    held = {k: v for k, v in defaults.items() if isinstance(v, int | float | str | None)}
    is_bound = inspect.ismethod(pair.function) and "self" in parameters_of(pair.function.__func__)
    return held | {"self": pair.function.__self__} if is_bound else held


def _is_table(value: object) -> bool:
    return type(value).__module__.startswith("pandas")


def _plain(value: Any) -> Any:
    return value.to_numpy() if _is_table(value) else value


def _moved(table: Any, step: Any) -> Any:
    return table + np.reshape(step, table.shape)


def _labelled(kind: object, table: Any) -> kinds.Kind:
    """A pandas table with entries of this kind. It keeps its labels as it is moved."""
    blank = (table * 0).astype(float)
    start = kinds.drawn(lambda rng: blank + draw(kind, rng, {}))
    return kinds.perturbed(start, _moved, table.size)


def _identity(call: Arguments, wrt: list[str]) -> object:
    return tuple(np.asarray(_plain(call[name])).tobytes() for name in wrt) or id(call)


def _kind(
    value: object, others: list[object], declared: object, bounds: Bounds, is_exact: bool
) -> object:
    """A mark's constraint holds here too: the derivative may be right only along it."""
    if isinstance(declared, kinds.Perturbed):
        return dataclasses.replace(
            declared, kind=_kind(value, others, declared.kind, bounds, is_exact)
        )
    if isinstance(declared, kinds.Unit | kinds.Symmetric | kinds.Rotation):
        return declared
    centre = np.asarray(value)
    if centre.dtype.kind == "c":
        return value if is_exact else kinds.near(value, SPREAD)
    low, high = bounds
    if isinstance(declared, kinds.Real):
        low = np.fmax(low, -np.inf if declared.low is None else declared.low)
        high = np.fmin(high, np.inf if declared.high is None else declared.high)
    radius = _radius(centre.astype(float), [np.asarray(each) for each in others])
    box = np.fmax(centre - radius, low), np.fmin(centre + radius, high)
    is_inside = np.all((centre > low) & (centre < high))
    if (is_exact and is_inside) or not np.all(box[0] < box[1]):
        return value
    dtype = centre.dtype if centre.dtype.kind == "f" else float
    return kinds.real(centre.shape, low=box[0], high=box[1], dtype=dtype)


def _radius(centre: Array, others: list[Array]) -> Array:
    """No further than the run itself moved: a tenth of a coordinate of 1e6 is another world."""
    size = np.abs(centre)
    size = np.where(size > 0, size, size.max(initial=0) or 1.0)
    moves = [np.abs(each - centre).max(initial=0) for each in others if each.shape == centre.shape]
    reach = np.maximum(max(moves, default=0) or np.inf, LEAST_REACH * size)
    return np.asarray(np.minimum(SPREAD * size, reach))
