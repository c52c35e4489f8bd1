"""The table from library functions to their traced versions, and the dispatch through it."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from dstar_core.arrays.recorder import Recorder
from dstar_core.primitives import FORMULAS, OPERATIONS

Rule = TypeVar("Rule", bound=Callable[..., Any])

# Each rule takes the recorder, then the function's own arguments.
RULES: dict[Any, Callable[..., Any]] = {}


def traces(*functions: Any) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        RULES.update(dict.fromkeys(functions, rule))
        return rule

    return register


def is_known(function: Any) -> bool:
    """Whether `call` should handle the function, if only to refuse it by name."""
    if isinstance(getattr(function, "__self__", function), np.ufunc):
        return True
    key = _key(function)
    return type(key).__hash__ is not None and not inspect.ismethod(key) and key in RULES


def _key(function: Any) -> Any:
    """SciPy's functions go by name, as in "scipy.special.softmax", so that it is not imported."""
    if inspect.isfunction(function) and str(function.__module__).startswith("scipy."):
        return ".".join([*function.__module__.split(".")[:2], function.__name__])
    owner = type(function.__self__) if inspect.ismethod(function) else object
    if owner.__module__.startswith("scipy.stats") and owner.__name__.endswith("_gen"):
        return f"scipy.stats.{owner.__name__.removesuffix('_gen')}.{function.__name__}"
    return function


def call(recorder: Recorder, function: Any, arguments: Any, options: dict[str, Any]) -> Any:
    options = dict(options)
    out = options.pop("out", None)
    if isinstance(function, np.ufunc):
        if len(arguments) > function.nin:
            *arguments, out = arguments
        mask, dtype = options.pop("where", True), options.pop("dtype", None)
        result = _dispatch(recorder, function, arguments, options)
        result = result if dtype is None else result.astype(dtype)
    else:
        mask, result = True, _dispatch(recorder, function, arguments, options)
    if out is None:
        return result
    destination = recorder.writable(out[0] if isinstance(out, tuple) else out)
    destination[...] = result if mask is True else np.where(mask, result, destination)
    return destination


def _dispatch(recorder: Recorder, function: Any, arguments: Any, options: dict[str, Any]) -> Any:
    name = getattr(function, "__name__", repr(function))
    owner = getattr(function, "__self__", None)
    if isinstance(function, np.ufunc) and (name in OPERATIONS or name in FORMULAS) and not options:
        return recorder.operate(name, *arguments)
    if isinstance(owner, np.ufunc) and name == "outer":
        a, b = map(recorder.lift, arguments)
        return owner(a.reshape(a.shape + (1,) * b.ndim), b)
    rule = RULES.get((owner, name) if isinstance(owner, np.ufunc) else _key(function))
    if rule is None:
        raise recorder.unsupported(f"`{name.lstrip('_')}`")
    try:
        return rule(recorder, *arguments, **options)
    except TypeError:
        try:
            inspect.signature(rule).bind(recorder, *arguments, **options)
        except TypeError as error:
            raise recorder.unsupported(f"this use of `{name}`", f": {error}") from None
        raise


def all_axes(axis: Any, ndim: int) -> tuple[int, ...]:
    """An `axis` argument as a sorted tuple of non-negative axes."""
    axes = range(ndim) if axis is None else np.atleast_1d(axis)
    return tuple(sorted(range(ndim)[each] for each in axes))


def along(x: Any, axis: int, part: Any) -> Any:
    """An index or a slice of one axis."""
    return x[(slice(None),) * (axis % x.ndim) + (part,)]


def numpy_functions(names: str) -> list[Any]:
    """Those of the named functions that this version of NumPy has."""
    return [getattr(np, name) for name in names.split() if name in dir(np)]
