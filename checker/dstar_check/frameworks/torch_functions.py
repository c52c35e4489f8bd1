"""`torch.autograd.Function`. PyTorch's own engine runs the rule, so `ctx` is the real one."""

import inspect
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.frameworks import trees
from dstar_check.frameworks.operations import Inputs, Operation, constants_of, positional
from dstar_check.frameworks.rules import DIRECTION, Calls, latest, own_method, rule
from dstar_check.subjects.pairs import Pair
from dstar_check.tensors import like, plain, torch_precision
from dstar_core.errors import Span
from dstar_core.source.adapters import Adapter, Hook, unhooked
from dstar_core.source.definitions import innermost

PACKAGE = "torch"
_BASE = "torch.autograd.function"


def _is_rule(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, sys.modules[PACKAGE].autograd.Function)


def rule_of(function: FunctionType, arguments: Inputs) -> object | None:
    if function.__name__ != "forward":
        return None
    if cls := getattr(next(iter(arguments.values()), None), "_forward_cls", None):
        return cls if innermost(cls.forward) is function else None
    pending = [sys.modules[PACKAGE].autograd.Function]
    for cls in pending:
        if innermost(vars(cls).get("forward")) is function:
            return cls  # type: ignore[no-any-return]
        pending += cls.__subclasses__()
    return None


def origins_of(value: Any, calls: Calls, span: Span) -> list[Pair]:
    if not (_is_rule(value) and own_method(value, "forward", _BASE)):
        return []
    return _Function(value, span, latest(calls)).pairs()


class _Function:
    def __init__(self, cls: Any, span: Span, call: Inputs) -> None:
        self.torch, self.cls, self.span = sys.modules[PACKAGE], cls, span
        names = ("forward", "setup_context", "backward", "vjp", "jvp")
        self.methods = {name: each for name in names if (each := own_method(cls, name, _BASE))}
        self.backward: Any = self.methods.get("backward") or self.methods.get("vjp")
        skipped = "setup_context" not in self.methods
        self.call = _unstarred(self.methods["forward"], call)
        parameters = positional(self.methods["forward"], skipped, max(len(self.call) - skipped, 1))
        constants = constants_of(self.backward, list(parameters))
        callee = f"{cls.__name__}.apply"
        self.operation = Operation(
            self.methods["forward"], parameters, callee, span.file, constants
        )
        self.hook: Hook = unhooked
        members = {name: staticmethod(partial(self._run, name)) for name in self.methods}
        self.twin = type(cls)(cls.__name__, (self.torch.autograd.Function,), members)

    def _run(self, name: str, *arguments: object) -> object:
        return self.hook(self.methods[name])(*arguments)

    def pairs(self) -> list[Pair]:
        builds = [self._reverse] * bool(self.backward) + [self._forward] * ("jvp" in self.methods)
        given = (name for name in self.operation.parameters if name in self.call)
        needed = [name for name in given if getattr(self.call[name], "requires_grad", False)]
        return [self.operation.pair(build, self.call, needed) for build in builds]

    def _pair(
        self, run: Any, method: Any, wrt: tuple[str, ...], inputs: Inputs, returns: object
    ) -> Pair:
        parameters, name = self.operation.parameters.values(), self.cls.__name__
        forward, context = self.methods["forward"], self.methods.get("setup_context")
        value = partial(self._value, wrt)
        function = Adapter(value, parameters, forward, f"{name}.forward", untraceable="PyTorch")
        derivative = Adapter(
            partial(run, wrt),
            [DIRECTION, *parameters],
            method,
            f"{name}.{method.__name__}",
            saving=(forward, context),
        )
        args = {DIRECTION: "direction"}
        return rule(
            function, derivative, self.span, wrt=wrt, inputs=inputs, returns=returns, args=args
        )

    def _reverse(self, wrt: tuple[str, ...], inputs: Inputs) -> Pair:
        """A rule that asks which gradients are needed must be right for each one alone too."""
        if wrt[1:] and "needs_input_grad" in self.backward.__code__.co_names:
            return self._pair(self._pull_twice, self.backward, wrt, inputs, ("vjp", "vjp"))
        return self._pair(self._pull, self.backward, wrt, inputs, "vjp")

    def _forward(self, wrt: tuple[str, ...], inputs: Inputs) -> Pair:
        return self._pair(self._push, self.methods["jvp"], wrt, inputs, "jvp")

    @contextmanager
    def _running(self, wrt: tuple[str, ...], hook: Hook, arguments: Inputs) -> Iterator[Inputs]:
        """The arguments as tensors."""
        tensors = {
            name: as_tensor(arguments[name], name in wrt) for name in self.operation.parameters
        }
        self.hook = hook
        with torch_precision(tensors[wrt[0]].dtype), self.torch.enable_grad():
            yield tensors

    def _outputs(self, tensors: Inputs, needed: Collection[str]) -> list[Any]:
        """Those that have a derivative. A rule may write into its input, which no leaf allows."""
        given = (v.requires_grad_().clone() if n in needed else v for n, v in tensors.items())
        outputs = trees.leaves(self.twin.apply(*given))
        return [each for each in outputs if getattr(each, "requires_grad", False)]

    def _value(self, wrt: tuple[str, ...], hook: Hook, arguments: Inputs) -> Array:
        with self._running(wrt, hook, arguments) as tensors:
            return trees.joined(self._outputs(tensors, wrt))

    def _pull(
        self, wrt: tuple[str, ...], hook: Hook, arguments: Inputs, only: tuple[str, ...] = ()
    ) -> Array:
        needed = only or wrt
        with self._running(wrt, hook, arguments) as tensors:
            outputs = self._outputs(tensors, needed)
            weights = map(like, outputs, trees.spread(arguments[DIRECTION], outputs))
            variables = [tensors[name] for name in needed]
            slopes = self.torch.autograd.grad(outputs, variables, list(weights), allow_unused=True)
        self.operation.declined |= {
            name for name, each in zip(needed, slopes, strict=True) if each is None and not only
        }
        return trees.along(variables, slopes, "the gradient")

    def _pull_twice(
        self, wrt: tuple[str, ...], hook: Hook, arguments: Inputs
    ) -> tuple[Array, Array]:
        alone = [self._pull(wrt, hook, arguments, (name,)) for name in wrt]
        return self._pull(wrt, hook, arguments), np.concatenate(alone)

    def _push(self, wrt: tuple[str, ...], hook: Hook, arguments: Inputs) -> Array:
        duals = self.torch.autograd.forward_ad
        with self._running(wrt, hook, arguments) as tensors, duals.dual_level():
            tangents = trees.spread(arguments[DIRECTION], [tensors[name] for name in wrt])
            for name, tangent in zip(wrt, tangents, strict=True):
                tensors[name] = duals.make_dual(tensors[name], like(tensors[name], tangent))
            outputs = self._outputs(tensors, wrt)
            slopes = [plain(duals.unpack_dual(each).tangent) for each in outputs]
            return trees.along(outputs, slopes, "the tangent")


def as_tensor(value: object, scalars_too: bool) -> Any:
    """Arrays as new tensors."""

    def convert(leaf: object) -> object:
        is_array = isinstance(leaf, np.ndarray) and leaf.dtype.kind in "fiubc"
        if is_array or (scalars_too and isinstance(leaf, float | np.floating)):
            return sys.modules[PACKAGE].from_numpy(np.array(leaf))
        return leaf

    return trees.mapped(convert, value)


def _unstarred(forward: FunctionType, call: Inputs) -> Inputs:
    """With an entry for each item of `*args`, named as `positional` names them."""
    code = forward.__code__
    starred = code.co_varnames[code.co_argcount + code.co_kwonlyargcount :][:1]
    if not (code.co_flags & inspect.CO_VARARGS and starred[0] in call):
        return call
    items = {f"{starred[0]}{i}": each for i, each in enumerate(call[starred[0]])}
    return {name: each for name, each in call.items() if name != starred[0]} | items
