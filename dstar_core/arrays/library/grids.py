"""Arrays made from counts. Each keeps the call that made it, to be repeated at other sizes."""

from functools import partial
from typing import Any

import numpy as np

from dstar_core.arrays.library.registry import RULES, numpy_functions, traces
from dstar_core.arrays.recorder import Recorder


@traces(np.linspace)
def _linspace(r: Recorder, start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    count = r.concrete_count(num)
    shares = np.linspace(0, 1, count, endpoint)
    if count > r.open_above:
        spelling = f"np.linspace(0, 1, {count}{'' if endpoint else ', endpoint=False'})"
        shares = r.append("made", (), (spelling,), shares)  # type: ignore[assignment]
    return start + np.multiply.outer(shares, stop - 1.0 * r.lift(start))


@traces(np.arange)
def arange(r: Recorder, *bounds: Any, dtype: Any = None) -> Any:
    counts = r.concrete_count(bounds)
    if r.follow_branches:
        return np.arange(*counts, dtype=dtype)
    made = r.append("made", (), (f"np.arange({', '.join(map(str, counts))})",), np.arange(*counts))
    return made if dtype is None else made.astype(dtype)


@traces(np.logspace)
def _logspace(
    r: Recorder, start: Any, stop: Any, num: int = 50, endpoint: bool = True, base: Any = 10.0
) -> Any:
    if r.lift(base).ndim:
        raise r.refusal("the base of `logspace` must be one number")
    return base ** _linspace(r, start, stop, num, endpoint)


@traces(np.geomspace)
def _geomspace(r: Recorder, start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    return start * np.exp(_linspace(r, 0.0, np.log(stop / r.lift(start)), num, endpoint))


def _of_counts(name: str, function: Any, r: Recorder, *arguments: Any, **options: Any) -> Any:
    counts = r.concrete_count(arguments)
    named = {key: r.concrete_count(value) for key, value in options.items()}
    made = function(*counts, **named)
    if r.follow_branches or not r.holds_traced((*arguments, *options.values())):
        return made
    listed = ", ".join([*map(str, counts), *(f"{key}={value}" for key, value in named.items())])
    call = f"np.{name}({listed})"
    if isinstance(made, tuple):
        return tuple(r.append("made", (), (f"{call}[{i}]",), a.copy()) for i, a in enumerate(made))
    return r.append("made", (), (call,), made)


@traces(np.tri)
def _tri(r: Recorder, N: int, M: int | None = None, k: int = 0, dtype: Any = float) -> Any:
    rows, columns = arange(r, N), arange(r, N if M is None else M)
    return (columns - rows[:, None] <= r.concrete_count(k)).astype(dtype)


def _frequencies(function: Any, r: Recorder, n: int, d: Any = 1.0) -> Any:
    return _of_counts(f"fft.{function.__name__}", function, r, n) / d


for _function in numpy_functions(
    "triu_indices tril_indices diag_indices bartlett blackman hamming hanning"
):
    RULES[_function] = partial(_of_counts, _function.__name__, _function)
for _function in (np.fft.fftfreq, np.fft.rfftfreq):
    RULES[_function] = partial(_frequencies, _function)
