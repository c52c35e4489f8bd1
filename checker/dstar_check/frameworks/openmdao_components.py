"""OpenMDAO's components. OpenMDAO sets one up, which gives its variables and its partials."""

import copy
import dataclasses
import fnmatch
import sys
from collections import defaultdict
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np

from dstar_check.arrays import Array
from dstar_check.frameworks import trees
from dstar_check.frameworks.literals import instance_of
from dstar_check.frameworks.openmdao_vectors import Declared, Key, Partials, Vector
from dstar_check.frameworks.rules import (
    DIRECTION,
    SPREAD,
    Calls,
    attempt,
    latest,
    own_method,
    rule,
    unchecked,
)
from dstar_check.subjects.pairs import Pair
from dstar_check.subjects.user_code import UserCodeError, call_user_code
from dstar_core import kinds
from dstar_core.errors import Span
from dstar_core.inputs.paths import Path
from dstar_core.source.adapters import Adapter, Hook

PACKAGE = "openmdao.api"
_BASE = "openmdao.core"
_EXPLICIT = ("compute", "compute_partials", "compute_jacvec_product")
_IMPLICIT = ("apply_nonlinear", "linearize", "apply_linear")
_SETUP = ("setup", "setup_partials")
Arguments = dict[str, Any]


def _methods(cls: type) -> list[Any]:
    """The function, the partials and the matrix-free product; None for one that is not written."""
    om = sys.modules[PACKAGE]
    names = _IMPLICIT if issubclass(cls, om.ImplicitComponent) else _EXPLICIT
    is_component = issubclass(cls, om.ExplicitComponent | om.ImplicitComponent)
    return [own_method(cls, name, _BASE) if is_component else None for name in names]


def rule_of(function: FunctionType, arguments: Arguments) -> object | None:
    is_forward = function.__name__ in (_EXPLICIT[0], *_IMPLICIT[:2]) and "self" in arguments
    return arguments["self"] if is_forward and _methods(type(arguments["self"]))[0] else None


def origins_of(value: Any, calls: Calls, span: Span) -> list[Pair]:
    cls = value if isinstance(value, type) else type(value)
    function, partials, product = _methods(cls)
    if not function:
        return []
    try:
        component = instance_of(cls, span.file) if value is cls else value
        if component._inputs is None:
            component = call_user_code(_set_up, component if value is cls else copy.copy(value))
    except UserCodeError as error:
        reason, derivative = f"`{cls.__name__}` cannot be set up", product or partials
        return [unchecked(function, derivative, span, reason, error.cause)] if derivative else []
    form = _Component(component, latest(calls), span)
    return form.products() if product else form.partials()


def _set_up(component: Any) -> Any:
    problem = sys.modules[PACKAGE].Problem(reports=False)
    problem.model.add_subsystem("component", component)
    problem.setup()
    problem.final_setup()
    component._dstar_problem = problem  # a component holds its problem only weakly
    return component


class _Component:
    def __init__(self, component: Any, call: Arguments, span: Span) -> None:
        self.component, self.span = component, span
        self.function, self.linearize, self.product = _methods(type(component))
        self.is_implicit = isinstance(component, sys.modules[PACKAGE].ImplicitComponent)
        self.values = {side: self._values(side, call) for side in ("inputs", "outputs")}
        self.sides = ["inputs", "outputs"][: 1 + self.is_implicit]
        self.paths = {n: Path(side, (n,)) for side in self.sides for n in self.values[side]}
        self.declared: dict[Key, Declared] = {}
        self.approximated: set[Key] = set()
        for names, meta in component._subjacs_info.items():
            of, by = (name.removeprefix(f"{component.pathname}.") for name in names)
            if by in self.paths and meta.get("dependent", True):
                self.declared[of, by] = Declared.of(meta)
                self.approximated |= {(of, by)} if meta.get("method") in ("fd", "cs") else set()
        self.setups = [m for name in _SETUP if (m := own_method(type(component), name, _BASE))]
        patterns = component._declared_partials_patterns.values()
        self.has_constants = any(each.get("val") is not None for each in patterns)

    def _values(self, side: str, call: Arguments) -> dict[str, Array]:
        seen = call.get(side)
        vector = getattr(self.component, f"_{side}") if seen is None else seen
        return {n: np.array(vector[n], float) for n in self.component._var_rel_names[side[:-1]]}

    def _pair(self, outputs: list[str], by: list[str], derivative: Adapter, **more: Any) -> Pair:
        name = f"{type(self.component).__name__}.{self.function.__name__}"
        function = Adapter(partial(self._value, outputs), self.sides, self.function, name)
        inputs = {
            side: {name: kinds.near(value, SPREAD) for name, value in self.values[side].items()}
            for side in self.sides
        }
        wrt = tuple(str(self.paths[name]) for name in by)
        return rule(function, derivative, self.span, wrt=wrt, inputs=inputs, **more)

    def _adapter(self, run: Any, method: Any, *directions: str) -> Adapter:
        name = f"{type(self.component).__name__}.{method.__name__}"
        return Adapter(run, [*directions, *self.sides], method, name, saving=(self.function,))

    def partials(self) -> list[Pair]:
        """Outputs go together where OpenMDAO approximates their partials by the same inputs."""
        groups: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for of in self.values["outputs"]:
            groups[tuple(by for by in self.paths if (of, by) not in self.approximated)].append(of)
        method = self.linearize or (self.setups[-1] if self.has_constants and self.setups else None)
        pairs = []
        for by, outputs in groups.items():
            if by and method:
                derivative = self._adapter(partial(self._jacobian, outputs, by), method)
                pairs.append(self._pair(outputs, list(by), derivative, returns="jacobian"))
        return pairs

    def products(self) -> list[Pair]:
        """Both modes in one check, so that a repair of one cannot break the other."""

        def pair(*modes: str) -> Pair:
            names = [DIRECTION + mode for mode in modes]
            return self._pair(
                list(self.values["outputs"]),
                list(self.paths),
                self._adapter(partial(self._products, modes), self.product, *names),
                returns=tuple({"fwd": "jvp", "rev": "vjp"}[mode] for mode in modes),
                args=dict.fromkeys(names, "direction"),
            )

        def is_written(mode: str) -> bool:
            tried = attempt(pair(mode))
            if not (tried.sample and tried.runs):
                return not isinstance(tried.error, NotImplementedError)
            return bool(trees.flat(tried.pair.subject().run(tried.sample)[1]).any())

        return [pair(*(list(filter(is_written, ("fwd", "rev"))) or ["fwd", "rev"]))]

    def _vector(self, values: Arguments) -> Vector:
        return Vector(values, self.component._inputs)

    def _zeros(self, side: str) -> Vector:
        return self._vector({name: np.zeros(v.shape) for name, v in self.values[side].items()})

    def _discrete(self, count: int) -> list[Arguments]:
        both = self.component._discrete_inputs, self.component._discrete_outputs
        return [dict(each.items()) for each in both[:count]] if any(both) else []

    def _run(self, hook: Hook, arguments: Arguments) -> tuple[Any, list[Vector], Vector]:
        """A copy of the component after its function has run, the variables, and the results."""
        twin = copy.copy(self.component)
        given = [self._vector(arguments[side]) for side in self.sides]
        results = self._zeros("outputs")
        hook(self.function)(twin, *given, results, *self._discrete(2))
        return twin, given, results

    def _value(self, outputs: list[str], hook: Hook, arguments: Arguments) -> object:
        results = self._run(hook, arguments)[2]
        return np.concatenate([np.ravel(results[name]) for name in outputs])

    def _jacobian(
        self, outputs: list[str], by: tuple[str, ...], hook: Hook, arguments: Arguments
    ) -> Array:
        twin, given, _ = self._run(hook, arguments)
        declared = self._declared_anew(hook) if self.has_constants else self.declared
        partials = Partials(declared)
        if self.linearize:
            discrete = self._discrete(1 + self.is_implicit)
            hook(self.linearize)(twin, *given, partials, *discrete)
        sizes = {n: v.size for side in self.values.values() for n, v in side.items()}

        def block(key: Key) -> Array:
            blank = np.zeros((sizes[key[0]], sizes[key[1]]))
            return declared[key].dense(partials[key]) if key in declared else blank

        return np.block([[block((of, name)) for name in by] for of in outputs])

    def _declared_anew(self, hook: Hook) -> dict[Key, Declared]:
        """Constant partials stand in `setup`, which is run again so that they can be blamed."""
        twin, declared = copy.copy(self.component), dict(self.declared)

        def declare(
            of: Any, wrt: Any, dependent: bool = True, *arguments: object, **options: object
        ) -> Arguments:
            value = options.get("val", arguments[2] if arguments[2:] else None)
            for key, old in self.declared.items() if value is not None else ():
                if _matches(key[0], of) and _matches(key[1], wrt):
                    start = Partials({key: old})
                    start[key] = value
                    declared[key] = dataclasses.replace(old, start=start[key])
            return {}

        for name in dir(sys.modules[PACKAGE].ExplicitComponent):
            if name.startswith(("add_", "declare_", "set_")):
                setattr(twin, name, lambda *arguments, **options: {})
        twin.declare_partials = declare
        for method in self.setups:
            hook(method)(twin)
        return declared

    def _products(self, modes: tuple[str, ...], hook: Hook, arguments: Arguments) -> object:
        twin, given, _ = self._run(hook, arguments)
        if self.linearize:  # where a component prepares its products
            partials, discrete = Partials(self.declared), self._discrete(1 + self.is_implicit)
            hook(self.linearize)(twin, *given, partials, *discrete)
        results = []
        for mode in modes:
            ins, outs = [self._zeros(side) for side in self.sides], [self._zeros("outputs")]
            seeds, answers = (ins, outs) if mode == "fwd" else (outs, ins)
            directions = trees.spread(arguments[DIRECTION + mode], seeds)
            for seed, direction in zip(seeds, directions, strict=True):
                seed.update(direction)
            discrete = [] if self.is_implicit else self._discrete(1)
            hook(self.product)(twin, *given, *ins, *outs, mode, *discrete)
            results.append(trees.flat(answers))
        return tuple(results)


def _matches(name: str, patterns: Any) -> bool:
    listed = [patterns] if isinstance(patterns, str) else patterns
    return any(name == each or fnmatch.fnmatchcase(name, each) for each in listed)
