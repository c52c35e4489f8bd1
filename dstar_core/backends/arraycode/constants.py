"""Constant arrays as the calls that make them, so that they are short and hold at any size."""

import numpy as np

from dstar_core.backends.constants import MOST_LISTED
from dstar_core.backends.layout import literal
from dstar_core.errors import UnsupportedError
from dstar_core.ir.primitive import Array

MOST_RUNS = 4


def spell_array(array: Array) -> str:
    """Of at least one axis."""
    if array.dtype.kind == "f" and array.ndim > 1 and array.size:
        for matrix in (array.reshape(-1, array.shape[-1]), array.reshape(len(array), -1)):
            if text := _pattern(matrix):
                return text if array.ndim == 2 else f"{text}.reshape{array.shape}"
    if (
        array.size > 3
        and array.size in array.shape
        and array.dtype.kind in "iu"
        and (text := _runs(array.ravel()))
    ):
        return text if array.ndim == 1 else f"{text}.reshape{array.shape}"
    if array.size > MOST_LISTED:
        raise UnsupportedError(
            f"a constant array of {array.size:,} entries cannot be written into the code; "
            "pass it as an argument"
        )
    if array.size > 3 and np.all(array == array.flat[0]):
        return f"np.full({array.shape}, {literal(array.flat[0])})"
    entries = (
        literal(array)
        .replace("(", "[")
        .replace(",)", "]")
        .replace(")", "]")
        .replace("math.", "np.")
    )
    return (
        f"np.array({entries})"
        if array.size
        else f"np.zeros({array.shape}, {'int' if array.dtype.kind in 'iu' else 'float'})"
    )


def _pattern(matrix: Array) -> str | None:
    rows, columns = matrix.shape
    if not matrix.any():
        return None
    row, column = np.argwhere(matrix)[0]
    if np.array_equal(matrix, np.eye(rows, columns, column - row)):
        return (
            f"np.eye({rows})"
            if (rows, row) == (columns, column)
            else f"np.eye({rows}, {columns}, {column - row})"
        )
    if rows == columns > 2:
        half = f"(np.tri({rows}) - np.eye({rows}) / 2)"
        options = {half: np.tri(rows) - np.eye(rows) / 2}
        options |= {f"np.tri({rows}, k={k})": np.tri(rows, k=k) for k in (0, -1)}
        options |= {f"{text}.T": each.T for text, each in options.items()}
        return next((text for text, each in options.items() if np.array_equal(matrix, each)), None)
    return None


def _runs(numbers: Array) -> str | None:
    """Whole numbers as a few ranges."""
    runs: list[str] = []
    while len(numbers) and len(runs) < MOST_RUNS:
        steps = np.diff(numbers)
        count = 1 + int(np.argmax(np.append(steps != steps[0], True))) if len(steps) else 1
        if count < 3 or not steps[0]:
            runs.append(str(numbers[0]))
            count = 1
        else:
            end = numbers[count - 1] + np.sign(steps[0])
            runs.append(f"{numbers[0]}:{end}" + f":{steps[0]}" * bool(steps[0] != 1))
        numbers = numbers[count:]
    if len(numbers):
        return None
    if runs[1:]:
        return f"np.r_[{', '.join(runs)}]"
    bounds = runs[0].split(":")
    return f"np.arange({', '.join(bounds[1:] if bounds[:-1] == ['0'] else bounds)})"
