"""How an elementwise primitive is defined.

Unless a definition says otherwise, its value is NumPy's function of that name, and NumPy's spelling
is `np.name(...)`. The backend of each other language has its own table of spellings.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from dstar_core.ir.primitive import Array, Elementwise, Operand, Step, each_argument
from dstar_core.ir.sizes import broadcast

Partial = Callable[..., Operand]


def define(
    name: str, python: str | None, *partials: Partial | None, safe: float | None = None, **rest: Any
) -> Elementwise:
    """`safe` is for an operation that can fail: a harmless value of its last argument."""
    rest.setdefault("numpy", f"np.{name}({', '.join(['{}'] * len(partials))})")
    rest.setdefault("harmless", None if safe is None else (len(partials) - 1, lambda x: safe))
    rest.setdefault("jumps", rest.get("is_test", False))
    rest["value"] = rest.get("value") or getattr(np, name)
    rule = rest.pop("rule", _scaled)
    jvp = each_argument(rule)
    return Elementwise(
        name, shape=broadcast, jvp=jvp, vjp=rule, partials=partials, python=python, **rest
    )


def infix(name: str, spelling: str, *partials: Partial | None, **rest: Any) -> Elementwise:
    return define(name, spelling, *partials, numpy=spelling, **rest)


def within(domain: str, call: str, otherwise: str = "math.nan") -> str:
    return f"math.{call}({{0}}) if {domain} else {otherwise}"


def is_zero(x: Array) -> Array:
    return np.equal(x, 0)


def _scaled(step: Step, position: int, t: Array) -> Array:
    """The JVP, and the VJP too: the Jacobian is diagonal."""
    assert isinstance(step.op, Elementwise)
    rule = step.op.partials[position]
    assert rule
    partial = rule(step.result, *step.args)
    if isinstance(partial, float) and type(partial) is float:
        return t if partial == 1.0 else partial * t
    partial = cast(Array, partial)
    weight = partial[..., None] if partial.ndim else partial
    if np.isfinite(getattr(partial, "example", partial)).all():
        return weight * t
    # What does not move adds nothing, even where its slope is infinite or undefined.
    return np.where(np.logical_or(t != 0, np.isfinite(weight)), weight * t, 0.0)
