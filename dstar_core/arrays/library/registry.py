"""The table from library functions to their traced versions, and the dispatch through it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.primitive import Array

Rule = TypeVar("Rule", bound=Callable[..., object])

# Each rule takes the recorder, then the function's own arguments. A keyword that a rule does not
# name is refused.
RULES: dict[object, Callable[..., Any]] = {}


def traces(*functions: object) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        RULES.update(dict.fromkeys(functions, rule))
        return rule

    return register


def is_known(function: object) -> bool:
    """Whether `call` should handle the function, if only to refuse it by name."""
    if isinstance(getattr(function, "__self__", function), np.ufunc):
        return True
    own = key(function)
    return type(own).__hash__ is not None and not inspect.ismethod(own) and own in RULES


def key(function: object) -> object:
    """SciPy's functions go by name, as in "scipy.special.softmax", so that it is not imported."""
    is_plain = inspect.isfunction(function) or type(function).__module__ == "uarray"  # `scipy.fft`
    if is_plain and str(function.__module__).startswith("scipy."):
        return ".".join([*function.__module__.split(".")[:2], getattr(function, "__name__", "")])
    if inspect.ismethod(function):
        owner = type(function.__self__)
        if owner.__module__.startswith("scipy.stats") and owner.__name__.endswith("_gen"):
            return f"scipy.stats.{owner.__name__.removesuffix('_gen')}.{function.__name__}"
    return function


def call(
    recorder: Recorder, function: object, arguments: Sequence[object], options: Mapping[str, object]
) -> object:
    """The keywords `out`, `where` and `dtype` of elementwise functions are the same for all."""
    owner, rest = getattr(function, "__self__", None), dict(options)
    if isinstance(owner, np.ufunc) and getattr(function, "__name__", "") == "outer":
        a, b = map(recorder.lift, arguments)
        return call(recorder, owner, (a.reshape(a.shape + (1,) * b.ndim), b), options)
    out, mask = rest.pop("out", None), None
    if isinstance(function, np.ufunc) and len(arguments) > function.nin:
        *arguments, out = arguments
    if isinstance(function, np.ufunc) or function is np.clip:
        mask, dtype = rest.pop("where", None), rest.pop("dtype", None)
        if dtype is not None and (wanted := np.dtype(dtype)).kind != "b":  # type: ignore[call-overload]
            arguments = [x if x is None else recorder.lift(x).astype(wanted) for x in arguments]
    result = _dispatch(recorder, function, arguments, rest)
    if (out := out[0] if isinstance(out, tuple) else out) is None:
        return result
    destination = recorder.writable(out)
    is_masked = mask is not None and mask is not True
    destination[...] = (
        recorder.operate(ops.WHERE, mask, result, destination) if is_masked else result
    )
    return destination


def elementwise(recorder: Recorder, name: str, *arguments: object) -> Traced:
    """Apply the primitive or the formula that has the name of a ufunc."""
    if name in ops.ELEMENTWISE:
        return recorder.operate(ops.ELEMENTWISE[name], *arguments)
    return recorder.lift(ops.FORMULAS[name](*map(recorder.lift, arguments)))


def is_elementwise(name: str) -> bool:
    return name in ops.ELEMENTWISE or name in ops.FORMULAS


def _dispatch(
    recorder: Recorder, function: object, arguments: Sequence[object], options: dict[str, object]
) -> object:
    name = getattr(function, "__name__", repr(function))
    owner = getattr(function, "__self__", None)
    if isinstance(function, np.ufunc) and is_elementwise(name):
        if options:
            raise recorder.unsupported(f"the keyword `{min(options)}` of `{name}`")
        return elementwise(recorder, name, *arguments)
    rule = RULES.get((owner, name) if isinstance(owner, np.ufunc) else key(function))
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


Axis = int | Sequence[int] | None


def all_axes(axis: Axis, ndim: int) -> tuple[int, ...]:
    """An `axis` argument as a sorted tuple of non-negative axes."""
    axes = range(ndim) if axis is None else np.atleast_1d(axis)
    return tuple(sorted(range(ndim)[each] for each in axes))


def along(x: Traced, axis: int, part: object) -> Traced:
    """An index or a slice of one axis."""
    return x[(slice(None),) * (axis % x.ndim) + (part,)]


def numpy_functions(names: str) -> list[Callable[..., Array]]:
    """Those of the named functions that this version of NumPy has."""
    return [getattr(np, name) for name in names.split() if name in dir(np)]
