"""Any function that only moves entries and fills in zeros, by running it on their serial numbers.

That needs fixed sizes, so the common functions also have rules that hold for open ones.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dstar_core import primitives as ops
from dstar_core.arrays.library.registry import RULES, Rule
from dstar_core.arrays.recorder import Recorder
from dstar_core.arrays.traced import Traced
from dstar_core.ir.sizes import Dim, is_open

Function = Callable[..., Any]


def gathered(
    function: Function, data: tuple[int, ...], r: Recorder, *args: object, **options: object
) -> object:
    """`data` has the positions of the arrays among the arguments, or is empty if all are arrays."""
    sources: list[Traced] = []

    def numbered(value: object) -> object:
        if isinstance(value, list | tuple):
            return type(value)(map(numbered, value))
        start = 1 + sum(int(source.size) for source in sources)
        sources.append(r.lift(value))
        return np.arange(start, start + int(sources[-1].size)).reshape(sources[-1].example.shape)

    def read(numbers: Any) -> object:
        if isinstance(numbers, list | tuple):
            return type(numbers)(map(read, numbers))
        first = sources[0]
        if len(sources) == 1 and first.ndim and np.may_share_memory(numbers, plain[data[0]]):
            places = np.unravel_index(numbers - 1, first.example.shape)
            return first.view(ops.GETITEM, places, always=True)
        parts = [np.zeros(1, first.dtype), *(source.reshape(-1) for source in sources)]
        return r.record(ops.CONCATENATE, parts, 0)[np.asarray(numbers)]

    if len(args) <= max(data, default=0):
        raise r.refusal(f"pass the arrays to `{function.__name__}` by position")
    data = data or tuple(range(len(args)))
    plain = [numbered(a) if i in data else r.count_from(a) for i, a in enumerate(args)]
    return read(function(*plain, **{k: r.count_from(v) for k, v in options.items()}))


def for_open_sizes(function: Function, data: tuple[int, ...] = (0,)) -> Callable[[Rule], Rule]:
    """Enters a rule that is used where an argument has an open size. Others are gathered."""

    def enter(rule: Rule) -> Rule:
        def either(r: Recorder, *args: object, **options: object) -> object:
            is_any_open = has_open_size((args, tuple(options.values())))
            return (rule if is_any_open else partial(gathered, function, data))(r, *args, **options)

        RULES[function] = either
        return rule

    return enter


def has_open_size(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(has_open_size, value))
    if type(value) is Traced:
        return is_open(*value.shape) or value.instruction.op is ops.SIZE
    return type(value) is Dim
