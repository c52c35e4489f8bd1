"""autograd's `defvjp` and `defjvp`, which give a primitive one rule for each argument."""

import inspect
import sys
from functools import partial
from types import FunctionType
from typing import Any

from dstar_check.arrays import Array
from dstar_check.frameworks import trees
from dstar_check.frameworks.operations import Inputs, Operation, positional
from dstar_check.frameworks.rules import DIRECTION, Calls, latest, rule
from dstar_check.subjects.pairs import Pair
from dstar_core.errors import Span
from dstar_core.source.adapters import Adapter, Hook
from dstar_core.source.definitions import name_of

PACKAGE = "autograd.core"


def _is_primitive(value: object) -> bool:
    return isinstance(value, FunctionType) and hasattr(value, "_is_autograd_primitive")


def rule_of(function: FunctionType, arguments: Inputs) -> object | None:
    core = sys.modules[PACKAGE]
    known = (*core.primitive_vjps, *core.primitive_jvps)
    return next((each for each in known if getattr(each, "fun", None) is function), None)


def origins_of(value: Any, calls: Calls, span: Span) -> list[Pair]:
    if not (_is_primitive(value) and isinstance(value.fun, FunctionType)):
        return []
    core, pairs = sys.modules[PACKAGE], []
    for kind, table in (("vjp", core.primitive_vjps), ("jvp", core.primitive_jvps)):
        held = inspect.getclosurevars(table[value]).nonlocals if value in table else {}
        for place, maker in held.get(f"{kind}s_dict", {}).items():
            if getattr(maker, "__module__", "") != PACKAGE:  # which fills in for None and "same"
                pairs.append(_pair(value.fun, kind, place, maker, latest(calls), span))
    return pairs


def _pair(fun: Any, kind: str, place: int, maker: Any, call: Inputs, span: Span) -> Pair:
    parameters = positional(fun, count=place + 1)
    variable, name = list(parameters)[place], name_of(fun)

    def value(hook: Hook, arguments: Inputs) -> Array:
        return trees.joined(hook(fun)(*arguments.values()))

    def slope(hook: Hook, arguments: Inputs) -> Array:
        given = [arguments[each] for each in parameters]
        result, x = fun(*given), arguments[variable]
        if kind == "jvp":
            tangent = hook(maker)(trees.spread(arguments[DIRECTION], x), result, *given)
            return trees.along(result, tangent, "the tangent")
        pull = hook(hook(maker)(result, *given))
        return trees.along(x, pull(trees.spread(arguments[DIRECTION], result)), "the gradient")

    function = Adapter(value, parameters.values(), fun, name, untraceable="autograd")
    own = name_of(maker).replace("<lambda>", f"{name}.{kind}[{place}]")
    derivative = Adapter(slope, [DIRECTION, *parameters.values()], maker, own)
    pair = partial(rule, function, derivative, span, returns=kind, args={DIRECTION: "direction"})
    # The others are drawn as arrays too, since they may have rules of their own.
    operation = Operation(fun, parameters, name, span.file)
    return operation.pair(lambda _, inputs: pair(wrt=(variable,), inputs=inputs), call, [variable])
