"""The whole-array operations of a program, beside the elementwise ones: what each computes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dstar_core.primitives import OPERATIONS

# These only rearrange entries.
MOVES = (
    "copy",
    "getitem",
    "setitem",
    "reshape",
    "transpose",
    "broadcast_to",
    "stack",
    "concatenate",
)


def _setitem(x: Any, new: Any, index: Any) -> Any:
    result = np.array(x, order="K")
    result[index] = new
    return result


def _add_at(x: Any, new: Any, index: Any) -> Any:
    result = np.array(x, order="K")
    np.add.at(result, index, new)
    return result


def _einsum(*operands_and_subscripts: Any) -> Any:
    *operands, subscripts = operands_and_subscripts
    worth_planning = len(operands) > 1 and sum(map(np.size, operands)) > 2000
    return np.einsum(subscripts, *operands, optimize=worth_planning)


# Each takes its array arguments, then its parameters.
PRIMITIVES: dict[str, Callable[..., Any]] = {
    "call": lambda *parts: np.array(parts[-2](*map(np.array, parts[:-2])), float),
    "copy": lambda x, order="K": np.array(x, order=order),
    "astype": lambda x, dtype: np.array(x, dtype=dtype),
    "getitem": lambda x, index: np.asarray(x)[index],
    "setitem": _setitem,
    "add_at": _add_at,
    "reshape": lambda x, shape: np.asarray(x).reshape(shape),
    "transpose": np.transpose,
    "broadcast_to": np.broadcast_to,
    "stack": lambda *parts: np.stack(parts),
    "concatenate": lambda *parts_and_axis: np.concatenate(parts_and_axis[:-1], parts_and_axis[-1]),
    "sum": np.sum,
    "max": np.max,
    "cumsum": np.cumsum,
    "einsum": _einsum,
    "inv": np.linalg.inv,
    "solve": np.linalg.solve,
    "det": np.linalg.det,
    "logabsdet": lambda a: np.linalg.slogdet(a)[1],
    "cholesky": np.linalg.cholesky,
    "svd_u": lambda a: np.linalg.svd(a)[0],
    "svd_s": lambda a: np.linalg.svd(a)[1],
    "svd_vt": lambda a: np.linalg.svd(a)[2],
    "eigh_w": lambda a: np.linalg.eigh(a)[0],
    "eigh_v": lambda a: np.linalg.eigh(a)[1],
    "eigh_v_upper": lambda a: np.linalg.eigh(a, "U")[1],
    "magnitude": np.abs,  # for rounding tests: it has no slope, and no kink
    "at_most": np.less_equal,  # likewise
    "increment": np.zeros_like,  # x - frozen(x)
    "truncation": lambda x, degree: np.zeros_like(x),  # what a Taylor polynomial leaves out
}


def compute(op: str, arguments: Any, params: tuple[Any, ...]) -> Any:
    """An operation's value on plain arrays: an array, or a NumPy scalar where it has no axes."""
    function = OPERATIONS[op].value if op in OPERATIONS else PRIMITIVES[op]
    result = function(*arguments, *params)
    if isinstance(result, np.generic) or (type(result) is np.ndarray and result.ndim):
        return result
    return np.asarray(result)[()]


def bind(op: str, arguments: Any, *params: Any) -> Any:
    """Apply an operation, recording it if any argument is traced."""
    for argument in arguments:
        if hasattr(argument, "tracer"):
            return argument.tracer.record(op, arguments, params)
    return compute(op, arguments, params)
