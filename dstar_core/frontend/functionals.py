"""NumPy's functions that call one of the user's, which must then be traced too."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dstar_core.arrays.recorder import Recorder

Follow = Callable[[Any], Any]  # from a callable to its traced version


def mapping_rule(r: Recorder, follow: Follow, function: object) -> Callable[..., object] | None:
    """Even on plain arguments, since the user's function may read traced values of its own."""
    if isinstance(function, np.vectorize) and not (function.signature or function.excluded):
        return partial(_vectorised, function, r, follow)
    if function is np.piecewise:
        return partial(_piecewise, r, follow)
    return partial(_along_axis, r, follow) if function is np.apply_along_axis else None


def _vectorised(
    function: np.vectorize, r: Recorder, follow: Follow, *arguments: object, **options: object
) -> object:
    given = [_array(r, each) for each in (*arguments, *options.values())]
    shape, scalar = np.broadcast_shapes(*(each.shape for each in given)), follow(function.pyfunc)
    results = []
    for entries in zip(*(np.broadcast_to(each, shape).reshape(-1) for each in given), strict=True):
        named = dict(zip(options, entries[len(arguments) :], strict=True))
        results.append(scalar(*entries[: len(arguments)], **named))
    if not r.holds_traced(results):
        places = np.arange(len(results)).reshape(shape)
        return np.vectorize(results.__getitem__, function.otypes)(places)
    if isinstance(results[0], tuple):
        raise r.refusal("`vectorize` of a function with several results is not supported")
    dtype = function.otypes[0] if function.otypes else r.lift(results[0]).dtype
    return r.lift(results).astype(dtype).reshape(shape)


def _piecewise(
    r: Recorder, follow: Follow, x: Any, condlist: Any, funclist: Any, *args: Any, **kw: Any
) -> Any:
    values = _array(r, x)
    is_one = not isinstance(condlist, list | tuple) and np.ndim(condlist) == values.ndim
    conditions = [_array(r, each).astype(bool) for each in ([condlist] if is_one else condlist)]
    if len(funclist) == len(conditions) + 1:
        conditions.append(~np.any(_array(r, conditions), axis=0))
    result: Any = np.zeros_like(values)
    for condition, piece in zip(conditions, funclist, strict=True):
        chosen = values[condition] if values.ndim else values
        own = follow(piece)(chosen, *args, **kw) if callable(piece) else piece
        result = r.lift(result) if r.holds_traced((own, condition)) else result
        if values.ndim:
            result[condition] = own
        else:
            result = np.where(condition, own, result)
    return result


def _along_axis(
    r: Recorder,
    follow: Follow,
    func1d: Callable[..., object],
    axis: int,
    arr: object,
    *args: object,
    **kwargs: object,
) -> object:
    array = _array(r, arr)
    lanes, axis = np.moveaxis(array, axis, -1), axis % array.ndim
    others = lanes.shape[:-1]
    results = [follow(func1d)(lanes[index], *args, **kwargs) for index in np.ndindex(others)]
    stacked = _array(r, results)
    own = list(range(len(others), len(others) + stacked.ndim - 1))
    order = [*range(axis), *own, *range(axis, len(others))]
    return stacked.reshape(others + stacked.shape[1:]).transpose(order)


def _array(r: Recorder, value: Any) -> Any:
    return r.lift(value) if r.holds_traced(value) else np.asarray(value)
