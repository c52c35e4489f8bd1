"""Plain functions on PyTorch's tensors, which are marked or given to `check`."""

import dataclasses
import sys
from collections.abc import Collection
from types import ModuleType
from typing import Any

import numpy as np

from dstar_check.frameworks import trees
from dstar_check.frameworks.rules import attempt
from dstar_check.frameworks.torch_functions import as_tensor
from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.subject import Origin
from dstar_check.tensors import home_of, plain, torch_precision
from dstar_core.errors import DstarError
from dstar_core.inputs.declarations import Parameter, call_with
from dstar_core.inputs.draws import is_drawn
from dstar_core.marks import marks_of
from dstar_core.source.adapters import Adapter, Hook
from dstar_core.source.definitions import innermost, name_of


def on_tensors(origin: Origin) -> Origin:
    """The pair with tensors for its arrays, if it needs them; else the pair as it is."""
    if "torch" not in sys.modules or not isinstance(origin, Pair) or not _may_use_torch(origin):
        return origin
    try:
        has_tensors = _has_tensors(origin.subject().declaration.inputs)
        if not has_tensors and attempt(origin).runs:
            return origin
        twins = [_converted(origin, dtype) for dtype in (np.float64, np.float32)]
    except DstarError:  # the check itself reports it
        return origin
    tried = [attempt(each) for each in twins]
    best = next((each for each in tried if each.runs), tried[0])
    wants_tensors = isinstance(attempt(origin).error, TypeError | AttributeError)
    return best.pair if has_tensors or best.runs or wants_tensors else origin


def _has_tensors(inputs: object) -> bool:
    return any(home_of(each) == "torch" for each in trees.leaves(inputs))


def _may_use_torch(pair: Pair) -> bool:
    if isinstance(pair.function, Adapter):
        return False
    functions = [innermost(pair.function), innermost(pair.derivative)]
    seen = [*functions, *(v for f in functions for v in getattr(f, "__globals__", {}).values())]
    homes = (
        each.__name__ if isinstance(each, ModuleType) else type(each).__module__ for each in seen
    )
    named = (getattr(each, "__module__", "") for each in seen if callable(each))
    is_torch = (str(home).partition(".")[0] == "torch" for home in (*homes, *named))
    return any(is_torch) or _has_tensors(pair.mark.inputs)


def _converted(pair: Pair, dtype: type) -> Pair:
    subject = pair.subject()
    declaration = subject.declaration
    left_open = {*declaration.guessed, *declaration.assumed}
    inputs = {n: v for n, v in declaration.inputs.items() if n not in left_open}
    variables = {path.parameter for path in declaration.wrt}
    # A number that is held fixed stays a number, unless it was given as a tensor.
    numbers = {
        name
        for name, value in declaration.inputs.items()
        if name not in variables and not is_drawn(value) and not _has_tensors(value)
    }

    def read(leaf: object) -> object:
        array = plain(leaf)
        return array.astype(dtype) if home_of(leaf) and trees.is_float(array) else array

    function = _adapter(subject.function, declaration.parameters, numbers, dtype)
    derivative = function
    if not subject.is_own_derivative:
        derivative = _adapter(subject.derivative, subject.parameters, numbers, dtype)
    mark = dataclasses.replace(pair.mark, inputs=trees.mapped(read, inputs))
    return dataclasses.replace(pair, function=function, derivative=derivative, mark=mark)


def _adapter(
    function: Any, parameters: dict[str, Parameter], numbers: Collection[str], dtype: type
) -> Adapter:
    torch = sys.modules["torch"]
    precision = getattr(torch, np.dtype(dtype).name)

    def cast(leaf: Any) -> object:
        is_real = home_of(leaf) and leaf.is_floating_point()
        return leaf.to(precision) if is_real else leaf

    def run(hook: Hook, arguments: dict[str, Any]) -> object:
        given = {
            name: trees.mapped(cast, as_tensor(value, name not in numbers))
            for name, value in arguments.items()
        }
        if isinstance(given.get("self"), torch.nn.Module):  # the check's own copy
            given["self"].to(precision)
        with torch_precision(precision):
            return trees.mapped(plain, call_with(hook(function), parameters, given))

    name = name_of(function)
    adapter = Adapter(run, parameters.values(), function, name, untraceable="PyTorch")
    for mark in marks_of(function):
        mark(adapter)
    return adapter
