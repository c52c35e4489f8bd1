"""Values that are computed from no other, and calls of code that is not traced."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dstar_core.ir.primitive import Array, Primitive, bind
from dstar_core.ir.sizes import Size, greatest, is_open

INPUT = Primitive("input")  # (path)
CONSTANT = Primitive("constant")
STEP = Primitive("step")  # (path): the zero by which a `perturbed` input is moved
PARAMETER = Primitive("parameter")  # (name): an input of a loop's body
SIZE = Primitive("size", np.int64, lambda size: (), numpy=str)

# Scalar expressions have these too.
VARIABLE = Primitive("variable")
UNSPECIFIED = Primitive("unspecified")  # a function of which nothing is known, or its derivative


@dataclass(frozen=True)
class Callee:
    name: str
    function: Callable[..., object]  # the user's
    run: Callable[..., object]  # the same, on the arguments that are read at run time
    template: str  # its call on those, as Python

    def __str__(self) -> str:
        return self.name


def _call(*parts: Array | Callee) -> Array:
    *arrays, callee = parts
    assert isinstance(callee, Callee)
    return np.array(callee.run(*map(np.array, arrays)), float)


# Its slope is supplied beside it.
CALL = Primitive("call", _call, numpy=lambda callee: f"np.array({callee.template}, float)")


def _spelt_eye(rows: Size, columns: Size, k: Size) -> str:
    is_plain = str(k) == "0" and str(rows) == str(columns)
    return f"np.eye({rows})" if is_plain else f"np.eye({rows}, {columns}, {k})"


def _pairs(n: Size, k: Size) -> Size:
    """How many entries of a square matrix lie on and above the diagonal k."""
    side = greatest(n - k if k >= 0 else n + k - 1, 0)
    corner = side * (side + 1) // 2
    return corner if k >= 0 else n * n - corner


EYE = Primitive("eye", np.eye, lambda rows, columns, k: (rows, columns), numpy=_spelt_eye)
ARANGE = Primitive("arange", np.arange, lambda n: (n,), numpy="np.arange({})".format)
SHARES = Primitive(
    "shares",
    lambda n, endpoint: np.linspace(0, 1, n, endpoint),
    lambda n, endpoint: (n,),
    numpy=lambda n, endpoint: f"np.linspace(0, 1, {n}{'' if endpoint else ', endpoint=False'})",
)
TRIU_INDICES = Primitive(
    "triu_indices",
    lambda n, k: np.array(np.triu_indices(n, k)),
    lambda n, k: (2, _pairs(n, k)),
    numpy="np.array(np.triu_indices({}, {}))".format,
)
TRIL_INDICES = Primitive(
    "tril_indices",
    lambda n, k: np.array(np.tril_indices(n, k)),
    lambda n, k: (2, _pairs(n, -k)),
    numpy="np.array(np.tril_indices({}, {}))".format,
)
WINDOW = Primitive(  # (the name of a function of NumPy's, its length)
    "window", lambda name, n: getattr(np, name)(n), lambda name, n: (n,), numpy="np.{}({})".format
)


def eye(n: Size, like: object) -> Array:
    """Here and below, an open size makes the result traced, as `like` then is."""
    return bind(EYE, [], n, n, 0, like=like if is_open(n) else None)


def arange(n: Size, like: object) -> Array:
    return bind(ARANGE, [], n, like=like if is_open(n) else None)


def tri(n: Size, like: object) -> Array:
    """True on and below the diagonal."""
    places = arange(n, like)
    return places <= places[:, None]
