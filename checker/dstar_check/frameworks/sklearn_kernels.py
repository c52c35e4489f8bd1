"""scikit-learn's kernels, whose gradient is by the logarithms of the free hyperparameters."""

import copy
import inspect
import itertools
import re
import sys
from types import FunctionType
from typing import Any

import numpy as np

from dstar_check.frameworks.literals import instance_of
from dstar_check.frameworks.rules import SPREAD, Calls, first_that_runs, latest, rule, unchecked
from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.user_code import UserCodeError, call_user_code
from dstar_core import kinds
from dstar_core.errors import Span
from dstar_core.inputs.declarations import parameters_of
from dstar_core.source.adapters import Adapter, Hook
from dstar_core.source.definitions import innermost

PACKAGE = "sklearn.gaussian_process.kernels"
ROWS = 5  # of X: every pair of rows is a test of the same formula
BY_DIFFERENCES = 1e-3  # what a kernel keeps that takes forward differences with a step of 1e-10
LOG_SPREAD = 2 * SPREAD  # the default of 1 has the logarithm 0, so the range is absolute
_OPERAND = re.compile(r"k\d?|\w*kernel_?\w?(?<!s)")  # a parameter that takes one kernel
_NUMBER = 1.7  # for its other parameters; 1 and 2 would hide a wrong power


def rule_of(function: FunctionType, arguments: dict[str, Any]) -> object | None:
    kernel = arguments.get("self") if function.__name__ == "__call__" else None
    return kernel if isinstance(kernel, sys.modules[PACKAGE].Kernel) else None


def _made(cls: type, file: str) -> Any:
    """A kernel that is built of others gets unlike ones, so that a mix-up of the two shows."""
    try:
        return instance_of(cls, file)
    except UserCodeError:
        kernels = sys.modules[PACKAGE]
        operands = itertools.cycle([kernels.RBF(0.8), kernels.RationalQuadratic(1.3, 0.7)])
        needed = [p.name for p in parameters_of(cls).values() if p.default is p.empty]
        if not any(map(_OPERAND.fullmatch, needed)):
            raise
        given = {name: next(operands) if _OPERAND.fullmatch(name) else _NUMBER for name in needed}
        return call_user_code(cls, **given)


def origins_of(value: Any, calls: Calls, span: Span) -> list[Pair]:
    cls = value if isinstance(value, type) else type(value)
    if not issubclass(cls, sys.modules[PACKAGE].Kernel) or inspect.isabstract(cls):
        return []
    method, call = innermost(cls.__call__), latest(calls)
    try:
        kernel = call.get("self") or (_made(cls, span.file) if value is cls else value)
        theta = call_user_code(getattr, kernel, "theta")
    except UserCodeError as error:
        return [unchecked(method, method, span, f"`{cls.__name__}` cannot be made", error.cause)]
    if isinstance(kernel, sys.modules[PACKAGE].CompoundKernel):
        return [unchecked(method, method, span, "its gradient is a stack, of one for each kernel")]
    if not theta.size:
        return []

    def run(hook: Hook, arguments: dict[str, Any], **options: bool) -> object:
        twin = copy.deepcopy(kernel)
        twin.theta = arguments["theta"]
        return hook(method)(twin, arguments["X"], **options)

    name, parameters = cls.__name__, ["theta", "X"]
    function = Adapter(run, parameters, method, name, untraceable="scikit-learn")
    derivative = Adapter(
        lambda hook, arguments: run(hook, arguments, eval_gradient=True),
        parameters,
        method,
        f"{name}.__call__",
    )
    near = kinds.real(theta.shape, low=theta - LOG_SPREAD, high=theta + LOG_SPREAD)
    sizes = [each.n_elements for each in kernel.hyperparameters if each.n_elements > 1]
    tables: list[object] = [kinds.real((ROWS, n)) for n in (*sizes, 2, 1, 3)]
    if (seen := call.get("X")) is not None:
        tables = [np.asarray(seen)[:: max(len(seen) // ROWS, 1)]]
    options: dict[str, object] = {"wrt": "theta", "returns": ("value", "jacobian")}
    if any("approx_fprime" in each for each in method.__code__.co_names):
        options["rtol"] = BY_DIFFERENCES
    pairs = (
        rule(function, derivative, span, inputs={"theta": near, "X": x}, **options) for x in tables
    )
    return [first_that_runs(pairs)]
