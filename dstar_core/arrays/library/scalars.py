"""`math` and the builtins."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.registry import RULES, elementwise, is_elementwise, traces
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced, examples
from dstar_core.ir.primitive import Primitive, is_traced
from dstar_core.ir.sizes import is_open

_NUMPY_NAMES = {"pow": "power", "gamma": "tgamma"} | {
    "a" + name: "arc" + name for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
# Their namesakes in NumPy take other arguments, or round another way.
_DIFFERENT = ("log", "hypot", "remainder")


def _operation(name: str, r: Recorder, *arguments: object) -> Traced:
    return elementwise(r, name, *(x.item() for x in map(r.lift, arguments)))


def _of_math(function: Callable[..., float], name: str, r: Recorder, *arguments: object) -> Traced:
    """Near one point, `math` raises as it would on plain numbers, so that a handler is followed."""
    if r.follow_branches:
        function(*(r.lift(each).example.item() for each in arguments))
    return _operation(name, r, *arguments)


for _name, _function in vars(math).items():
    _twin = _NUMPY_NAMES.get(_name, _name)
    if is_elementwise(_twin) and _name not in _DIFFERENT:
        RULES[_function] = partial(_of_math, _function, _twin)


def _whole(name: str, r: Recorder, x: object) -> Traced:
    """Rounding as in `math`: unlike NumPy's, it gives an integer, which may be an index."""
    rounded = _operation(name, r, x)
    return rounded.astype(int) if abs(rounded.example) < 2**53 else rounded


for _name in ("floor", "ceil", "trunc"):
    RULES[getattr(math, _name)] = partial(_whole, _name)


@traces(round)
def _round(r: Recorder, number: Traced, ndigits: int | None = None) -> object:
    return _whole("rint", r, number) if ndigits is None else np.round(number, ndigits)


@traces(math.log)
def _log(r: Recorder, x: object, base: object = None) -> Traced:
    value = _of_math(math.log, "log", r, x)
    return value if base is None else value / r.operate(ops.LOG, base)


@traces(math.isqrt)
def _isqrt(r: Recorder, n: object) -> Traced:
    """Exact below 2**52, and so for any size."""
    return r.operate(ops.FLOOR, r.operate(ops.SQRT, n)).astype(int)


traces(math.hypot)(lambda r, *xs: reduce(np.hypot, xs) if xs[1:] else abs(xs[0]))
traces(math.dist)(lambda r, p, q: np.linalg.norm(r.lift(p) - r.lift(q)))
traces(math.fsum)(lambda r, terms: sum(terms))
traces(math.prod)(lambda r, factors, *, start=1: math.prod(factors, start=start))
traces(float)(lambda r, x: x.item().astype(float, copy=False))
traces(len)(lambda r, x: r.size(x.shape[0]) if is_traced(x) and x.ndim else len(x))
traces(type)(lambda r, x: type(examples(x)))
traces(isinstance)(lambda r, x, types: isinstance(examples(x), types))
traces(hasattr)(lambda r, x, name: hasattr(examples(x), name))


def _extreme(
    builtin: Callable[..., object], op: Primitive, r: Recorder, *arguments: Any, **options: object
) -> object:
    if (
        not (arguments[1:] or options)
        and is_traced(x := arguments[0])
        and x.ndim == 1
        and is_open(x.size)
    ):
        return np.max(x) if op is ops.MAXIMUM else np.min(x)
    items = list(arguments if arguments[1:] else arguments[0])
    if options or any(isinstance(item, list | tuple) for item in items):
        return builtin(items, **options)
    return reduce(partial(r.operate, op), items)


traces(max)(partial(_extreme, max, ops.MAXIMUM))
traces(min)(partial(_extreme, min, ops.MINIMUM))

# These read an iterator, which must be run out before its items can be looked at.
CONSUMERS = (max, min, math.fsum, math.prod, np.fromiter)
