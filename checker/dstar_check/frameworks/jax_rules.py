"""JAX's `custom_vjp` and `custom_jvp`, run op by op in double precision."""

import ast
import inspect
import sys
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.frameworks import trees
from dstar_check.frameworks.operations import Inputs, Operation, constants_of, positional
from dstar_check.frameworks.rules import DIRECTION, Calls, latest, rule
from dstar_check.subjects.pairs import Pair
from dstar_check.tensors import jax_in_double
from dstar_core.errors import Span
from dstar_core.source.adapters import Adapter, Hook
from dstar_core.source.definitions import definition_of, innermost, name_of

PACKAGE = "jax"
_COMPILING = ("jit", "scan", "while_loop", "fori_loop", "cond", "switch")


def _custom(value: object) -> Any:
    """The object that holds the rule, also from behind `jax.jit`."""
    jax = sys.modules[PACKAGE]
    while type(value).__name__ == "PjitFunction":
        value = getattr(value, "__wrapped__", None)
    return value if isinstance(value, jax.custom_vjp | jax.custom_jvp) else None


def _unjitted(function: Any) -> Any:
    return function.__wrapped__ if type(function).__name__ == "PjitFunction" else function


def _compiles(functions: list[object]) -> bool:
    """Whether some of the user's code runs compiled, which would keep what an edit has replaced.

    Only then is `jit` switched off: without it, JAX's solvers are compiled anew at every call.
    """
    pending = list(map(innermost, functions))
    for function in pending:
        if not (definition := definition_of(function)):
            continue
        for node in ast.walk(definition.node):
            name = getattr(node, "id", None) or getattr(node, "attr", "")
            is_decorator = node.lineno < definition.node.lineno if name else False  # type: ignore[attr-defined]
            value = None if is_decorator else function.__globals__.get(name)
            is_helper = callable(value) and definition_of(innermost(value))
            if (name in _COMPILING and not is_decorator) or (
                is_helper and _unjitted(value) is not value
            ):
                return True
            if is_helper and innermost(value) not in pending:
                pending.append(innermost(value))
    return False


def rule_of(function: FunctionType, arguments: Inputs) -> object | None:
    cells = inspect.getclosurevars(function).nonlocals if function.__closure__ else {}
    for value in filter(None, map(_custom, [*cells.values(), *function.__globals__.values()])):
        if function in (innermost(value.fun), innermost(getattr(value, "fwd", None))):
            return value  # type: ignore[no-any-return]
    return None


def origins_of(value: object, calls: Calls, span: Span) -> list[Pair]:
    custom = _custom(value)
    if custom is None or not (getattr(custom, "bwd", None) or getattr(custom, "jvp", None)):
        return []
    return _Custom(custom, span).pairs(latest(calls))


class _Custom:
    def __init__(self, custom: Any, span: Span) -> None:
        self.jax, self.custom, self.span = sys.modules[PACKAGE], custom, span
        self.fun, self.parameters = _unjitted(custom.fun), positional(custom.fun)
        self.is_eager = _compiles([getattr(custom, n, None) for n in ("fun", "fwd", "bwd", "jvp")])
        names = list(self.parameters)
        self.static = [names[i] for i in sorted(custom.nondiff_argnums)]
        self.dynamic = [name for name in names if name not in self.static]

    def pairs(self, call: Inputs) -> list[Pair]:
        custom, dynamic = self.custom, self.dynamic
        if call and not call.keys() <= self.parameters.keys():  # in the names of the forward rule
            call = dict(zip(self.parameters, call.values(), strict=False))
        if isinstance(custom, self.jax.custom_vjp):
            constants = constants_of(custom.bwd, dynamic)
            return [self._pair(self._pull, custom.bwd, ("value", "vjp"), constants, call)]
        is_split = getattr(custom.jvp, "__qualname__", "").startswith("custom_jvp.defjvps.")
        if not is_split:
            return [self._pair(self._push, custom.jvp, ("value", "jvp"), [], call)]
        rules = inspect.getclosurevars(custom.jvp).nonlocals["jvps"]
        return [
            self._pair(partial(self._push_one, each), each, "jvp", set(dynamic) - {name}, call)
            for name, each in zip(dynamic, rules, strict=False)
            if each
        ]

    def _pair(self, run: Any, written: Any, returns: object, constants: Any, call: Inputs) -> Pair:
        name, parameters = name_of(self.fun), self.parameters.values()
        operation = Operation(
            self.fun, self.parameters, name, self.span.file, [*self.static, *constants]
        )
        function = Adapter(self._value, parameters, self.fun, name, untraceable="JAX")

        def build(wrt: tuple[str, ...], inputs: Inputs) -> Pair:
            derivative = Adapter(
                partial(run, wrt),
                [DIRECTION, *parameters],
                written,
                name_of(written),
                saving=(getattr(self.custom, "fwd", None),),
            )
            args = {DIRECTION: "direction"}
            return rule(
                function, derivative, self.span, wrt=wrt, inputs=inputs, returns=returns, args=args
            )

        return operation.pair(build, call)

    def _arrays(self, tree: object) -> Any:
        def convert(leaf: object) -> object:
            is_array = isinstance(leaf, float | np.ndarray | np.generic)
            return self.jax.numpy.asarray(np.asarray(leaf)) if is_array else leaf

        return trees.mapped(convert, tree)

    def _given(self, arguments: Inputs) -> Inputs:
        return {
            name: arguments[name] if name in self.static else self._arrays(arguments[name])
            for name in self.parameters
        }

    def _value(self, hook: Hook, arguments: Inputs) -> Array:
        with jax_in_double(self.is_eager):
            return trees.joined(hook(self.fun)(*self._given(arguments).values()))

    def _pull(self, wrt: tuple[str, ...], hook: Hook, arguments: Inputs) -> tuple[Array, Array]:
        with jax_in_double(self.is_eager):
            given = self._given(arguments)
            primals = dict(given)
            if self.custom.symbolic_zeros:
                primal = self.jax.custom_derivatives.CustomVJPPrimal
                for name in self.dynamic:
                    primals[name] = trees.mapped(
                        partial(primal, perturbed=name in wrt), given[name]
                    )
            value, saved = hook(_unjitted(self.custom.fwd))(*primals.values())
            weights = self._arrays(trees.spread(arguments[DIRECTION], value))
            static = [given[name] for name in self.static]
            slopes = hook(_unjitted(self.custom.bwd))(*static, saved, weights)
        if not isinstance(slopes, tuple | list) or len(slopes) != len(self.dynamic):
            raise RuntimeError(
                f"incorrect number of gradients: JAX needs a tuple of {len(self.dynamic)}"
            )
        by_name = dict(zip(self.dynamic, slopes, strict=True))
        parts = [trees.along(given[n], by_name[n], f"the gradient by `{n}`") for n in wrt]
        return trees.joined(value), np.concatenate(parts)

    def _tangents(self, wrt: tuple[str, ...], given: Inputs, direction: object) -> Inputs:
        zeros = {n: trees.spread(0 * trees.flat(given[n]), given[n]) for n in self.dynamic}
        moved = zip(wrt, trees.spread(direction, [given[name] for name in wrt]), strict=True)
        return {name: self._arrays(each) for name, each in (zeros | dict(moved)).items()}

    def _push(self, wrt: tuple[str, ...], hook: Hook, arguments: Inputs) -> tuple[Array, Array]:
        with jax_in_double(self.is_eager):
            given = self._given(arguments)
            value, slope = hook(_unjitted(self.custom.jvp))(
                *(given[name] for name in self.static),
                tuple(given[name] for name in self.dynamic),
                tuple(self._tangents(wrt, given, arguments[DIRECTION]).values()),
            )
        return trees.joined(value), trees.along(value, slope, "the tangent")

    def _push_one(self, jvp: Any, wrt: tuple[str, ...], hook: Hook, arguments: Inputs) -> Array:
        with jax_in_double(self.is_eager):
            given = self._given(arguments)
            value = self.fun(*given.values())
            tangent = self._tangents(wrt, given, arguments[DIRECTION])[wrt[0]]
            slope = hook(jvp)(tangent, value, *given.values())
        return trees.along(value, slope, "the tangent")
